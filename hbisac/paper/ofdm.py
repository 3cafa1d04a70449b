"""The digital stage as the paper poses it for OFDM: the convex program (P2-II), in cvxpy.

The solvers use the closed form of :mod:`hbisac.paper.digital`, which has the same optimum.
"""

import numpy as np

from hbisac._util.linalg import Array, herm, orthonormal_basis, real_form
from hbisac._util.optional import needing
from hbisac.errors import SolverError
from hbisac.metrics.rate import rate
from hbisac.model.design import Design
from hbisac.model.hardware import Hardware
from hbisac.model.scenario import Scenario
from hbisac.paper.digital import RANK_TOLERANCE, digital_stage
from hbisac.problem import Problem
from hbisac.problem.support import EXACT

with needing("cvxpy clarabel", "The paper's method"):
    import cvxpy as cp

    from hbisac.paper.convex import solved


def digital_stage_convex(
    scenario: Scenario, v_rf: Array, w_rf: Array, min_rate: float = 0.0
) -> Design:
    r"""Maximise :math:`\sum_k \mathrm{tr}(AV_{RF}R_{BB,k}V_{RF}^H)` under the rate and the power.

    The arguments and errors are those of :func:`~hbisac.paper.digital.digital_stage`.

    Raises:
        SolverError: Clarabel failed, or its answer misses the rate.
    """
    problem = Problem(scenario, Hardware(), min_rate)
    problem.require("digital_stage_convex", EXACT)
    # Only for its checks of the input and of feasibility.
    given = digital_stage(scenario, v_rf, w_rf, min_rate)
    basis, to_chains = orthonormal_basis(given.v_rf, RANK_TOLERANCE)
    basis, to_chains = basis[:, basis.any(axis=0)], to_chains[:, basis.any(axis=0)]
    a = herm(basis) @ problem.transmit_matrix(orthonormal_basis(given.w_rf)[0]) @ basis
    # Each sub-carrier's share of the power is about 1, and each channel has at most F rows.
    h = np.linalg.qr(problem.channel @ basis, mode="r") / np.sqrt(scenario.carriers)

    # A Hermitian variable is written in its real form, twice the size, with twice the traces.
    size = 2 * basis.shape[1]
    x = [cp.Variable((size, size), PSD=True) for _ in h]
    total = sum(x) / (2 * len(h))
    constraints = [cp.trace(total) <= 1]
    if problem.rate > 0:
        rates = [
            cp.log_det(np.eye(len(g)) + g @ xk @ g.T) / 2
            for g, xk in zip(map(real_form, h), x, strict=True)
        ]
        constraints.append(sum(rates) / len(h) >= problem.rate + 1e-7)
    program = cp.Problem(cp.Maximize(cp.trace(real_form(a) @ total)), constraints)
    if not solved(program):
        raise SolverError(f"Clarabel did not solve (P2-II): {program.status}. Use digital_stage.")

    powers, directions = np.linalg.eigh(np.array([_complex_form(xk.value) for xk in x]))
    beams = directions * np.sqrt(np.maximum(powers, 0))[:, None, :]
    design = problem.design(given.v_rf, to_chains @ beams, given.w_rf)
    if rate(scenario, design) < problem.min_rate - 1e-6:
        raise SolverError("Clarabel's answer to (P2-II) misses the rate. Use digital_stage.")
    return design


def _complex_form(x: Array) -> Array:
    n = len(x) // 2
    return (x[:n, :n] + x[n:, n:] + 1j * (x[n:, :n] - x[:n, n:])) / 2
