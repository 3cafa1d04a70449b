"""The best digital precoders for given analog matrices: problems (P1-II) and (P2-II)."""

import numpy as np

from hbisac._util.linalg import Array, abs2, herm, orthonormal_basis
from hbisac._util.waterfilling import fill
from hbisac.errors import InfeasibleRateError, InputError
from hbisac.model import checks
from hbisac.model.design import Design, check_design
from hbisac.model.hardware import Hardware
from hbisac.model.scenario import Scenario
from hbisac.paper.duality import Market, exact_modes, solve_dual
from hbisac.problem import Problem
from hbisac.problem.support import EXACT

# Aim this many nats high, so that rounding does not leave the rate a hair short.
RATE_MARGIN = 1e-10
# Columns of V_RF that are dependent to this degree would need a V_BB too large to trust.
RANK_TOLERANCE = 1e-7


def sensing_beams(a: Array, h: Array) -> tuple[Array, float]:
    """The top eigenvector of ``a``, water-filled over the sub-carriers, and its rate in nats."""
    top = np.linalg.eigh(a)[1][:, -1:]
    powers, rate = fill(abs2(h @ top).sum(axis=-2))
    return top * np.sqrt(powers)[:, None, :], float(rate)


def capacity_beams(h: Array) -> tuple[Array, float]:
    """Plain water-filling over channels (K, N_U, F), and its rate in nats."""
    gains, directions = exact_modes(h)
    powers, rate = fill(gains)
    return _used(directions * np.sqrt(powers)[:, None, :]), float(rate)


def _used(beams: Array) -> Array:
    return beams[..., beams.any(axis=(0, 1))]


def best_beams(a: Array, h: Array, rate: float, price: float = 0.0) -> Array | None:
    r"""Beams (K, F, S) of unit power with the most :math:`\sum_k\mathrm{tr}(AX_k)` at the rate.

    ``a`` (F, F) and ``h`` (K, N_U, F) are in orthonormal coordinates and the units of
    :class:`~hbisac.problem.Problem`. None means that the rate is out of reach. A guess at
    the ``price`` of power saves a few steps.
    """
    beams, reached = sensing_beams(a, h)
    if reached >= rate:
        return beams
    beams, reached = capacity_beams(h)
    # The margin shrinks with a tiny rate, of which it would otherwise be a large part.
    margin = min(RATE_MARGIN, 1e-8 * rate + 1e-14)
    if reached < rate + 10 * margin:
        return beams if reached > rate - 10 * RATE_MARGIN else None
    market = Market(np.array([price]), np.array([np.inf])) if price > 0 else None
    dual = solve_dual(a[None], h[None], rate + margin, market=market)
    beams, spare = dual.filling.beams[0], dual.top[0]
    if abs2(spare).sum() > 1e-10:
        shared = np.broadcast_to(spare / np.sqrt(len(h)), (len(h), *spare.shape))
        left, singular, _ = np.linalg.svd(np.concatenate([beams, shared], -1), full_matrices=False)
        beams = left * (singular * (singular > 1e-13))[:, None, :]
    return _used(beams)


def best_v_bb(a: Array, h: Array, v_rf: Array, rate: float, price: float = 0.0) -> Array | None:
    """:func:`best_beams` within the range of ``v_rf``, as precoders (K, F, S).

    ``a`` (N_T, N_T) and ``h`` (K, N_U, N_T) are at the antennas. ``v_rf`` may lack rank.
    """
    basis, to_chains = orthonormal_basis(v_rf, RANK_TOLERANCE)
    used = basis.any(axis=0)
    basis, to_chains = basis[:, used], to_chains[:, used]
    beams = best_beams(herm(basis) @ a @ basis, h @ basis, rate, price)
    return None if beams is None else to_chains @ beams


def complete(problem: Problem, v_rf: Array, w_rf: Array, price: float = 0.0) -> Design | None:
    """The best design with these analog matrices, or None if they cannot meet the rate."""
    a = problem.transmit_matrix(orthonormal_basis(w_rf)[0])
    v_bb = best_v_bb(a, problem.channel, v_rf, problem.rate, price)
    return None if v_bb is None else problem.design(v_rf, v_bb, w_rf)


def analog_rate(problem: Problem, v_rf: Array) -> float:
    """The highest rate that ``v_rf`` allows, in bit/s/Hz."""
    basis = orthonormal_basis(v_rf, RANK_TOLERANCE)[0]
    return capacity_beams(problem.channel @ basis)[1] / float(np.log(2))


def digital_stage(scenario: Scenario, v_rf: Array, w_rf: Array, min_rate: float = 0.0) -> Design:
    """The design with the lowest PCRB among all that have these analog matrices.

    Args:
        scenario: Sensing only, narrowband or OFDM, with one target and at most one user.
        v_rf: The analog precoder, (N_T, F). It may be ill-conditioned or lack rank.
        w_rf: The analog combiner, (N_R, G).
        min_rate: The rate to meet, in bit/s/Hz.

    Raises:
        InfeasibleRateError: The rate is above the capacity of the channel seen through ``v_rf``.
    """
    problem = Problem(scenario, Hardware(), min_rate)
    problem.require("digital_stage", EXACT)
    v_rf = np.atleast_1d(checks.array("v_rf", v_rf))
    if not v_rf.any():
        raise InputError("v_rf is all zero, so it can send nothing. Give it a non-zero column.")
    blank = Design(v_rf, np.zeros((scenario.carriers, v_rf.shape[-1], 1)), w_rf)
    check_design(scenario, blank)
    design = complete(problem, blank.v_rf, blank.w_rf)
    if design is None:
        most = analog_rate(problem, blank.v_rf)
        raise InfeasibleRateError(problem.min_rate, most, most)
    return design
