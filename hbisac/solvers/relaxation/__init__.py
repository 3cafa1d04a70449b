r"""A ceiling on the information of every design: the relaxation, and the check of its dual.

Chain :math:`i` of a partially connected receiver gathers :math:`\mathrm{tr}(C_iX_i)`, where
:math:`X_i = (w_iw_i^H)^* \otimes R` has :math:`R` in every diagonal block. So whenever
:math:`\mathrm{blkdiag}_m(Y_{i,m}) \succeq C_i`, the information is at most :math:`\mathrm{tr}(AR)`
with :math:`A = \sum_{i,m}Y_{i,m}`, whatever the phases. The most that :math:`\mathrm{tr}(AR)` can
be is a digital stage, and its dual at any price is a ceiling. Everything is in the units of
:class:`~hbisac.problem.Problem`.
"""

from itertools import combinations
from math import comb

import numpy as np

from hbisac._util.linalg import Array, herm
from hbisac._util.progress import tick
from hbisac.model.wiring import dft_matrix
from hbisac.paper.duality import solve_dual
from hbisac.problem import Problem
from hbisac.solvers.relaxation.barrier import Barrier, Point, block_diagonal, water

#: Added to a ceiling, times the size of the numbers that it is a difference of.
ROUNDING = 1e-10
#: The ceiling also covers designs that miss the rate by this many nats, as rounding makes them.
RATE_SLACK = 1e-8
#: Antennas on one receive chain, M.
MOST_BLOCK = 32
#: G (M N_T²)³, the work of one Newton step in the chains.
MOST_CHAIN_WORK = 2**31
#: K N_T⁵, the work of one Newton step in the sub-carriers.
MOST_CARRIER_WORK = 2**27
#: Subsets of the DFT columns, times K, times the square of N_T or of 8 if that is more.
MOST_SUBSET_WORK = 2**20


def _rate(problem: Problem) -> float:
    return max(problem.rate - RATE_SLACK, 0.0)


def _streams(problem: Problem) -> int:
    return problem.hardware.tx_chains or problem.scenario.tx.antennas


def chain_matrices(problem: Problem, chains: int) -> Array:
    r""":math:`C_i`, (G, M N_T, M N_T), for ``chains`` receive chains of M antennas each.

    Block :math:`(m, n)` is :math:`\mathbb E[\dot M_m^H\dot M_n]/M`, for rows :math:`\dot M_m` of
    :math:`\dot M`. It comes from the :math:`A` of the four combiners :math:`e_m + j^ke_n`.
    """
    antennas, turns = problem.scenario.rx.antennas, 1j ** np.arange(4)
    rows = []
    for group in np.eye(antennas).reshape(chains, -1, antennas):
        for first in group:
            a = problem.transmit_matrix((first + turns[:, None, None] * group)[..., None])
            rows.append(np.hstack(list(np.tensordot(turns, a, 1))) / (4 * len(group)))
    c = np.reshape(rows, (chains, -1, rows[0].shape[1]))
    return (c + herm(c)) / 2


def ceiling(problem: Problem, a: Array, price: float = 0.0) -> float:
    r"""A number that :math:`\mathrm{tr}(AR)` cannot pass at full power, if the rate is met.

    It is :math:`\mu - \mathrm{cost}(\mu I - A)`, which holds at any price above the top eigenvalue.
    The cost allows no more streams than transmit chains. Two prices are tried: the digital
    stage's, and ``price``.
    """
    values, vectors = np.linalg.eigh(a)
    size, gaps, rate = np.abs(values).max(), values[-1] - values, _rate(problem)
    if not rate:
        return float(values[-1] + ROUNDING * size)
    h, unit = problem.channel @ vectors, max(gaps[0], 1e-6)
    margins = [unit * solve_dual(np.diag(1 - gaps / unit)[None], h[None], rate).margin[0]]
    if price > values[-1]:
        margins.append(price - values[-1])

    def dual(margin: float) -> float:
        gains = np.linalg.svd(h / np.sqrt(margin + gaps), compute_uv=False) ** 2
        cost = water(gains, rate, _streams(problem))[2]
        return float(values[-1] + margin - cost + ROUNDING * (size + margin + cost))

    return min(map(dual, margins))


