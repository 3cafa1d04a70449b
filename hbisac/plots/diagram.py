"""A drawing of the base station, its user and its target."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch, Polygon
from numpy.typing import ArrayLike

from hbisac._util.linalg import Array
from hbisac.model.priors import GaussianMixture
from hbisac.plots.figures import check_azimuth
from hbisac.plots.styles import COLOURS, style

Point = tuple[float, float]

_SEND, _ECHO, _USER, _INK = COLOURS[0], COLOURS[1], COLOURS[2], COLOURS[6]
_GREY = "#5F6975"

# The canvas has 20 units to the inch. These are the columns that both sides share.
_CHAIN, _NETWORK, _ANTENNA = 32.0, 40.0, 73.0
_ORIGIN, _ARC = (82.0, 50.0), 44.0


def _text(ax: Axes, x: float, y: float, words: str, colour: str = _INK, **options: Any) -> None:
    settings: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9, **options}
    ax.text(x, y, words, color=colour, zorder=6, **settings)


def _wire(ax: Axes, x: ArrayLike, y: ArrayLike, colour: str, width: float = 1.0) -> None:
    ax.plot(x, y, color=colour, linewidth=width, zorder=2)


def _box(ax: Axes, centre: Point, size: Point, colour: str, words: str = "") -> None:
    corner = (centre[0] - size[0] / 2, centre[1] - size[1] / 2)
    for fill in ("white", to_rgba(colour, 0.12)):
        shape = "round,pad=0,rounding_size=1"
        ax.add_patch(FancyBboxPatch(corner, *size, shape, fc=fill, ec=colour, lw=1, zorder=3))
    _text(ax, *centre, words, linespacing=1.4)


def _arrow(ax: Axes, start: Point, end: Point, colour: str, **options: Any) -> None:
    settings: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "lw": 1.6, **options}
    ax.add_patch(FancyArrowPatch(start, end, color=colour, shrinkA=0, shrinkB=0, **settings))


def _shifters(ax: Axes, x: float, heights: Array, colour: str, radius: float) -> None:
    """Dials, each with its hand at another phase."""
    for y in heights:
        ax.add_patch(Circle((x, y), radius, fc="white", ec=colour, lw=0.8, zorder=4))
        hand = radius * np.exp(1.7j * y)
        ax.plot([x, x + hand.real], [y, y + hand.imag], color=colour, lw=0.8, zorder=5)


def _antennas(ax: Axes, start: float, heights: Array, colour: str) -> None:
    for y in heights:
        _wire(ax, [start, _ANTENNA], [y, y], colour)
        horn = [(_ANTENNA, y), (_ANTENNA + 2.4, y + 1.1), (_ANTENNA + 2.4, y - 1.1)]
        ax.add_patch(Polygon(horn, color=colour, lw=0))


def _adders(ax: Axes, x: float, heights: Array, colour: str) -> None:
    ax.plot(np.full(len(heights), x), heights, "o", color=colour, ms=6.5, mew=0, zorder=4)
    ax.plot(np.full(len(heights), x), heights, "+", color="white", ms=4, mew=0.9, zorder=5)


def _panel(ax: Axes, bottom: float, top: float, title: str, colour: str) -> None:
    shape = "round,pad=0,rounding_size=2"
    ax.add_patch(FancyBboxPatch((0.5, bottom), 77, top - bottom, shape, fc="#F4F6F8", lw=0))
    _text(ax, 3, top - 3.4, title, colour, ha="left", fontsize=10, weight="bold")


def _transmitter(ax: Axes) -> None:
    """Three chains, each wired to all eight antennas."""
    _panel(ax, 53, 105.5, "Transmitter", _SEND)
    middle = 80.0
    chains, antennas = middle + 11 * np.arange(-1, 2), middle + 5.7 * (np.arange(8) - 3.5)
    _text(ax, 2.6, middle + 2.4, r"$\mathbf{s}$", fontsize=10)
    _arrow(ax, (1.5, middle), (6, middle), _SEND, lw=1, mutation_scale=8)
    _box(ax, (14.5, middle), (17, 29), _SEND, "digital\nprecoder\n" r"$\mathbf{V}_\mathrm{BB}$")
    for index, y in enumerate(chains):
        _wire(ax, [20, _NETWORK], [y, y], _SEND)
        _box(ax, (_CHAIN, y), (9, 4.4), _SEND, "RF")
        ends = antennas + 1.8 * (index - 1)
        for end, antenna in zip(ends, antennas, strict=True):
            _wire(ax, [_NETWORK, 54, 65, 68.5], [y, end, end, antenna], _SEND, 0.5)
        _shifters(ax, 56.2 + 3.4 * index, ends, _SEND, 1.15)  # a column a chain, so none touch
    _adders(ax, 68.5, antennas, _SEND)
    _antennas(ax, 68.5, antennas, _SEND)
    _text(ax, _CHAIN - 2, 60, r"$N_\mathrm{RF,T}$ chains")
    _text(ax, 58.5, 55.0, r"analog precoder $\mathbf{V}_\mathrm{RF}$")


def _receiver(ax: Axes) -> None:
    """Six chains, each with two of the twelve antennas to itself."""
    _panel(ax, 0.5, 51, "Receiver", _ECHO)
    middle = 26.5
    antennas = middle + 3.4 * (np.arange(12) - 5.5)
    chains = antennas.reshape(6, 2).mean(axis=1)
    _text(ax, 2.8, middle + 3.2, r"$\hat\theta$", fontsize=10)
    _arrow(ax, (6, middle), (1.5, middle), _ECHO, lw=1, mutation_scale=8)
    _box(ax, (14.5, middle - 0.3), (17, 37), _ECHO, "digital\nestimator")
    for y, pair in zip(chains, antennas.reshape(6, 2), strict=True):
        _wire(ax, [20, 49], [y, y], _ECHO)
        _box(ax, (_CHAIN, y), (9, 4.4), _ECHO, "RF")
        for antenna in pair:
            _wire(ax, [49, 55], [y, antenna], _ECHO)
    _adders(ax, 49, chains, _ECHO)
    _shifters(ax, 62, antennas, _ECHO, 1.25)
    _antennas(ax, 55, antennas, _ECHO)
    _text(ax, _CHAIN - 5, 3.6, r"$N_\mathrm{RF,R}$ chains")
    _text(ax, 58.5, 3.6, r"analog combiner $\mathbf{W}_\mathrm{RF}$")


def _polar(radius: Any, theta: Any) -> tuple[Any, Any]:
    return _ORIGIN[0] + radius * np.cos(theta), _ORIGIN[1] + radius * np.sin(theta)


def _scene(ax: Axes, prior: GaussianMixture, user_angle: float) -> None:
    """The prior bent round an arc, the target under its peak, and the user."""
    grey = style("prior")["color"]
    theta = np.linspace(-1.2, 1.25, 500)
    density = prior.pdf(theta)
    rim = np.column_stack(_polar(_ARC + 15 * density / density.max(), theta))
    arc = np.column_stack(_polar(_ARC, theta))
    ax.add_patch(Polygon(np.vstack([rim, arc[::-1]]), fc=to_rgba(grey, 0.35), ec=grey, lw=0.8))
    _text(ax, 133, 6, r"prior $p_\Theta(\theta)$", _GREY)

    angle = float(theta[density.argmax()])
    target = _polar(_ARC, angle)
    for end in (_polar(60, 0), target):
        ax.plot(*zip(_ORIGIN, end, strict=True), color=_GREY, lw=0.7, dashes=(4, 3))
    _wire(ax, *_polar(10, np.linspace(angle, 0, 30)), _GREY, 0.8)
    _text(ax, *_polar(12.8, angle / 2), r"$\theta$", fontsize=10)
    _text(ax, 135, 47.3, "broadside", _GREY, fontsize=8.5)
    ax.plot(*target, "D", color=_INK, ms=9, mec="white", zorder=5)
    _wire(ax, [target[0], 127.5], [target[1], 25], _INK, 0.7)
    _text(ax, 128.5, 25.3, r"target, $\alpha$", ha="left", weight="bold")

    x, y = _polar(56, user_angle)
    _box(ax, (x, y), (7, 12), _USER)
    _box(ax, (x, y + 0.7), (5, 8.4), _USER)
    _text(ax, x, y + 9, "user", _USER, weight="bold")

    _arrow(ax, (79, 82), (x - 5, y + 1), _USER, connectionstyle="arc3,rad=-0.08")
    _text(ax, 97, 84, r"channel $\mathbf{H}$", _USER, rotation=-6)
    landing = (target[0] - 0.3, target[1] + 3)
    _arrow(ax, (79, 77), landing, _SEND, connectionstyle="arc3,rad=-0.25")
    _text(ax, 108, 62, r"$\mathbf{a}^H(\theta)$", _SEND, fontsize=10)
    _arrow(ax, (target[0] - 3, target[1]), (79, 25), _ECHO, connectionstyle="arc3,rad=-0.12")
    _text(ax, 93, 16.5, r"echo $\mathbf{b}(\theta)$", _ECHO, rotation=-7)


def system_diagram(prior: GaussianMixture, user_angle: float) -> Figure:
    """Draw the paper's set-up, with 3 transmit and 6 receive chains, and return the figure."""
    check_azimuth("system_diagram", prior.angles)
    figure = plt.figure(figsize=(7.2, 5.3), layout="none")
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, 144), ylim=(0, 106), aspect="equal")
    ax.set_axis_off()
    _transmitter(ax)
    _receiver(ax)
    _scene(ax, prior, user_angle)
    return figure
