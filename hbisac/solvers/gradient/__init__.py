"""The gradient solver: the exact digital stage inside, L-BFGS on all the phases outside."""

import numpy as np

from hbisac.linalg import Array, herm, orthonormal_basis
from hbisac.metrics.pcrb import pcrb
from hbisac.metrics.rate import rate
from hbisac.model.design import Design
from hbisac.solvers.codebook import dft_matrix
from hbisac.solvers.digital import complete
from hbisac.solvers.duality import solve_dual
from hbisac.solvers.factor import principal
from hbisac.solvers.gradient.landscape import Landscape
from hbisac.solvers.gradient.multistart import HOPELESS, Runner
from hbisac.solvers.gradient.waves import (  # noqa: F401
    DEAREST,
    FIRST_WAVE,
    LATER_WAVE,
    LEVEL,
    MOST_WAVES,
    POLISH,
    climb,
    search,
    second_thoughts,
)
from hbisac.solvers.highest_rate import restore
from hbisac.solvers.phases import times
from hbisac.solvers.problem import Problem, Solution, reason
from hbisac.solvers.two_chains import spanning

#: The steps in a leg of a climb from a given start, and its tolerance.
WARM_LEG, WARM_TOLERANCE = 3, 5e-4
# PCRBs that are this close, relatively, count as equal.
_SAME = 1e-4


def _stand_in(problem: Problem) -> Problem:
    """A problem with the same optimum and an easier transmitter, where there is one."""
    antennas, chains = problem.scenario.tx.antennas, problem.hardware.tx_chains
    if problem.rate == 0 and chains != 1:
        # By Proposition 1 these are all equal. Large eigenproblems cost more than phases do.
        chains = None if antennas <= 32 else 2
    elif chains == antennas:
        chains = None
    return (
        problem
        if chains == problem.hardware.tx_chains
        else problem.replace(hardware=problem.hardware.replace(tx_chains=chains))
    )


def _design(problem: Problem, runner: Runner) -> Design | None:
    """The exact design for phases found on the stand-in, or None if they miss the rate."""
    antennas, chains = problem.scenario.tx.antennas, problem.hardware.tx_chains
    v_rf, w_rf, price = runner.v_rf, runner.w_rf, runner.price
    if chains is None:
        return complete(problem, np.eye(antennas), w_rf, price)
    if chains == antennas:
        return complete(problem, dft_matrix(antennas), w_rf, price)
    if problem.rate == 0 and chains > 1:
        top = np.linalg.eigh(problem.transmit_matrix(orthonormal_basis(w_rf)[0]))[1][:, -1:]
        return complete(problem, spanning(top, chains), w_rf)
    # The soft budget may leave the rate a hair short.
    return complete(problem, v_rf, w_rf, price) or complete(problem, restore(problem, v_rf), w_rf)


def _pcrbs(problem: Problem, leaders: list[Runner]) -> Array:
    """Each leader's PCRB with the exact digital stage, to 1e-5. Infinity misses the rate."""
    pcrbs: list[float] = []
    size = problem.affordable(64)
    for first in range(0, len(leaders), size):
        v_rf, w_rf = zip(*((r.v_rf, r.w_rf) for r in leaders[first : first + size]), strict=True)
        landscape = Landscape(problem, np.array(v_rf), np.array(w_rf), tolerance=1e-5)
        exact = landscape(landscape.start(), np.arange(len(v_rf)))
        bounds = [problem.pcrb(x) for x in exact.value]
        pcrbs += list(np.where(np.asarray(exact.note) < HOPELESS, bounds, np.inf))
    return np.array(pcrbs)


def resumed(problem: Problem, start: Design, end: Design, converged: bool) -> Solution:
    """The outcome of a climb to ``end``. The ``start`` itself counts if it meets the rate.

    :meta private:
    """
    feasible = rate(problem.scenario, start) * np.log(2) >= problem.rate - 1e-9
    designs = [start, end] if feasible else [end]
    pcrbs = [pcrb(problem.scenario, design) for design in designs]
    return Solution(designs[np.argmin(pcrbs)], [*np.minimum.accumulate(pcrbs)], reason(converged))


def _resume(
    problem: Problem, easy: Problem, start: Design, rng: np.random.Generator
) -> Solution | None:
    """A climb from ``start``, or None if it does not reach the rate."""
    v_rf, tx = start.v_rf, easy.wirings[0]
    if tx != problem.wirings[0]:
        v_rf = spanning(principal(start.beams, 1), 2) if tx.tunes else np.eye(tx.antennas)
    # The price of power at the start's own rate is finite, even if the new rate is out of reach.
    price, reached = 1.0, min(rate(problem.scenario, start) * np.log(2), easy.rate)
    if easy.rate > 0:
        basis = tx.basis(v_rf[None]).columns
        a = (
            herm(basis)
            @ easy.transmit_matrix(easy.wirings[1].basis(start.w_rf[None]).columns)
            @ basis
        )
        dual = solve_dual(a, times(easy.channel, basis), reached or easy.rate, tolerance=1e-2)
        price = float(dual.price[0])
    tolerance = POLISH if problem.effort == "thorough" else WARM_TOLERANCE
    runner = climb(easy, Runner(0, price, v_rf, start.w_rf, False), WARM_LEG, tolerance)[0]
    for rival in second_thoughts(easy, runner, rng)[:1]:
        if rival.converged and rival.information > runner.information:
            runner = climb(easy, rival, WARM_LEG, tolerance)[0]
    design = _design(problem, runner)
    return resumed(problem, start, design, runner.converged) if design else None


def solve(problem: Problem, rng: np.random.Generator) -> Solution | None:
    """Run the gradient solver with continuous phases. None means that the rate was not met."""
    scenario, easy = problem.scenario, _stand_in(problem)
    if easy.hardware.tx_chains is None and easy.hardware.rx_chains is None:
        design = _design(
            problem, Runner(0, 0, np.eye(scenario.tx.antennas), np.eye(scenario.rx.antennas), True)
        )
        return Solution(design, [pcrb(scenario, design)], "solved exactly") if design else None

    if problem.start and (warm := _resume(problem, easy, problem.start, rng)):
        return warm

    found: list[tuple[float, Design, Runner]] = []

    def judge(runners: list[Runner]) -> tuple[float, Runner | None]:
        """Make the best feasible runner a design, and keep it if it is the best so far."""
        for runner in runners[:4]:
            if design := _design(problem, runner):
                if (bound := pcrb(scenario, design)) < (found[-1][0] if found else np.inf):
                    found.append((bound, design, runner))
                break
        return (found[-1][0], found[-1][2]) if found else (np.inf, None)

    leaders = search(easy, judge, rng)
    if not found:
        return None
    pcrbs = _pcrbs(easy, leaders)
    if pcrbs.min() < found[-1][0] * (1 - _SAME):  # the race misjudged a start that it cut
        judge([leaders[pcrbs.argmin()]])
    lowest, design, runner = found[-1]
    history = np.minimum.accumulate(pcrbs[pcrbs < np.inf].clip(lowest))
    return Solution(design, [*history, lowest], reason(runner.converged))
