"""The whole curve of error against rate, each point climbing from its neighbour's design."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hbisac._util.progress import shown
from hbisac.errors import InputError
from hbisac.metrics import blindness
from hbisac.model import checks
from hbisac.model.hardware import Hardware
from hbisac.model.objective import Objective
from hbisac.model.scenario import Scenario
from hbisac.optimize import UNNAMED, max_rate, optimize, pick_solver
from hbisac.problem import Problem
from hbisac.result import Result
from hbisac.solvers.search.efforts import EFFORTS
from hbisac.studies.table import Point, table

if TYPE_CHECKING:
    import pandas

MOST_POINTS = 10_000
#: The shares of the highest rate at which a cold search looks for optima that continuation cannot
#: reach. They crowd towards the top, where the rate has the most say.
COLD = (0.0, 0.58, 0.84, 0.95, 1.0)


def _curve(solve: Callable[..., Result], points: int, effort: str) -> list[Result]:
    """The best result at each place, from ``solve(place, **options)``."""
    best: dict[int, Result] = {}

    def improve(place: int, **options: Any) -> None:
        new = solve(place, **options)
        best[place] = min(best.get(place, new), new, key=lambda result: result.history[-1])

    last = points - 1
    cold = {round(share * last) for share in (COLD[::2] if effort == "quick" else COLD)}
    for place in range(last, -1, -1):
        if place < last:
            improve(place, start=best[place + 1].design)
        if place in cold:
            improve(place, effort=EFFORTS[effort].curve)
    # A peak that was met on the way down may be the highest further up too.
    for place in range(round(COLD[1] * last) + 1, last):
        improve(place, start=best[place - 1].design, effort="quick")
    # A design for a higher rate serves a lower one too, so the curve never falls.
    for place in range(last - 1, -1, -1):
        if best[place + 1].history[-1] < best[place].history[-1]:
            best[place] = best[place + 1].replace(min_rate=best[place].min_rate)
    return [best[place] for place in range(points)]


def trade_off(
    scenario: Scenario,
    hardware: Hardware,
    points: int = 20,
    *,
    objective: str | Objective = UNNAMED,
    effort: str = "normal",
    seed: checks.Seed = 0,
    progress: bool = True,
) -> "pandas.DataFrame":
    """The lowest objective found at evenly spaced rates, from 0 to :func:`max_rate`.

    Each point climbs from its neighbour's design, and a few also search afresh. The objective never
    falls as the rate rises. With several users, the rate is the one that all of them get.

    Args:
        scenario: Any that has a user.
        hardware: The chains and phase shifters.
        points: The number of rates, from 2 to 10,000.
        objective: As in :func:`optimize`.
        effort: ``"quick"`` searches afresh at fewer rates, and ``"thorough"`` harder.
        seed: Draws the starts. The same seed gives the same table.
        progress: Whether to show progress after three seconds, in a terminal or a notebook.

    Returns:
        A row for each rate, rising, with the columns of :func:`sweep`. The value of an
        :class:`Objective` is each ``result``'s ``history[-1]``.
    """
    pick_solver(Problem(scenario, hardware, 0, effort), "gradient", objective)
    if checks.count("points", points, MOST_POINTS) < 2:
        raise InputError("points=1 cannot reach from rate 0 to the highest. Pass at least 2.")
    if not scenario.users:
        raise InputError("trade_off needs a user, but the scenario's channel is None. Give it one.")
    rng = checks.generator(seed)
    named = str(objective) if objective is UNNAMED else objective  # so that no point warns alone

    def solve(place: int, **options: Any) -> Result:
        rate = float(rates[place])
        result = optimize(scenario, hardware, rate, objective=named, seed=rng, **options)
        task.advance(max(0, points - place - task.done))  # the curve grows from the top down
        return result

    with shown("trade_off", progress, "rate", points) as task:
        rates = np.linspace(0, max_rate(scenario, hardware), points)
        results = _curve(solve, points, effort)
    if objective is UNNAMED:
        faults = (blindness.diagnose(scenario, result.design) for result in results)
        blindness.report(next(filter(None, faults), None), "At least one design of this curve")
    labels = {"scenario": 0, "draw": None, "hardware": 0}
    return table([Point(labels, (scenario, hardware, float(x))) for x in rates], [*results])
