r"""Feasible point pursuit with successive convex approximation, for the analog precoder.

One step solves the paper's (P1-I-F), or (P2-I-F), around the point :math:`\bar v`:

.. math:: \max_{v,\ p, w \ge 0}\ 2\,\mathrm{Re}(\bar v^H\Upsilon_1 v)
    - \epsilon\,\mathbf 1^T(p + w)

subject to the power, the WMMSE bound on the rate, :math:`|v_m|^2 \le 1 + p_m` and
:math:`2\,\mathrm{Re}(\bar v_m^*v_m) - |\bar v_m|^2 \ge 1 - w_m`. The paper's :math:`t` and
:math:`r` are left out: they change nothing for :math:`\epsilon > 1`, and make the program
unbounded below 1.
All quantities are in the units of :class:`~hbisac.problem.Problem`.
"""

from typing import NamedTuple

import numpy as np

from hbisac._util.linalg import Array, abs2, herm, real_form, side_by_side, thin
from hbisac._util.optional import needing
from hbisac.paper.wmmse import minorant

with needing("cvxpy clarabel", "The paper's method"):
    import cvxpy as cp

    from hbisac.paper.convex import solved

# Every step is checked afterwards, so modest accuracy serves. QDLDL is the faster at this size.
SETTINGS = {
    "tol_gap_abs": 1e-5,
    "tol_gap_rel": 1e-5,
    "tol_feas": 1e-6,
    "direct_solve_method": "qdldl",
    "warm_start": False,
}


class Step(NamedTuple):
    """Where one convex program leads."""

    v_rf: Array  #: (N_T, F), of unit modulus only once the steps have stopped
    slack: float  #: the mean of p + w over the entries


def _padded(x: Array, rows: int) -> Array:
    return np.vstack([x, np.zeros((rows - len(x), x.shape[1]))])


def _stacked(x: Array) -> Array:
    return np.concatenate([x.real.ravel(), x.imag.ravel()])


class Subproblem:
    """The convex program of one step, compiled once with parameters.

    Its variable is the move :math:`d = v - \\bar v`, in real and imaginary parts, which keeps the
    constraints well scaled at any SNR.

    Args:
        h: The channels, (K, N_U, N_T).
        chains: The number F of transmit chains.
        rate: The target, in nats.
    """

    def __init__(self, h: Array, chains: int, rate: float) -> None:
        carriers, user_antennas, antennas = h.shape
        self._h, self._rate, size = h, rate, antennas * chains
        self._rows = min(size, carriers * min(chains, user_antennas + 1) ** 2)
        self._move = d = cp.Variable(2 * size)
        self._slack = slack = cp.Variable((2, size), nonneg=True)
        self._parameters = {
            "point": cp.Parameter(2 * size),
            "modulus": cp.Parameter(size),
            "gain": cp.Parameter(2 * size),
            "power_factor": cp.Parameter((2 * chains, 2 * chains)),
            "power_slope": cp.Parameter(2 * size),
            "power_room": cp.Parameter(),
            "rate_factor": cp.Parameter((2 * self._rows, 2 * size)),
            "rate_slope": cp.Parameter(2 * size),
            "rate_room": cp.Parameter(),
        }
        given = self._parameters
        p, w, v = slack[0], slack[1], given["point"] + d
        along = cp.multiply(given["point"], d)
        columns = cp.vstack([cp.reshape(x, (chains, antennas), "F") for x in (d[:size], d[size:])])
        constraints = [
            cp.sum_squares(given["power_factor"] @ columns) + given["power_slope"] @ d
            <= given["power_room"],
            cp.sum_squares(given["rate_factor"] @ d) - given["rate_slope"] @ d
            <= given["rate_room"],
            # |v|^2 <= 1 + p as one cone an entry, since (2 + p)^2 - p^2 = 4 (1 + p).
            cp.SOC(2 + p, cp.vstack([2 * v[:size], 2 * v[size:], p])),
            given["modulus"] + 2 * (along[:size] + along[size:]) >= 1 - w,
        ]
        self._program = cp.Problem(cp.Maximize(given["gain"] @ d - cp.sum(slack)), constraints)

    def step(self, a: Array, v_rf: Array, v_bb: Array, penalty: float) -> Step | None:
        r"""Refresh the WMMSE bound at ``v_rf``, and solve the program around it.

        Args:
            a: The sensing matrix, (N_T, N_T).
            v_rf: The point :math:`\bar v`, (N_T, F).
            v_bb: The digital precoders, (K, F, S), which stay fixed.
            penalty: The price of the *mean* slack, so :math:`\epsilon` is ``penalty`` over
                :math:`N_TF`. That makes one value mean the same for any array.

        Returns:
            The next point, or None if the convex solver failed.
        """
        total = thin(side_by_side(v_bb))
        r_bb = total @ herm(total)
        bound = minorant(self._h, v_rf, v_bb)
        values = {
            "point": _stacked(v_rf),
            "modulus": abs2(v_rf).ravel(),
            "gain": 2 * _stacked(a @ v_rf @ r_bb) * v_rf.size / penalty,
            "power_factor": real_form(_padded(total.T, len(total))),
            "power_slope": 2 * _stacked(v_rf @ r_bb),
            "power_room": 1 - abs2(v_rf @ total).sum(),
            "rate_factor": real_form(_padded(bound.factor, self._rows)),
            "rate_slope": 2 * _stacked(bound.slope),
            "rate_room": bound.value - self._rate,
        }
        for name, value in values.items():
            self._parameters[name].value = value
        if not solved(self._program, **SETTINGS):
            return None
        real, imag = np.reshape(self._move.value, (2, *v_rf.shape))
        return Step(v_rf + real + 1j * imag, float(np.sum(self._slack.value)) / v_rf.size)
