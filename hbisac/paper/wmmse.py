r"""The rate as the best of many concave quadratics: the weighted MMSE reformulation.

Channels ``h`` (..., N_U, N_T) are divided by the noise's standard deviation. ``beams``
(..., N_T, S) is :math:`Z = V_{RF}V_{BB}`. Rates are in nats.
"""

from typing import NamedTuple

import numpy as np

from hbisac._util.linalg import Array, herm, thin


def decoder(h: Array, beams: Array) -> Array:
    """The MMSE decoder :math:`Q = (I + HZZ^HH^H)^{-1}HZ`, shape (..., N_U, S)."""
    received = h @ beams
    return np.linalg.solve(np.eye(h.shape[-2]) + received @ herm(received), received)


def error_matrix(h: Array, beams: Array, q: Array) -> Array:
    """:math:`E = Q^HQ + (Q^HHZ - I)(Q^HHZ - I)^H` for any decoder, shape (..., S, S)."""
    miss = herm(q) @ h @ beams - np.eye(beams.shape[-1])
    return herm(q) @ q + miss @ herm(miss)


def weight(h: Array, beams: Array) -> Array:
    """The best weight :math:`U = E^{-1} = I + Z^HH^HHZ`, shape (..., S, S)."""
    received = h @ beams
    return np.eye(beams.shape[-1]) + herm(received) @ received


def surrogate(h: Array, beams: Array, q: Array, u: Array) -> Array:
    r""":math:`\xi = \ln|U| - \mathrm{tr}(UE) + S`: at most the rate, met by the best Q, U."""
    weighted = np.trace(u @ error_matrix(h, beams, q), axis1=-2, axis2=-1).real
    return np.linalg.slogdet(u)[1] - weighted + beams.shape[-1]


class Minorant(NamedTuple):
    r"""The mean of :math:`\xi` over the sub-carriers, after a step :math:`D` in :math:`V_{RF}`.

    It is ``value + 2 Re(slope^H d) - |factor @ d|^2``, where ``d = D.ravel()``.
    """

    value: float  #: the rate before the step
    slope: Array  #: (N_T F,)
    factor: Array  #: with N_T F columns


def minorant(h: Array, v_rf: Array, v_bb: Array) -> Minorant:
    """The concave quadratic in :math:`V_{RF}` that touches the rate from below at ``v_rf``.

    ``h`` is (K, N_U, N_T) and ``v_bb`` is (K, F, S).
    """
    beams = v_rf @ v_bb
    q, u = decoder(h, beams), weight(h, beams)
    slope = (herm(h) @ q @ herm(v_bb)).mean(axis=0)
    # With U = C C^H, the quadratic part is the mean of |C^H Q^H H D V_BB|^2.
    left = herm(q @ np.linalg.cholesky(u)) @ h
    factor = np.einsum("kin,kfj->kijnf", left, v_bb).reshape(-1, v_rf.size) / np.sqrt(len(h))
    value = float(np.linalg.slogdet(u)[1].mean())
    return Minorant(value, slope.ravel(), herm(thin(herm(factor))))
