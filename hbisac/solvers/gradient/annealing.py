"""A thorough search of a large precoder: a long shake, and then basin hopping.

Near the highest rate such a precoder has thousands of peaks, and the best few have next to no
column in common. So many walkers each look on their own, on a sketch of the landscape. After each
round, the best peaks that they have seen race on the real one.
"""

import numpy as np

from hbisac.linalg import Array, complex_normal, herm
from hbisac.progress import tick
from hbisac.solvers import starts
from hbisac.solvers.gradient.multistart import DEAREST, Runner, race
from hbisac.solvers.gradient.sketch import Sketch, precoders, sketch
from hbisac.solvers.lbfgs import LONGEST_STEP, Climbers
from hbisac.solvers.phases import flat, phase_gradient
from hbisac.solvers.problem import Problem

#: The walkers, and those of them whose peaks race on the real landscape.
WALKERS, WINNERS = 40, 5
#: The hops in a round, and the most rounds.
HOPS, MOST_ROUNDS = 24, 14
#: No round follows once so many walkers have been this near the best, relatively.
WITNESSES, LEVEL = 5, 2e-3
#: The first shake and that of a hop: the steps, and the size of the kicks in radians.
ANNEAL, JOLT = (600, 0.12), (20, 0.27)
#: A rolling design's time step, and the share of its speed that it loses in each.
TIME_STEP, FRICTION = 0.9, 0.03
#: The steps in a leg of a climb, and the most legs.
LEG, MOST_LEGS = 10, 30


def shake(landscape: Sketch, x: Array, steps: int, kick: float, rng: np.random.Generator) -> Array:
    """Langevin dynamics: the phases ``x`` (B, n) roll uphill, under kicks that grow softer.

    The kicks lie in the channel's span. Kicks to every phase on its own would punish columns that
    are nearly alike, which the best peaks have.
    """
    (span, antennas), x = landscape.span.shape, x.astype(np.float32)
    speed = np.zeros_like(x)
    for step, size in enumerate(np.geomspace(kick, 0.8 * kick, steps).tolist()):
        _, force, curvature, _ = landscape(x)
        if step % 4 == 0:  # a kick costs as much as a third of a step
            noise = complex_normal(rng, (len(x), span, x.shape[1] // antennas))
            field = herm(landscape.span) @ (noise * np.sqrt(antennas / span)).astype(np.complex64)
            stiffness = curvature.mean(axis=1, keepdims=True) / TIME_STEP
            force += size * stiffness * flat(phase_gradient(precoders(x, antennas), field))
        speed = (1 - FRICTION) * speed + TIME_STEP * force / curvature
        x = x + np.clip(TIME_STEP * speed, -LONGEST_STEP, LONGEST_STEP)
        tick()
    return x


def settle(
    landscape: Sketch, x: Array, tolerance: float, bars: Array | float = -np.inf
) -> tuple[Array, Array]:
    """Climb from each of ``x`` while a leg gains ``tolerance``, and its bar is within reach."""
    x, values, bars = x.astype(float), np.zeros(len(x)), np.broadcast_to(bars, len(x))
    climbers = Climbers(landscape.__call__, x.copy(), depth=5)
    for _ in range(MOST_LEGS):
        before = climbers.value
        for _ in range(LEG):
            climbers.step()
        rows, value, gain = climbers.rows, climbers.value, climbers.value - before
        x[rows], values[rows] = climbers.x, value
        go = (gain > tolerance) & (value + 4 * gain > bars[rows])
        if not go.any():
            break
        climbers.keep(go)
    return x, values


def _redrawn(x: Array, antennas: int, rng: np.random.Generator) -> Array:
    """The phases ``x`` (B, n), with one column of each precoder drawn afresh."""
    phases = x.reshape(len(x), antennas, -1).copy()
    phases[..., rng.integers(phases.shape[-1])] = rng.uniform(-np.pi, np.pi, phases.shape[:2])
    return flat(phases)


def walk(
    landscape: Sketch, x: Array, tops: Array, temperature: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    r"""A round of basin hopping. Returns where each walker ends, and the best that it has seen.

    A hop is a jolt or a new column, and then a climb. By Metropolis's rule, a peak that is lower by
    :math:`\Delta` is accepted with the probability :math:`e^{-\Delta/T}`.
    """
    values, records = landscape(x).value, landscape(tops).value
    for hop in range(HOPS):
        moved = shake(landscape, x, *JOLT, rng) if hop % 2 else _redrawn(x, landscape.antennas, rng)
        bars = values - temperature * rng.exponential(size=len(x))
        ends, reached = settle(landscape, moved, temperature / 25, bars)
        taken = reached > bars
        x, values = np.where(taken[:, None], ends, x), np.where(taken, reached, values)
        tops, records = np.where((values > records)[:, None], x, tops), np.maximum(values, records)
    return x, tops


def anneal(problem: Problem, best: Runner, rng: np.random.Generator) -> Runner:
    """The best design that the walkers find from the combiner of ``best``, or ``best`` itself."""
    landscape, fine = sketch(problem, best), 5e-5 * abs(best.information)
    count = min(WALKERS, 4 * problem.affordable(WALKERS))  # fewer where memory is short
    x = flat(np.angle(starts.refits(problem, best.w_rf, count, rng)))
    x = settle(landscape, x, 1000 * fine)[0]
    x, values = settle(landscape, shake(landscape, x, *ANNEAL, rng), 10 * fine)
    # A walker should cross dips as deep as the peaks differ. This is about their deviation.
    temperature = max(np.ptp(np.percentile(values, [25, 90])) / 2, 25 * fine)
    tops = np.vstack([flat(np.angle(best.v_rf[None])), x[1:]])
    for _ in range(MOST_ROUNDS):
        x, tops = walk(landscape, x, tops, temperature, rng)
        tops, records = settle(landscape, tops, fine)
        v_rf = np.exp(1j * tops[np.argsort(-records)[:WINNERS]]).reshape(-1, *best.v_rf.shape)
        w_rf, price = np.repeat(best.w_rf[None], len(v_rf), axis=0), min(best.price, DEAREST)
        winner = race(problem, v_rf, w_rf, 0.7, price, record=best.information).runners[0]
        if winner.converged and winner.information > best.information:
            best, landscape = winner, sketch(problem, winner)
        if np.sum(records >= records.max() - LEVEL * abs(records.max())) >= WITNESSES:
            break
    return best
