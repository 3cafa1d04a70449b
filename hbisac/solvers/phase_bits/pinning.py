"""Few-bit phases for the joint solver: pin them to the grid a few at a time.

Each stage pins the phases that are nearest the grid, and lets the rest climb to make up for them.
With all pinned, local search on the grid and the digital precoders take turns, with kicks between.
"""

import numpy as np

from hbisac.linalg import Array
from hbisac.model.design import Design
from hbisac.solvers import joint
from hbisac.solvers.joint.lagrangian import Lagrangian, Objective
from hbisac.solvers.lbfgs import Climbers, Slope
from hbisac.solvers.phase_bits.grid_search import Search
from hbisac.solvers.phases import random_phases
from hbisac.solvers.problem import Problem, Solution, reason

#: The share of the phases that is pinned after each stage. The last few cost the most.
PINNED = (0.25, 0.45, 0.6, 0.72, 0.82, 0.9, 0.96, 1.0)
#: The turns of local search, the single moves tried in a round, and the points a start and turn.
TURNS, WIDTH, POINTS = 5, 12, 120
#: What each effort multiplies the turns by.
SHARES = {"quick": 0.2, "normal": 1, "thorough": 3}
#: The best distinct points of a turn, which are repaired and scored in full.
FINALISTS = 4


def _climb(lagrangian: Lagrangian, x: Array, free: Array, legs: int = 1) -> Array:
    """Legs of L-BFGS in the ``free`` variables alone, each followed by the multipliers' update."""

    def masked(points: Array, rows: Array) -> Slope:
        slope = lagrangian(points, rows)
        return slope._replace(gradient=slope.gradient * free)

    climbers = Climbers(masked, x, depth=joint.LEG)
    for _ in range(legs):
        for _ in range(joint.LEG):
            climbers.step()
        lagrangian.update(climbers.rows, climbers.note, joint.TOLERANCE)
        climbers.refresh()
    return climbers.x


def _pin(lagrangian: Lagrangian, x: Array, levels: int) -> Array:
    """Points on the grid, from continuous ones (B, n)."""
    cut, step, free = lagrangian.cut, 2 * np.pi / levels, np.ones(x.shape, bool)
    for share in PINNED:
        x = _climb(lagrangian, x, free)
        nearest = step * np.rint(x[:, cut:] / step)
        distance = np.abs(x[:, cut:] - nearest)
        free[:, cut:] = distance > np.quantile(distance, share, axis=1, keepdims=True)
        x[:, cut:] = np.where(free[:, cut:], x[:, cut:], nearest)
    return x


def _walk(lagrangian: Lagrangian, x: Array, levels: int) -> Array:
    """Local search on the grid, with each start's digital precoders held."""
    cut = lagrangian.cut

    def held(phases: Array, rows: Array) -> Slope:
        value, gradient, curvature, _ = lagrangian(np.hstack([x[rows, :cut], phases]), rows)
        return Slope(value, gradient[:, cut:], curvature[:, cut:])

    search = Search(levels, POINTS * len(x), batch=2 * len(x))
    steps = search.climb(held, search.steps(x[:, cut:]), np.arange(len(x)), WIDTH)[0]
    return np.hstack([x[:, :cut], search.phases(steps)])


def _kick(lagrangian: Lagrangian, x: Array, levels: int, rng: np.random.Generator) -> Array:
    """Put copies of the best start, each with a few phases moved, in place of the worse half."""
    order, cut = np.argsort(-lagrangian(x, np.arange(len(x))).value), lagrangian.cut
    worse, search, x = order[len(x) // 2 :], Search(levels, 0, 0), x.copy()
    for state in (x, lagrangian.multiplier, lagrangian.penalty, lagrangian.analog.w_rf):
        state[worse] = state[order[0]]
    x[worse, cut:] = search.phases(search.kick(search.steps(x[worse, cut:]), rng))
    return x


def _level(history: list[float]) -> bool:
    """Whether the last turn gained less than the tolerance."""
    return len(history) > 1 and history[-2] - history[-1] <= joint.TOLERANCE * abs(history[-1])


def minimise(
    problem: Problem, objective: Objective, known: Design, rng: np.random.Generator
) -> Solution:
    """As :func:`joint.minimise`, on the grid. ``known`` is on it already.

    The number of turns is fixed. It has converged if the continuous search did, and the last turn
    gained nothing.
    """
    smooth = problem.replace(hardware=problem.hardware.replace(phase_bits=None))
    guide, _, stopped = joint.minimise(smooth, objective, known, rng)
    (tx, rx), bits = problem.wirings, problem.grid_bits or 0
    count = max(2 if problem.effort == "quick" else 4, joint.affordable(problem, objective) // 2)
    # Turning a chain's phases together changes nothing, but for where they fall on the grid.
    v_turn, w_turn = (random_phases(rng, (count, 1, s.chains)) ** s.tunes for s in (tx, rx))
    v_rf, w_rf = guide.v_rf * v_turn, guide.w_rf * w_turn
    v_bb = joint.digital(problem, guide, rng) * v_turn.conj()[..., None]
    # The best continuous design need not round best, so some starts look for other optima.
    v_rf[1::4], w_rf[1::4] = tx.random(len(v_rf[1::4]), rng), rx.random(len(v_rf[1::4]), rng)
    if problem.rate > 0:
        # Near the highest rate only this precoder may do, so some starts set out from it.
        v_rf[::4], v_bb[::4] = known.v_rf, joint.digital(problem, known, rng)

    lagrangian = joint.stiffened(problem, objective, known, w_rf)
    x = _pin(lagrangian, lagrangian.point(v_rf, v_bb), 2**bits)
    digital = np.arange(x.shape[1]) < lagrangian.cut
    record = joint.Record(lagrangian, known)
    for turn in range(int(TURNS * SHARES[problem.effort]) + 1):
        if turn > 1:
            x = _climb(lagrangian, _kick(lagrangian, x, 2**bits, rng), digital)
        x = _climb(lagrangian, _walk(lagrangian, x, 2**bits) if turn else x, digital, legs=2)
        # Coarse phases make exact nulls, which the objective's own grid of angles may step over.
        values = lagrangian(x, np.arange(count)).value
        rows = np.unique(-values.round(6), return_index=True)[1][:FINALISTS]
        record.offer(lagrangian, x[rows], rows)
    converged = stopped == "converged" and _level(record.history)
    return Solution(record.best, record.history, reason(converged))


def resume(
    problem: Problem, objective: Objective, start: Design, rng: np.random.Generator
) -> Solution | None:
    """As :func:`joint.resume`, on the grid: the digital precoders and local search take turns."""
    lagrangian = Lagrangian(problem, objective, start.w_rf[None])
    x = lagrangian.point(start.v_rf[None], joint.digital(problem, start, rng, joint.FAINT)[None])
    lagrangian.price(x)
    digital, designs = np.arange(x.shape[1]) < lagrangian.cut, []
    for turn in range(3):
        x = _walk(lagrangian, x, 2 ** (problem.grid_bits or 0)) if turn else x
        x = _climb(lagrangian, x, digital, legs=2)
        designs.append(lagrangian.design(x[0], 0))
    found = joint.best_of(lagrangian, start, designs, reason(False))
    return found and found._replace(stop_reason=reason(_level(found.history)))
