"""The joint solver: L-BFGS on the phases and the digital precoders together, from many starts.

It serves every request whose digital stage has no closed form: an objective that is not linear in
the covariance, several users, a cap on each antenna. The method of multipliers holds the
constraints near their limits, and a last repair meets them exactly.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hbisac.errors import InputError
from hbisac.linalg import Array
from hbisac.metrics.rate import rates
from hbisac.model.checks import THINNING
from hbisac.model.design import Design
from hbisac.solvers.digital import analog_rate
from hbisac.solvers.joint.elastic import Elastic, WorstShortfall
from hbisac.solvers.joint.exchange import exchange
from hbisac.solvers.joint.lagrangian import Lagrangian, Objective
from hbisac.solvers.joint.streams import digital, digital_shape, drawn
from hbisac.solvers.lbfgs import Climbers
from hbisac.solvers.problem import Problem, Solution, reason
from hbisac.solvers.starts import mutations

#: The most starts, and the share of them that goes on after each leg.
STARTS, KEEP = 32, 0.75
#: The L-BFGS steps in a leg, between two updates of the multipliers, and the most legs.
LEG, MOST_LEGS = 20, 50
#: A start has converged when a leg changes its objective by less than this, relatively.
TOLERANCE = 1e-4
#: A design with this share of every rate to spare is well inside the constraints.
SPARE = 0.1
#: The most entries of the digital precoders: sub-carriers times chains times streams.
MOST_ENTRIES = 2**15


class Plan(NamedTuple):
    """What an effort means for this solver, as multiples of the constants above."""

    starts: float
    leg: float
    legs: float
    tolerance: float
    waves: int  #: after the first, of mutations of the best design


PLANS = {
    "quick": Plan(0.25, 0.5, 0.8, 10, 0),
    "normal": Plan(1, 1, 1, 1, 0),
    "thorough": Plan(2, 1, 6, 0.1, 3),
}
#: One climb from a given start.
WARM = {
    "quick": Plan(0, 0.3, 3, 50, 0),
    "normal": Plan(0, 0.3, 3, 5, 0),
    "thorough": PLANS["thorough"],
}
#: The amplitude with which it tries the streams that the start leaves unused.
FAINT = 0.02


def check_size(problem: Problem, objective: str = "") -> None:
    """Raise an error if the digital precoders are too many to climb."""
    if (entries := math.prod(digital_shape(problem))) > MOST_ENTRIES:
        who = f"objective={objective!r}" if objective else "This request"
        raise InputError(
            f"{who} needs {entries:,} digital weights (sub-carriers x chains x streams), past the "
            f"limit of {MOST_ENTRIES:,}. Use fewer tx_chains, or {THINNING}."
        )


def affordable(problem: Problem, objective: Objective) -> int:
    """How many starts to run side by side: all on a small problem, and four on the largest."""
    work = objective.work + 20 * math.prod(digital_shape(problem))
    return max(2, int(PLANS[problem.effort].starts * np.clip(STARTS * 4000 / work, 4, STARTS)))


def stiffened(problem: Problem, aim: Objective, known: Design, w_rf: Array) -> Lagrangian:
    """A Lagrangian whose penalty suits the rate that the ``known`` design has to spare."""
    if isinstance(aim, WorstShortfall):
        return Elastic(problem, aim, w_rf)
    lagrangian = Lagrangian(problem, aim, w_rf)
    if problem.rate > 0:
        # With little to spare, a soft penalty would let the starts stray too far to return.
        lagrangian.penalty *= max(1, SPARE / (spare(problem, known) + 1e-5))
    return lagrangian


def spare(problem: Problem, design: Design) -> float:
    """The least share of a user's rate that the design, or its ``v_rf``, could give up."""
    if problem.beyond_link:
        most = rates(problem.scenario, design)
    else:
        most = np.array([analog_rate(problem, design.v_rf)])
    return float(1 - np.max(problem.min_rate / np.maximum(most, problem.min_rate).clip(1e-300)))


def meets(problem: Problem, design: Design) -> bool:
    """Whether the design gives every user its rate."""
    return bool(np.all(rates(problem.scenario, design) >= np.subtract(problem.min_rate, 1e-9)))


