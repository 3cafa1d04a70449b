"""The paper's algorithm as a solver. Its iterations are in :mod:`hbisac.paper.alternating`.

What is here is ours. The starts are factored from a digital transmitter as well as drawn at random,
and the best few are iterated before one goes on.
"""

import numpy as np

from hbisac.errors import InputError, SolverError
from hbisac.paper.alternating import Point, Run, digital_block, receive_block
from hbisac.paper.digital import analog_rate
from hbisac.problem import Problem, Solution, reason
from hbisac.problem.support import EXACT, PAPER
from hbisac.solvers.search import starts
from hbisac.solvers.search.highest_rate import climb, highest_rate

#: The convex program of FPP-SCA is dense in the transmit phases, so their number is limited.
MOST_PHASES = 512
#: How many starts are made.
STARTS = 96
#: How many of the best starts run the first outer iteration, the second, and so on.
RACE = (6, 2, 1)
#: The most outer iterations, and the relative gain under which they stop.
MOST_ITERATIONS, TOLERANCE = 20, 2e-4


def feasible_starts(problem: Problem, rng: np.random.Generator) -> list[Point]:
    """Starts that meet the rate, best first. Those that miss it climb the rate first."""
    problem.require("feasible_starts", EXACT)
    count = problem.affordable(STARTS)
    v_rf, w_rf = starts.informed(problem, count, rng, turns=2, rounds=100 if problem.rate else 10)
    drawn = slice(count - count // 4, count)
    v_rf[drawn] = starts.random_precoders(problem, count // 4, rng)
    w_rf[drawn] = starts.random_combiners(problem, count // 4, rng)
    points = [digital_block(problem, v, w) for v, w in zip(v_rf, w_rf, strict=True)]
    short = np.array([point is None for point in points])
    if short.any() and problem.hardware.tx_chains is not None:
        fastest = highest_rate(problem)
        spare = analog_rate(problem, fastest) * np.log(2) - problem.rate
        goals = problem.rate + spare * rng.uniform(0.02, 1, short.sum()) ** 2
        climbed = [*climb(problem, v_rf[short], goals), *[fastest] * 4]
        combiners = [*w_rf[short], *w_rf[:: count // 4][:4]]
        points += [digital_block(problem, v, w) for v, w in zip(climbed, combiners, strict=True)]
    suited = [receive_block(problem, point) for point in points if point is not None]
    return sorted(suited, key=lambda point: -point.information)


def check(problem: Problem) -> None:
    """Raise an error if the paper's method cannot serve the request."""
    problem.require("method='alternating'", PAPER)
    hardware = problem.hardware
    phases = problem.scenario.tx.antennas * (hardware.tx_chains or 0)
    if problem.rate > 0 and phases > MOST_PHASES:
        raise InputError(
            f"tx_chains={hardware.tx_chains} makes {phases} transmit phases, past the limit of "
            f"{MOST_PHASES} for method='alternating'. Use method='gradient'."
        )


def solve(problem: Problem, rng: np.random.Generator) -> Solution | None:
    """Run the alternating algorithm. None means that no start met the rate."""
    check(problem)
    points = feasible_starts(problem, rng)
    if not points:
        return None
    chains, program = problem.hardware.tx_chains, None
    if chains is not None and problem.rate > 0:
        from hbisac.paper.fpp_sca import Subproblem  # it loads cvxpy

        program = Subproblem(problem.channel, chains, problem.rate)
    # Without a convex program an iteration is cheap, so more starts race, and for longer.
    race, most, tolerance = (
        (RACE, MOST_ITERATIONS, TOLERANCE) if program else ((96, 48, 24, *[8] * 8, 1), 500, 1e-7)
    )
    runs = [Run(problem, point, program) for point in points]
    for iteration in range(most):
        runs = runs[: race[min(iteration, len(race) - 1)]]
        moving = [run for run in runs if not run.settled(tolerance)]
        for run in moving:
            run.iterate()
        runs.sort(key=lambda run: -run.point.information)
        if not moving:
            break
    best = runs[0]
    if best.steps and best.failures == best.steps:
        raise SolverError("Clarabel failed on every step of FPP-SCA, so no phase was optimised.")
    history = [problem.pcrb(information) for information in best.history]
    return Solution(problem.design(*best.point[:3]), history, reason(best.settled(tolerance)))
