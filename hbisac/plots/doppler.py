"""The range-Doppler map as a picture."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from hbisac._util.linalg import Array
from hbisac.errors import InputError
from hbisac.estimation.range_doppler import RangeDopplerMap
from hbisac.model import checks


def _ends(centres: Array) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2
    return centres[0] - half, centres[-1] + half


def range_doppler(
    echo_map: RangeDopplerMap,
    ax: Axes | None = None,
    *,
    top: float | None = None,
    show_legend: bool = True,
) -> Axes:
    """Draw a map from ``hb.range_doppler`` over range (m) and speed (m/s), in dB above the noise.

    The colours run from 0 dB to ``top``, which is by default the peak, but at least 15 dB. Give
    several panels one ``top``, and pass ``show_legend=False`` to leave out the colour bar. To look
    closer, set the limits of the axes that are returned.
    """
    checks.instance("echo_map", echo_map, RangeDopplerMap, "hb.range_doppler(...)")
    if 1 in echo_map.power.shape:
        raise InputError(
            f"echo_map.power has shape {echo_map.power.shape}, since one sub-carrier gives no "
            "range and one symbol no speed. Plot it as a line, against .ranges or .speeds."
        )
    decibels = 10 * np.log10(np.maximum(echo_map.power.T, 0.1))
    top = max(decibels.max(), 15) if top is None else checks.positive("top", top)
    if ax is None:
        _, ax = plt.subplots(figsize=(7.2, 3.8), layout="constrained")
    extent = (*_ends(echo_map.ranges), *_ends(echo_map.speeds))
    image = ax.imshow(decibels, extent=extent, origin="lower", aspect="auto", vmin=0, vmax=top)
    ax.set(xlabel="Range (m)", ylabel="Closing speed (m/s)")
    ax.grid(False)
    if show_legend:
        ax.figure.colorbar(image, ax=ax, label="Power over noise (dB)", extend="min", pad=0.02)
    return ax
