"""Do thorough calls agree on the hardest case? Run it as ``python -m benchmarks.seeds 0 1 2``."""

import sys
from time import process_time

import hbisac as hb
from benchmarks.scaling import Size, scenario

HARDEST, SHARE = Size(256, 8, 16, 64), 0.99

if __name__ == "__main__":
    request = scenario(HARDEST), hb.Hardware(HARDEST.tx_chains, HARDEST.rx_chains)
    rate = SHARE * hb.max_rate(*request)
    print("| Seed | PCRB, rad² | Time, s |\n|--:|--:|--:|")
    for seed in map(int, sys.argv[1:] or "01"):
        start = process_time()
        result = hb.optimize(*request, rate, objective="pcrb", effort="thorough", seed=seed)
        print(f"| {seed} | {result.pcrb:.3e} | {process_time() - start:.0f} |", flush=True)