class Record:
    """The best feasible design so far, and its objective after each offer."""

    def __init__(self, lagrangian: Lagrangian, known: Design) -> None:
        self.best, self.history = known, [lagrangian.score(known)]

    def offer(self, lagrangian: Lagrangian, x: Array, rows: Array) -> None:
        """Repair each of the points (B, n) of the starts ``rows``, and keep the best."""
        self.history.append(self.history[-1])
        for point, row, w_rf in zip(x, rows, lagrangian.matrices(x, rows)[2], strict=True):
            # At the very edge of the rate the transmitter cannot move, but the receiver still can.
            design = lagrangian.design(point, row) or self.best.replace(w_rf=w_rf)
            if (value := lagrangian.score(design)) < self.history[-1]:
                self.best, self.history[-1] = design, value


class Leader(NamedTuple):
    """The best start after a leg."""

    x: Array  #: (1, n)
    rows: Array  #: (1,)
    converged: bool  #: whether it and all the others have stopped


def leaders(lagrangian: Lagrangian, x: Array, plan: Plan) -> Iterator[Leader]:
    """Climb from the points ``x`` until none moves. Yields the best start after each leg."""
    climbers, tolerance = Climbers(lagrangian, x, depth=LEG), plan.tolerance * TOLERANCE
    for leg in range(int(plan.legs * MOST_LEGS)):
        before = climbers.value
        for _ in range(int(plan.leg * LEG)):
            climbers.step()
        if lagrangian.analog.rx.selects:
            exchange(lagrangian, climbers)
            climbers.refresh()
        gain = climbers.value - before
        motion = gain + lagrangian.update(climbers.rows, climbers.note, tolerance)
        if climbers.note.size:
            climbers.refresh()
        leader = np.argmax(climbers.value, keepdims=True)
        # A start goes on while it moves and, at its present pace, could still take the lead.
        go = (motion > tolerance) & (climbers.value + 10 * motion >= climbers.value.max())
        yield Leader(climbers.x[leader], climbers.rows[leader], not go.any())
        if not go.any():
            return
        go[leader] = True
        order = np.argsort(-np.where(np.arange(len(go)) == leader, np.inf, climbers.value + gain))
        climbers.keep(order[go[order]][: max(2, round(len(x) * KEEP**leg))])


def minimise(
    problem: Problem,
    objective: Objective,
    known: Design,
    rng: np.random.Generator,
    enough: Callable[[Design], bool] = lambda _: False,
) -> Solution:
    """The design with the lowest objective found, which is the feasible ``known`` at worst.

    The search ends early at a design that is good ``enough``.
    """
    plan, count, record = PLANS[problem.effort], affordable(problem, objective), None
    for wave in range(1 + plan.waves):
        best = record.best if record else known
        v_rf, w_rf = (side.random(count, rng) for side in problem.wirings)
        if wave:
            v_rf, w_rf = mutations(problem, best.v_rf, best.w_rf, count, rng)
        # The best design is a start, and its precoder gives some others a rate to begin with.
        v_rf[: 1 + count // 4], w_rf[0] = best.v_rf, best.w_rf
        v_bb = drawn(problem, v_rf, rng)
        kept = np.s_[:: 2 if wave else count]
        v_bb[kept] = digital(problem, best, rng)
        lagrangian = stiffened(problem, objective, known, w_rf)
        record = record or Record(lagrangian, known)
        for leader in leaders(lagrangian, lagrangian.point(v_rf, v_bb), plan):
            record.offer(lagrangian, leader.x, leader.rows)
            if enough(record.best):
                return Solution(record.best, record.history, "good enough")
    return Solution(record.best, record.history, reason(leader.converged))  # type: ignore[union-attr]


def resume(
    problem: Problem, objective: Objective, start: Design, rng: np.random.Generator
) -> Solution | None:
    """One climb from ``start``, or None if it does not meet the rates."""
    lagrangian = Lagrangian(problem, objective, start.w_rf[None])
    x = lagrangian.point(start.v_rf[None], digital(problem, start, rng, FAINT)[None])
    lagrangian.price(x)
    *_, last = leaders(lagrangian, x, WARM[problem.effort])
    return best_of(lagrangian, start, [lagrangian.design(last.x[0], 0)], reason(last.converged))


def best_of(
    lagrangian: Lagrangian, start: Design, found: list[Design | None], reason: str
) -> Solution | None:
    """The best of the designs ``found`` from ``start``, which itself counts if it is feasible."""
    designs = [start] * meets(lagrangian.problem, start) + [x for x in found if x]
    if not designs:
        return None
    scores = [lagrangian.score(design) for design in designs]
    return Solution(designs[np.argmin(scores)], [*np.minimum.accumulate(scores)], reason)
