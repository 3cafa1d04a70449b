"""Maximise :math:`x^HMx` over unit-modulus :math:`x`, one element at a time, in closed form."""

import numpy as np

from hbisac._util.linalg import Array, phase
from hbisac._util.progress import tick
from hbisac.model.wiring import partial_combiner


def best_element(m: Array, x: Array, n: int) -> Array:
    r"""The best :math:`x_n` with the others fixed: the phase of :math:`\sum_{i\ne n}M_{ni}x_i`.

    ``m`` is Hermitian, (..., N, N), and ``x`` is (..., N). Where the sum is zero, it is 1.
    """
    others = np.arange(x.shape[-1]) != n
    return phase((m[..., n, :] * x * others).sum(axis=-1))


def sweep(m: Array, x: Array, rounds: int = 1) -> Array:
    """Update every element in turn, ``rounds`` times over. No update lowers :math:`x^HMx`."""
    x = x.astype(complex)
    for _ in range(rounds):
        tick()
        for n in range(x.shape[-1]):
            x[..., n] = best_element(m, x, n)
    return x


def sweep_receiver(b: Array, w_rf: Array, rounds: int = 1) -> Array:
    r"""Sweep a partially connected combiner (..., N_R, G) for the matrix :math:`B`.

    :math:`\mathrm{tr}(W^HBW) = \sum_i w_i^HB_{ii}w_i` splits into one problem for each chain, on
    its own diagonal block of :math:`B`.
    """
    *stack, antennas, chains = w_rf.shape
    size = antennas // chains
    blocks = np.einsum("...gigj->...gij", b.reshape(*b.shape[:-2], chains, size, chains, size))
    swept = sweep(blocks, w_rf.sum(axis=-1).reshape(*stack, chains, size), rounds)
    return partial_combiner(swept.reshape(*stack, antennas), chains)
