r"""A likeness of the landscape that costs a fifteenth as much, for a long search of one precoder.

The combiner stays put. So does the margin :math:`t` in the price :math:`\mu = \lambda_1 + t`, and
one water-filling replaces the search for a root. Both were at their best for the design that was
sketched, so holding them errs only to second order. The channel and :math:`A` are seen through the
few directions that they span, on fewer sub-carriers, in single precision.
"""

from typing import NamedTuple

import numpy as np

from hbisac.linalg import Array, herm
from hbisac.solvers.gradient.multistart import Runner
from hbisac.solvers.lbfgs import Slope
from hbisac.solvers.phases import FLOOR, flat, phase_gradient, whitener
from hbisac.solvers.problem import Problem
from hbisac.waterfilling import level_for_rate

#: A direction is left out below this share of the top singular value, or eigenvalue of A.
FAINT = 1e-3
#: Every other sub-carrier is left out while the value moves by less than this, relatively.
FAITHFUL = 2e-3
#: The least margin, as a share of the price, that single precision can bear.
LEAST_MARGIN = 1e-3


def precoders(x: Array, antennas: int) -> Array:
    """The matrices (B, N_T, F) with the phases ``x`` (B, n), in single precision."""
    x = x.astype(np.float32).reshape(len(x), antennas, -1)
    return np.cos(x) + 1j * np.sin(x)  # several times quicker than exp


class Sketch(NamedTuple):
    r"""The dual value :math:`\mu - \sum_{k,i}(\beta - 1/h_{k,i})^+` over the transmit phases."""

    span: Array  #: (D, N_T), orthonormal rows that span the channel's
    channel: Array  #: (K, N_U, D), in those rows
    root: Array  #: (E, N_T), with A = root^H root
    rate: float  #: in nats a sub-carrier
    margin: float  #: t

    @property
    def antennas(self) -> int:
        """N_T."""
        return int(self.span.shape[1])

    def __call__(self, x: Array, _rows: Array | None = None) -> Slope:
        """The value at the phases ``x`` (B, n), and its gradient by Danskin's theorem."""
        v_rf, h = precoders(x, self.antennas), self.channel.reshape(-1, len(self.span))
        # Good columns can be nearly alike, and their Gram matrix needs double precision.
        change, lit = whitener(v_rf.astype(complex)).astype(np.complex64), self.root @ v_rf
        values, vectors = np.linalg.eigh(herm(lit @ change) @ (lit @ change))
        change, price = change @ vectors, values[:, -1] + self.margin
        white = change / np.sqrt(price[:, None] - values)[:, None]

        seen = h @ (self.span @ v_rf @ white)
        spent, pull = self._fill(seen)
        streams = white @ (herm(seen) @ pull) @ herm(white)
        # What the streams leave of the budget goes to the top eigenvector. It may be negative.
        spare = 1 - flat(v_rf.conj() * (v_rf @ streams)).sum(axis=1).real
        top = spare[:, None, None] * change[..., -1:] @ herm(change[..., -1:])
        cost = price[:, None, None] * streams + values[:, -1:, None] * top
        slope = herm(self.span) @ (herm(h) @ pull @ herm(white))
        slope += herm(self.root) @ (lit @ (streams + top)) - v_rf @ cost

        load = np.abs(cost.diagonal(axis1=1, axis2=2))
        load += FLOOR * load.mean(axis=1, keepdims=True)
        curvature = np.tile(2 * load, v_rf.shape[1])
        return Slope(price - spent, flat(phase_gradient(v_rf, slope)), curvature)

    def _fill(self, seen: Array) -> tuple[Array, Array]:
        """The least power that meets the rate on ``seen`` (B, K N_U, F), and minus its slope."""
        h = seen.reshape(len(seen), len(self.channel), -1, seen.shape[-1])
        gains, left = np.linalg.eigh(h @ herm(h))
        # With more antennas at the user than chains, the other modes are only rounding.
        gains, left = np.maximum(gains[..., -h.shape[-1] :], 1e-20), left[..., -h.shape[-1] :]
        level = level_for_rate(flat(gains).astype(float), self.rate * h.shape[1])
        water = np.maximum(level[:, None, None] - 1 / gains, 0)
        pull = left * (water / gains).astype(np.float32)[..., None, :] @ (herm(left) @ h)
        return flat(water).sum(axis=1), pull.reshape(seen.shape)


def sketch(problem: Problem, design: Runner) -> Sketch:
    """The likeness that has the combiner and the margin of ``design``."""
    a = problem.transmit_matrix(design.w_rf @ whitener(design.w_rf))
    values, vectors = np.linalg.eigh(a)
    root = herm(vectors * np.sqrt(np.maximum(values, 0)))[values >= FAINT * values[-1]]
    _, singular, right = np.linalg.svd(problem.channel.reshape(-1, len(a)), full_matrices=False)
    span = right[singular >= FAINT * singular[0]]
    top = np.linalg.norm(root @ design.v_rf @ whitener(design.v_rf), 2) ** 2
    margin = float(max(design.price - top, LEAST_MARGIN * design.price))

    def thinned(stride: int, first: int = 0) -> Sketch:
        h = problem.channel[first::stride] @ herm(span)
        h *= np.sqrt(len(h) / len(problem.channel))  # those that are left get all the power
        single = (matrix.astype(np.complex64) for matrix in (span, h, root))
        return Sketch(next(single), next(single), next(single), problem.rate, margin)

    x, stride = flat(np.angle(design.v_rf[None])), 1
    whole = thinned(1)(x).value[0]
    while 2 * stride <= len(problem.channel):
        # One comb of sub-carriers can match by luck, but not all of them.
        combs = np.array([thinned(2 * stride, first)(x).value[0] for first in range(2 * stride)])
        if np.abs(combs - whole).max() > FAITHFUL * abs(whole):
            break
        stride *= 2
    return thinned(stride)
