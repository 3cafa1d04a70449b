"""What every search shares: L-BFGS, the multi-start driver, the efforts and the starts."""
