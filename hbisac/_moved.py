"""Modules import by their public or released names, wherever they lie."""

import importlib
import sys

MOVED = {
    "channels": "model.channels",
    "estimation.panels": "metrics.panels",
    "solvers.barrier": "solvers.relaxation.barrier",
    "solvers.grid_search": "solvers.phase_bits.grid_search",
    "solvers.landscape": "solvers.gradient.landscape",
    "solvers.mse_objective": "solvers.mse",
    "solvers.race": "solvers.gradient.multistart",
}

for old, new in MOVED.items():
    package, _, name = f"hbisac.{old}".rpartition(".")
    sys.modules[f"hbisac.{old}"] = module = importlib.import_module(f"hbisac.{new}")
    setattr(importlib.import_module(package), name, module)
