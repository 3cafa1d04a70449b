"""Decibels in and out. Every function takes a number or an array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def from_db(decibels: ArrayLike) -> Any:
    """The power ratio :math:`10^{x/10}` of :math:`x` dB."""
    return 10.0 ** (np.asarray(decibels, dtype=float) / 10)


def to_db(ratio: ArrayLike) -> Any:
    r"""A power ratio in dB, :math:`10\log_{10} x`. Zero gives minus infinity."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(ratio)


def from_dbm(dbm: ArrayLike) -> Any:
    """Watts from dBm: 30 dBm is 1 W."""
    return from_db(np.asarray(dbm, dtype=float) - 30)


def to_dbm(watts: ArrayLike) -> Any:
    """dBm from watts: 1 W is 30 dBm."""
    return to_db(watts) + 30
