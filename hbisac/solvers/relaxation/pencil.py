"""A Hermitian matrix that is linear in real unknowns, and the traces that Newton's method needs."""

from typing import NamedTuple

import numpy as np

from hbisac._util.linalg import Array, herm


class Pencil(NamedTuple):
    r""":math:`D(x) = \sum_r (Sx)_rB_r`. The first N of the :math:`B_r` are :math:`e_ne_n^T`.

    Those are never formed, so a price for each antenna adds little work. Derivatives are in
    :math:`Sx`.
    """

    dense: Array  #: (k, N, N), the other B
    mix: Array  #: (N + k, m), S

    def at(self, x: Array) -> Array:
        """:math:`D(x)`."""
        diagonal, rest = np.split(self.mix @ x, [self.dense.shape[-1]])
        return np.diag(diagonal) + np.tensordot(rest, self.dense, 1)

    def seen(self, v: Array) -> Array:
        """:math:`V_k^HB_rV_k`, (N + k, K, S, S), for directions (K, N, S)."""
        carriers, n, modes = v.shape
        turned = self.dense @ v.swapaxes(0, 1).reshape(n, -1)
        turned = turned.reshape(len(turned), n, carriers, modes).swapaxes(1, 2)
        return np.concatenate([np.einsum("kna,knb->nkab", v.conj(), v), herm(v) @ turned])

    def traces(self, p: Array) -> Array:
        r""":math:`\mathrm{tr}(B_rP)`, (N + k,)."""
        return np.r_[p.diagonal(), np.tensordot(self.dense, p.T, 2)].real

    def pair_traces(self, p: Array, z: Array) -> Array:
        r""":math:`\mathrm{Re}\,\mathrm{tr}(B_rPB_sZ)`, (N + k, N + k), for Hermitian P and Z."""
        both = p @ self.dense @ z
        mixed = both.diagonal(axis1=1, axis2=2)
        dense = self.dense.reshape(-1, p.size).conj() @ both.reshape(-1, p.size).T
        return np.block([[p * z.T, mixed.T], [mixed, dense]]).real
