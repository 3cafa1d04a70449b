"""What calls ``optimize`` many times: sweeps, trade-off curves and tracking."""
