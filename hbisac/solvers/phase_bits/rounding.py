"""Many ways to round an analog matrix to the grid, for a local search to start from."""

import numpy as np

from hbisac._util.linalg import Array, complex_normal, herm, orthonormal_basis
from hbisac.model.phases import quantise, random_phases
from hbisac.model.wiring import FullyConnected, Wiring
from hbisac.solvers.search.factor import refit


def _turned(x: Array, count: int, bits: int, rng: np.random.Generator) -> Array:
    """Roundings (B, N, F) of ``x``, each column turned by its own phase. Zeros stay zero."""
    return quantise(x * random_phases(rng, (count, 1, x.shape[-1])), bits) * (x != 0)


def mixed_roundings(
    x: Array, target: Array, count: int, bits: int, rng: np.random.Generator
) -> Array:
    """Roundings (B, N, F) of ``x`` for ``target``. Only its range matters, so columns may mix."""
    third, chains = count // 3, x.shape[-1]
    rounded = _turned(x, count, bits, rng)
    rounded[:third] = quantise(x @ complex_normal(rng, (third, chains, chains)), bits)
    rounded[: 2 * third] = refit(rounded[: 2 * third], target / np.linalg.norm(target), bits)
    # A coarse rounding may repeat a column, which wastes a chain. Flipping a sign mends that.
    for _ in range(20):
        new = np.abs(np.diagonal(np.linalg.qr(rounded, "r"), axis1=-2, axis2=-1))
        stack, column = np.nonzero(new < 1e-6)
        if not len(stack):
            break
        rounded[stack, rng.integers(len(x), size=len(stack)), column] *= -1
    return rounded


def roundings(
    side: Wiring, x: Array, b: Array, count: int, bits: int, rng: np.random.Generator
) -> Array:
    """Matrices on the grid that gather about as much of ``b`` (N, N) as ``x`` (N, C) does."""
    if not side.tunes:
        return np.broadcast_to(x, (count, *x.shape))
    if isinstance(side, FullyConnected):
        basis = orthonormal_basis(x)[0]
        values, vectors = np.linalg.eigh(herm(basis) @ b @ basis)
        target = basis @ vectors * np.sqrt(np.maximum(values, 1e-30))
        return mixed_roundings(x, target, count, bits, rng)
    # Sub-connected chains add what they gather, so each takes its own best turn.
    tries = _turned(x, 16, bits, rng)
    ranking = np.argsort(-(tries.conj() * (b @ tries)).sum(axis=1).real, axis=0)
    choice = ranking[np.where(np.arange(count) % 4, 0, rng.integers(16, size=count))]
    return np.take_along_axis(tries, choice[:, None], axis=0)
