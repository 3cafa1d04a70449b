"""Proposition 1: two RF chains send any one beam exactly."""

import numpy as np

from hbisac._util.linalg import Array


def two_chains(beam: Array) -> tuple[Array, Array]:
    r"""A unit-modulus ``v_rf`` (N_T, 2) and a ``v_bb`` (2, 1) whose product is ``beam`` (N_T,).

    With :math:`c = \max_n|x_n|/2` and :math:`\cos\delta_n = |x_n|/2c`,

    .. math:: x_n = c\,e^{j(\arg x_n + \delta_n)} + c\,e^{j(\arg x_n - \delta_n)} .
    """
    peak = np.abs(beam).max()
    delta = np.arccos(np.abs(beam) / peak) if peak > 0 else np.zeros(len(beam))
    v_rf = np.exp(1j * (np.angle(beam)[:, None] + np.outer(delta, [1, -1])))
    return v_rf, np.full((2, 1), peak / 2, complex)


def spanning(beams: Array, chains: int) -> Array:
    """A unit-modulus ``v_rf`` (N_T, chains) whose range holds the S columns of ``beams``.

    It needs two chains a column. Any further chains get columns of the DFT matrix.
    """
    antennas = len(beams)
    pairs = np.hstack([two_chains(beam)[0] for beam in beams.T])
    spare = np.outer(np.arange(antennas), np.arange(chains - pairs.shape[1]))
    return np.hstack([pairs, np.exp(-2j * np.pi * spare / antennas)])
