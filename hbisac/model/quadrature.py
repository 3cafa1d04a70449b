"""Rules that average over a Gaussian mixture: a uniform grid on each component."""

import numpy as np
from scipy.special import softmax

from hbisac._util.linalg import Array
from hbisac.errors import InputError

MOST_NODES = 2**19


def lattice(steps: Array, reach: float) -> Array:
    """The points (Q, D) of a grid with these ``steps`` (D,) over a ball of radius ``reach``."""
    axes = [step * np.arange(-np.ceil(reach / step), np.ceil(reach / step) + 1) for step in steps]
    z = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(steps))
    return z[np.linalg.norm(z, axis=1) < reach + steps.max()]


def count(steps: Array, reach: float) -> float:
    """About how many points the lattices with ``steps`` (I, D) have in all."""
    return float(np.prod(2 * reach / steps, axis=1).sum() * (np.pi / 4) ** (steps.shape[1] - 1))


def rule(
    means: Array, roots: Array, weights: Array, steps: Array, reach: float
) -> tuple[Array, Array]:
    """Nodes (Q, D) and weights (Q,), by the trapezoid rule in each component's own deviations.

    Args:
        means: (I, D).
        roots: Square roots of the covariances, (I, D, D).
        weights: (I,).
        steps: In deviations along each column of the root, (I, D).
        reach: In deviations.
    """
    if (size := count(steps, reach)) > MOST_NODES:
        raise InputError(
            f"This prior and these arrays need {size:,.0f} quadrature nodes, past the limit of "
            f"{MOST_NODES:,}. Use fewer components, fewer antennas or a smaller spacing."
        )
    grids = [lattice(step, reach) for step in steps]
    nodes = [mean + z @ root.T for mean, root, z in zip(means, roots, grids, strict=True)]
    masses = [p * softmax(-(z**2).sum(axis=1) / 2) for p, z in zip(weights, grids, strict=True)]
    return np.concatenate(nodes), np.concatenate(masses)
