"""The paper's algorithm for (P0) to (P3): improve one block of variables at a time.

An outer iteration updates the analog precoder, and then the combiner. Each is followed by the
exact digital stage, and kept only if the design is feasible and better. So the PCRB never rises.

Two things are ours. The starts are factored from a digital transmitter as well as drawn at
random, and the best few race before one goes on. And the penalty of FPP-SCA follows a schedule.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hbisac.errors import InputError, SolverError
from hbisac.linalg import Array, orthonormal_basis, phase, side_by_side, thin
from hbisac.progress import tick
from hbisac.solvers import starts
from hbisac.solvers.digital import analog_rate, best_v_bb
from hbisac.solvers.elements import sweep
from hbisac.solvers.highest_rate import climb, highest_rate
from hbisac.solvers.problem import Problem, Solution
from hbisac.solvers.two_chains import spanning

if TYPE_CHECKING:
    from hbisac.solvers.fpp_sca import Subproblem

#: The convex program of FPP-SCA is dense in the transmit phases, so their number is limited.
MOST_PHASES = 512
#: How many starts are made.
STARTS = 96
#: How many of the best starts run the first outer iteration, the second, and so on.
RACE = (6, 2, 1)
#: The most outer iterations, and the relative gain under which they stop.
MOST_ITERATIONS, TOLERANCE = 20, 2e-4
#: The passes of FPP-SCA in an outer iteration.
PASSES = 4
#: The first penalty, relative to the information, and its multiples over the steps of a pass.
FIRST_PENALTY, RISES = 0.3, (1, 2, 4)
#: The penalty's factor after a pass that helped, and after one that did not.
EASE, STIFFEN = 0.8, 3.0


class Point(NamedTuple):
    """A feasible design in the solvers' units, with its sensing matrix and its information."""

    v_rf: Array  #: (N_T, F)
    v_bb: Array  #: (K, F, S)
    w_rf: Array  #: (N_R, G)
    a: Array  #: (N_T, N_T), the sensing matrix for this combiner
    information: float  #: from 0 to 1


def digital_block(
    problem: Problem, v_rf: Array, w_rf: Array, a: Array | None = None
) -> Point | None:
    """The point with the best ``v_bb``, or None if the rate is out of reach."""
    problem.check_paper("digital_block")
    a = problem.transmit_matrix(orthonormal_basis(w_rf)[0]) if a is None else a
    v_bb = best_v_bb(a, problem.channel, v_rf, problem.rate)
    if v_bb is None:
        return None
    beams = v_rf @ v_bb
    return Point(v_rf, v_bb, w_rf, a, float(np.vdot(beams, a @ beams).real))


def _better(old: Point, new: Point | None) -> Point:
    return new if new is not None and new.information > old.information else old


def receive_block(problem: Problem, point: Point) -> Point:
    """Element updates for a partially connected receiver, or the ranking of the codebook."""
    problem.check_paper("receive_block")
    w_rf = starts.respond(problem, thin(side_by_side(point.v_rf @ point.v_bb)), point.w_rf)
    return _better(point, digital_block(problem, point.v_rf, w_rf))


def sensing_block(problem: Problem, point: Point) -> Point:
    """The transmitter of (P0): element updates for one chain, Proposition 1 for more."""
    problem.check_paper("sensing_block")
    chains = point.v_rf.shape[1]
    if chains == 1:
        v_rf = sweep(point.a, point.v_rf[:, 0], rounds=3)[:, None]
    else:
        v_rf = spanning(np.linalg.eigh(point.a)[1][:, -1:], chains)
    return _better(point, digital_block(problem, v_rf, point.w_rf, point.a))


class Run:
    """The alternation from one start."""

    def __init__(self, problem: Problem, point: Point, program: "Subproblem | None") -> None:
        self.problem, self.point, self.program = problem, point, program
        self.history, self.penalty = [point.information], FIRST_PENALTY
        self.steps = self.failures = 0

    def iterate(self) -> None:
        """One outer iteration."""
        if self.problem.hardware.tx_chains is not None and self.program is None:
            self.point = sensing_block(self.problem, self.point)
        if self.program is not None:
            for _ in range(PASSES):
                self._pursue(self.program)
        self.point = receive_block(self.problem, self.point)
        self.history.append(self.point.information)
        tick()

    def _pursue(self, program: "Subproblem") -> None:
        """One pass of FPP-SCA. A low penalty lets the phases move; a high one removes slack."""
        start = self.point
        v_rf = start.v_rf
        for rise in RISES:
            penalty = rise * self.penalty * max(start.information, 1e-12)
            step = program.step(start.a, v_rf, start.v_bb, penalty)
            self.steps += 1
            tick()
            if step is None:
                self.failures += 1
                break
            v_rf = step.v_rf
            projected = digital_block(self.problem, phase(v_rf), start.w_rf, start.a)
            self.point = _better(self.point, projected)
        self.penalty *= STIFFEN if self.point is start else EASE

    def settled(self, tolerance: float) -> bool:
        """Whether the last two outer iterations together gained less than ``tolerance``."""
        gained = self.history[-1] - self.history[-3] if len(self.history) > 2 else np.inf
        return bool(gained <= tolerance * self.history[-1])


def feasible_starts(problem: Problem, rng: np.random.Generator) -> list[Point]:
    """Starts that meet the rate, best first. Those that miss it climb the rate first."""
    problem.check_paper("feasible_starts")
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
    problem.check_paper("method='alternating'")
    hardware = problem.hardware
    if hardware.receiver == "full" and hardware.rx_chains is not None:
        raise InputError(
            "receiver='full' has free phases, which the paper's method cannot design. "
            "Use method='gradient', or receiver='dft', the paper's fully connected receiver."
        )
    if hardware.phase_bits is not None:
        raise InputError(
            f"phase_bits={hardware.phase_bits}: the paper's method has continuous phases. "
            "Use method='gradient', or leave phase_bits out."
        )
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
        from hbisac.solvers.fpp_sca import Subproblem  # it loads cvxpy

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
    reason = "converged" if best.settled(tolerance) else "iteration limit"
    history = [problem.pcrb(information) for information in best.history]
    return Solution(problem.design(*best.point[:3]), history, reason)