def repaired(c: Array, y: Array) -> Array:
    r"""``y`` (G, M, N_T, N_T), shifted so that :math:`\mathrm{blkdiag}_m(Y_{i,m}) \succeq C_i`."""
    y = (y + herm(y)) / 2
    lack = np.linalg.eigvalsh(c - block_diagonal(y))[:, -1]
    lack += ROUNDING * (np.abs(y).max() + np.abs(c).max())
    return y + lack[:, None, None, None] * np.eye(y.shape[-1])


def certified(problem: Problem, c: Array, point: Point) -> float:
    """The ceiling that ``point`` proves. A poor point gives a high ceiling, never a wrong one."""
    if not all(np.abs(part).max() < 1e50 for part in point):
        return np.inf
    a, price = repaired(c, point.y).sum(axis=(0, 1)), float(point.prices.mean())
    if problem.hardware.tx_chains != 1:
        return ceiling(problem, a, price)
    # One chain sends the same power from every antenna, so prices that sum to zero cost nothing.
    rounding = ROUNDING * float(np.abs(point.prices).max())
    return ceiling(problem, a - np.diag(point.prices - price), price) + rounding


def relaxed(problem: Problem, c: Array) -> float:
    """The lowest ceiling found for the chain matrices ``c``."""
    h, rate, streams = problem.channel, _rate(problem), _streams(problem)
    barrier = Barrier(c, h, rate, h.shape[-1], streams == 1)
    point = barrier.solve()
    best = certified(problem, c, point)
    # A limit on streams puts kinks in the dual, where Newton may stall. So it comes second.
    if rate and 0 < best < np.inf and streams < min(h.shape[1:]):
        limited = Barrier(c, h, rate, streams, streams == 1)
        if barrier.streams_used(point) > streams:
            best = min(best, certified(problem, c, limited.solve()))
    return best


def enumerated(problem: Problem, chains: int) -> float:
    """The highest ceiling over all choices of ``chains`` columns of the receiver's DFT matrix."""
    antennas = problem.scenario.rx.antennas
    columns = dft_matrix(antennas, problem.wirings[1].rows).T / np.sqrt(antennas)
    each = np.array([problem.transmit_matrix(column[:, None]) for column in columns])
    a = np.array([each[list(q)].sum(axis=0) for q in combinations(range(antennas), chains)])
    tops, best = np.linalg.eigvalsh(a)[:, -1] * (1 + ROUNDING), -np.inf
    for index in np.argsort(-tops):
        # The rate can only lower a subset's information below its top eigenvalue.
        if tops[index] <= best:
            break
        best = max(best, ceiling(problem, a[index]))
        tick()
    return best


def _affordable(problem: Problem, chains: int, block: int) -> bool:
    n = problem.scenario.tx.antennas
    carriers = problem.scenario.carriers if problem.rate else 1
    return (
        block <= MOST_BLOCK
        and chains * (block * n**2) ** 3 <= MOST_CHAIN_WORK
        and carriers * n**5 <= MOST_CARRIER_WORK
    )


def most_information(problem: Problem) -> float:
    """The lowest ceiling that applies. If it is negative, no design meets the rate."""
    hardware, n, antennas = problem.hardware, *(side.antennas for side in problem.wirings)
    chains = hardware.rx_chains or antennas
    digital = problem.transmit_matrix(np.eye(antennas))
    ceilings = [ceiling(problem, digital)]
    partial = hardware.receiver == "partial" and chains < antennas
    if partial and _affordable(problem, chains, antennas // chains):
        ceilings.append(relaxed(problem, chain_matrices(problem, chains)))
    elif _streams(problem) < n and _affordable(problem, 1, 1):
        ceilings.append(relaxed(problem, digital[None]))
    if hardware.receiver == "dft" and chains < antennas:
        carriers = problem.scenario.carriers if problem.rate else 1
        if comb(antennas, chains) * carriers * max(n, 8) ** 2 <= MOST_SUBSET_WORK:
            ceilings.append(enumerated(problem, chains))
    return min(ceilings)
