"""Water-filling over parallel channels, which lie along the last axis."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

# A channel this weak never gets power, and its logarithm and inverse are still finite.
WEAKEST = 1e-150


def waterfill(noise: ArrayLike, power: float) -> NDArray[np.float64]:
    r"""The powers :math:`p_i = (\beta - n_i)^+` that sum to ``power``.

    They maximise :math:`\sum_i \log(1 + p_i/n_i)`. Filling only the :math:`m` quietest channels
    gives the level :math:`(P + n_1 + \dots + n_m)/m`, and the true level is the lowest of these.

    Example:
        >>> waterfill([1, 4, 6, 3], 10)
        array([5., 2., 0., 3.])
    """
    floor = np.minimum(np.asarray(noise, dtype=float), 1 / WEAKEST)
    # Measured from the quietest channel, a small power is not lost beside a large noise.
    floor = floor - floor.min(axis=-1, keepdims=True)
    levels = (power + np.sort(floor, axis=-1).cumsum(axis=-1)) / np.arange(1, floor.shape[-1] + 1)
    return np.maximum(levels.min(axis=-1, keepdims=True) - floor, 0)


def fill(gains: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Water-fill unit power over gains (..., K, S): the powers, and the mean rate in nats."""
    noise = 1 / np.maximum(gains, WEAKEST).reshape(*gains.shape[:-2], -1)
    powers = waterfill(noise, 1.0).reshape(gains.shape)
    return powers, np.log1p(gains * powers * (gains > WEAKEST)).sum(axis=-1).mean(axis=-1)


def link_capacity(channel: ArrayLike, power: float, streams: int | None = None) -> float:
    """The capacity in bit/s/Hz of a channel (K, N_U, N_T) in unit noise, on so many streams."""
    gains = np.linalg.svd(np.asarray(channel), compute_uv=False)[:, :streams] ** 2
    return float(fill(gains * power)[1] / np.log(2))


def level_for_rate(gains: NDArray[np.float64], nats: float) -> NDArray[np.float64]:
    r"""The water level :math:`\beta` at which :math:`\sum_i (\ln \beta h_i)^+` equals ``nats``.

    With the :math:`m` strongest gains in use, :math:`m\ln\beta + \sum_{i\le m}\ln h_i` is the
    rate. Again the true level is the lowest over :math:`m`. Gains must be positive.
    """
    logs = np.log(np.sort(gains, axis=-1)[..., ::-1])
    levels = (nats - logs.cumsum(axis=-1)) / np.arange(1, gains.shape[-1] + 1)
    # A hopeless rate gives a vast level, but never an overflow.
    return np.exp(np.minimum(levels.min(axis=-1), 100.0))
