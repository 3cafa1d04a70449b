"""How many starts race, and when to stop: the gradient solver's search at each effort.

A first wave of starts races. If several end level with the best, that is the answer. Otherwise
the landscape is rugged, and more waves follow, of fresh starts and changes to the best so far.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hbisac.linalg import Array, abs2
from hbisac.solvers import starts
from hbisac.solvers.duality import solve_dual
from hbisac.solvers.gradient.annealing import anneal
from hbisac.solvers.gradient.multistart import DEAREST, Runner, race
from hbisac.solvers.highest_rate import highest_rate
from hbisac.solvers.phases import whitener
from hbisac.solvers.problem import Problem
from hbisac.solvers.wiring import Codebook, FullyConnected

#: Is shown a race's runners. Gives the lowest PCRB of a feasible design so far, and its runner.
Judge = Callable[[list[Runner]], tuple[float, Runner | None]]

#: The starts in the first wave and in each later one, on a small problem.
FIRST_WAVE, LATER_WAVE = 24, 96
#: The most waves after the first.
MOST_WAVES = 6
#: A wave has gained nothing if it lowers the PCRB by less than this, relatively.
LEVEL = 1e-3
#: The tolerance of a thorough search's last climb.
POLISH = 1e-7
#: From this price of power over the information, the rate is near the highest that there is.
EDGE = 10.0
#: For ``_ill_shared``: the shortfall that counts, and the share of the power that counts as all.
SHORTFALL, CARRIED = 6e-3, 0.999
#: The starts that race a warm start's peak, when it is in doubt.
REFITS = 48


class Plan(NamedTuple):
    """What an effort means for this solver. The defaults are those of the normal effort."""

    first: int = FIRST_WAVE  #: the starts in the first wave
    later: int = LATER_WAVE  #: the starts in each later wave
    fewest: int = 16  #: in a wave, however many sub-carriers thin it
    drawn: float = 0.1  #: the share of fresh starts that is random
    #: Of a later wave, the shares that are fresh, refitted and hopped. The rest mutate.
    shares: tuple[float, float, float] = (0.3, 0.45, 0.2)
    keep: float = 0.5  #: the share of a wave that goes on after each leg
    steps: int = 7  #: in a leg
    tolerance: float = 4e-5  #: see ``race``
    level: float = 5e-4  #: no wave follows a first of which a fifth ends this near the best
    wary: bool = True  #: doubt a first wave on hardware where it can mislead, and a start's peak
    waves: int = MOST_WAVES  #: the most later waves
    dear_waves: int = 2  #: the same on a large problem
    patience: int = 1  #: they end after this many in a row have gained nothing
    polishes: bool = False  #: at the end, a large precoder is annealed and the winner climbs on


PLANS = {
    "quick": Plan(
        later=64, fewest=6, drawn=0.02, shares=(0.25, 0.55, 0.2), keep=0.35, steps=4,
        tolerance=1e-3, level=5e-3, wary=False, waves=1, dear_waves=1, patience=0,
    ),
    "normal": Plan(),
    "thorough": Plan(
        first=128, later=192, drawn=0.25, shares=(0.4, 0.15, 0.25), keep=0.55, steps=8,
        tolerance=1e-5, level=0, waves=200, dear_waves=200, patience=4, polishes=True,
    ),
}  # fmt: skip


def _starts(problem: Problem, wanted: int) -> int:
    """Many sub-carriers make a start dear, and average away most of the local optima."""
    thinned = wanted / (problem.scenario.carriers if problem.rate else 4) ** 0.4
    return problem.affordable(max(round(thinned), wanted // 5, PLANS[problem.effort].fewest))


def _fresh(problem: Problem, count: int, share: float, rng: np.random.Generator) -> list[Array]:
    """Starts factored from a digital transmitter, and a ``share`` of random ones."""
    drawn = int(share * count)
    v_rf, w_rf = starts.informed(problem, count - drawn, rng, 1 if problem.rate else 3, rounds=10)
    return [
        np.concatenate([v_rf, starts.random_precoders(problem, drawn, rng)]),
        np.concatenate([w_rf, starts.random_combiners(problem, drawn, rng)]),
    ]


def _shares_beams(problem: Problem) -> bool:
    """Whether a fully connected precoder has several beams to share out between several chains."""
    tx = problem.wirings[0]
    return isinstance(tx, FullyConnected) and tx.chains > 1 and problem.rate > 0


def _wave(
    problem: Problem, parent: Runner, count: int, plan: Plan, rng: np.random.Generator
) -> list[Array]:
    """Fresh starts, and changed copies of ``parent``.

    Most local optima differ in how a fully connected precoder shares out the same beams. So most
    copies keep the combiner, with a precoder that is fitted afresh or hops from the parent's.
    """
    v_rf, w_rf = starts.mutations(problem, parent.v_rf, parent.w_rf, count, rng)
    fresh, refitted, hopped = (round(edge * count) for edge in np.cumsum(plan.shares))
    if _shares_beams(problem):
        if refitted > fresh:
            v_rf[fresh:refitted] = starts.refits(problem, parent.w_rf, refitted - fresh, rng)
        v_rf[refitted:hopped] = starts.hops(parent.v_rf, hopped - refitted, rng)
        w_rf[fresh:hopped] = parent.w_rf
    if fresh:
        v_rf[:fresh], w_rf[:fresh] = _fresh(problem, fresh, plan.drawn, rng)
    return [v_rf, w_rf]


def _ill_shared(problem: Problem, peak: Runner) -> bool:
    """Whether ``peak`` falls short of a digital transmitter whose beams its chains could carry.

    Then nothing holds it back but the way in which it shares them out, and another may do better.
    """
    if not _shares_beams(problem):
        return False
    chains, a = problem.wirings[0].chains, problem.transmit_matrix(peak.w_rf @ whitener(peak.w_rf))
    digital = solve_dual(a[None], problem.channel[None], problem.rate, tolerance=1e-2)
    powers = abs2(starts.strongest_beams(digital, 2 * chains)).sum(axis=(0, 1))
    short = peak.information < (1 - SHORTFALL) * digital.value[0]
    return bool(short and powers[:chains].sum() > CARRIED * powers.sum())


def _agreed(problem: Problem, runners: list[Runner], plan: Plan) -> bool:
    """Whether the first wave is to be trusted. On some hardware it agrees on a wrong answer."""
    close = [r for r in runners if r.information >= runners[0].information * (1 - plan.level)]
    if not (plan.level and runners[0].converged and len(close) >= len(runners) / 5):
        return False
    rugged = isinstance(problem.wirings[1], Codebook | FullyConnected)
    rugged |= problem.hardware.tx_chains == 1
    return not (plan.wary and (rugged or _ill_shared(problem, runners[0])))


def _idle(records: list[float], patience: int) -> bool:
    """Whether the last waves gained nothing. It takes one more if the first wave was misled."""
    gained = np.array(records) * (1 - LEVEL) > records[-1]
    return bool((~gained[:-1]).sum() >= patience + gained[0])


def climb(problem: Problem, start: Runner, steps: int, tolerance: float) -> list[Runner]:
    """A race of one."""
    price = min(start.price, DEAREST)
    return race(problem, start.v_rf[None], start.w_rf[None], 1, price, steps, tolerance).runners


def second_thoughts(problem: Problem, peak: Runner, rng: np.random.Generator) -> list[Runner]:
    """Where precoders refitted for the combiner of ``peak`` end, if it gives cause for doubt."""
    if not (PLANS[problem.effort].wary and _ill_shared(problem, peak)):
        return []
    v_rf = starts.refits(problem, peak.w_rf, _starts(problem, REFITS), rng)
    w_rf, price = np.repeat(peak.w_rf[None], len(v_rf), axis=0), min(peak.price, DEAREST)
    return race(problem, v_rf, w_rf, 0.6, price, 5, 3e-4, peak.information).runners


def search(problem: Problem, judge: Judge, rng: np.random.Generator) -> list[Runner]:
    """Run the waves of the problem's effort past the ``judge``. Returns each leg's leader."""
    plan = PLANS[problem.effort]
    v_rf, w_rf = _fresh(problem, _starts(problem, plan.first), plan.drawn, rng)
    price = min(starts.digital_price(problem, w_rf[0]), DEAREST)
    runners, leaders = race(problem, v_rf, w_rf, plan.keep, price, plan.steps, plan.tolerance)
    lowest, best = judge(runners)

    count, large = _starts(problem, plan.later), problem.affordable(LATER_WAVE) < LATER_WAVE / 2
    anneals = plan.polishes and large and _shares_beams(problem)
    waves = 2 if anneals else plan.dear_waves if large else plan.waves
    records = [lowest]
    for wave in range(0 if best and _agreed(problem, runners, plan) else waves):
        v_rf, w_rf = _wave(problem, best or runners[0], count, plan, rng)
        if wave < 2 and problem.rate and (not best or best.price > EDGE * best.information):
            v_rf[: max(1, count // 16)] = highest_rate(problem)
        price = min(best.price, DEAREST) if best else DEAREST
        record = best.information * (1 + 2 * plan.tolerance) if best else -np.inf
        pace = plan.steps, plan.tolerance, record
        runners, more = race(problem, v_rf, w_rf, plan.keep + 0.1, price, *pace)
        lowest, best = judge(runners)
        if not best:  # the rate is at the very edge, if it is within reach at all
            lowest, best = judge([runners[0]._replace(v_rf=highest_rate(problem))])
        leaders, records = leaders + more, [*records, lowest]
        if not best or _idle(records, plan.patience):
            break
    if plan.polishes and best:
        judge(climb(problem, anneal(problem, best, rng) if anneals else best, plan.steps, POLISH))
    return leaders
