"""The fully connected receiver whose columns come from the DFT matrix: problem (P3)."""

import numpy as np

from hbisac._util.linalg import Array
from hbisac.model.wiring import dft_matrix


def scores(b: Array, rows: int = 1) -> Array:
    """What each column gathers, :math:`f_i^HBf_i`, shape (..., N_R), for ``b`` (..., N_R, N_R)."""
    f = dft_matrix(b.shape[-1], rows)
    return (f.conj() * (b @ f)).sum(axis=-2).real


def best_columns(b: Array, chains: int, rows: int = 1) -> Array:
    """The combiner :math:`W = F[:, q]`, (..., N_R, G), with the highest scores.

    The columns are orthogonal, so their scores add and no other subset does better. They come
    in the order of the DFT matrix.
    """
    chosen = np.sort(np.argsort(-scores(b, rows), axis=-1, kind="stable")[..., :chains], axis=-1)
    return dft_matrix(b.shape[-1], rows).T[chosen].swapaxes(-1, -2)
