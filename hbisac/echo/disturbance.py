r"""All that the receive chains hear beside the target: the antennas' noise, through the combiner.

Its covariance is :math:`D = \sigma_S^2W^HW`. In an orthonormal basis :math:`U` of the combiner,
and in units of :math:`\sigma_S`, that is the identity. So an inner product under :math:`D^{-1}` is
a plain one there. Nothing else in the package computes with ``sensing_noise``.
"""

import numpy as np

from hbisac._util.linalg import Array, complex_normal, herm, orthonormal_basis
from hbisac.model.design import Design
from hbisac.model.scenario import Scenario, check_one


def echo_scale(scenario: Scenario) -> float:
    r"""The factor :math:`2L\gamma/\sigma_S^2` before the echo's information, per watt."""
    check_one(scenario, "echo_scale", target=True)
    return 2 * scenario.symbols * scenario.echo_gain / scenario.sensing_noise


def amplitude(scenario: Scenario) -> float:
    r""":math:`\sqrt{\gamma/\sigma_S^2}`, which turns a sent signal into an echo in unit noise."""
    check_one(scenario, "amplitude", target=True)
    return float(np.sqrt(scenario.echo_gain / scenario.sensing_noise))


def whitened_combiner(scenario: Scenario, design: Design) -> Array:
    r""":math:`WD^{-1/2}`, (N_R, G): a combiner with the same range, which leaves unit noise."""
    return orthonormal_basis(design.w_rf)[0] / np.sqrt(scenario.sensing_noise)


def whiten(scenario: Scenario, w_rf: Array, received: Array) -> tuple[Array, Array]:
    """The basis :math:`U`, and the chains' outputs (..., G, L) in it and in unit noise."""
    basis, change = orthonormal_basis(w_rf)
    return basis, herm(change) @ received / np.sqrt(scenario.sensing_noise)


def draw(scenario: Scenario, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """The disturbance at the receive antennas, (..., N_R, L), in √W."""
    return np.sqrt(scenario.sensing_noise) * complex_normal(rng, shape)
