"""The one driver of a search from many starts, and its rule for stopping.

All starts take some steps of L-BFGS, and the caller then updates its multipliers. That is an outer
iteration. After each, a start leaves if it has converged, or cannot overtake the best at its pace.
Of the rest only the most promising share goes on, which is called successive halving.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hbisac._util.linalg import Array
from hbisac.solvers.search.lbfgs import LBFGS, Function


class Schedule(NamedTuple):
    """How long and how widely to search."""

    steps: int  #: of L-BFGS in an outer iteration
    iterations: int  #: the most outer iterations
    tolerance: float  #: a start has converged once an iteration moves its value by less
    keep: float | None = None  #: the share that goes on after each; None lets every start finish
    #: A start goes on while so many iterations like its last could take it past the best.
    horizon: float = 8
    #: While the leader's bias is above this, the starts' order says little, and few are cut.
    trusted: float = np.inf


class Progress(NamedTuple):
    """What an outer iteration did for each of B starts."""

    value: Array  #: (B,), the best guess at its objective with every constraint met
    gain: Array  #: (B,), what the steps added
    scale: Array | float  #: the unit of the schedule's tolerances
    bias: Array | float = 0.0  #: what its constraints' violations are still worth
    hopeless: Array | bool = False  #: whether it will never meet them


class Stage(NamedTuple):
    """Where the starts stand after an outer iteration, in the order of the optimiser's rows."""

    value: Array  #: (B,), as in ``Progress``
    converged: Array  #: (B,)
    leaving: Array  #: (B,), whether this is its last stage
    finished: bool  #: whether all have stopped before the limit on iterations made them


#: From the optimiser, each start's gain and the number of its steps that were accepted.
Update = Callable[[LBFGS, Array, Array], Progress]


def _unconstrained(lbfgs: LBFGS, gain: Array, _: Array) -> Progress:
    return Progress(lbfgs.value, gain, np.abs(lbfgs.value))


def multistart(
    lbfgs: LBFGS, schedule: Schedule, update: Update = _unconstrained, record: float = -np.inf
) -> Iterator[Stage]:
    """Run outer iterations until no start is left. A ``record`` is a value already in hand."""
    quota = float(len(lbfgs.x))
    for remaining in reversed(range(schedule.iterations)):
        before, accepted = lbfgs.value, np.full(len(lbfgs.x), schedule.steps)
        if lbfgs.x.size:
            accepted = np.sum([lbfgs.step() for _ in range(schedule.steps)], axis=0)
        value, gain, scale, bias, hopeless = update(lbfgs, lbfgs.value - before, accepted)
        converged = gain + bias <= schedule.tolerance * scale
        going = ~(converged | hopeless)
        if schedule.keep is not None:
            assured, cautious = value - schedule.horizon * bias, value - 2 * bias
            going &= value + schedule.horizon * (gain + bias) >= max(record, assured.max())
            record = max(record, assured.max(where=converged, initial=-np.inf))
            # Starts are ranked by where they are heading, so that a late climber is not cut.
            order = np.argsort(-np.where(cautious == cautious.max(), np.inf, cautious + 2 * gain))
            doubtful = np.broadcast_to(bias / schedule.trusted > scale, value.shape)[order[0]]
            quota *= max(schedule.keep, 0.9) if doubtful else schedule.keep
            going[order[going[order]][max(2, int(quota)) :]] = False
        yield Stage(value, converged, ~going | (remaining == 0), not going.any())
        if not going.any():
            return
        lbfgs.keep(going)


def local_maxima(function: Function, x: Array, schedule: Schedule) -> tuple[Array, Array]:
    """Where each of the starts (B, n) of an unconstrained search ends, and its value there."""
    lbfgs, ends, values = LBFGS(function, x), x.copy(), np.empty(len(x))
    for stage in multistart(lbfgs, schedule):
        ends[lbfgs.rows], values[lbfgs.rows] = lbfgs.x, stage.value
    return ends, values


def stalled(records: Sequence[float], patience: int, tolerance: float) -> bool:
    """Whether the last ``patience`` restarts together moved the record by under ``tolerance``."""
    moved = abs(records[-1] - records[-1 - patience]) if len(records) > patience else np.inf
    return bool(moved <= tolerance * abs(records[-1])) if len(records) else False
