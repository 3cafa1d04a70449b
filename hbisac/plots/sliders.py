"""One drawing function as a live widget, as frames on a static page, or as a still in print."""

import base64
import html
import importlib.util
import io
import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from hbisac._util.screens import in_notebook
from hbisac.errors import InputError

_MODES = ("widgets", "frames", "still")
_SHARPNESS = 1.6  # image pixels to one pixel of the page
_PAGE_DPI = 100

# The handler reaches only into its own slider, so a page may hold any number of them.
_ON_INPUT = (
    "const frames=this.closest('.hb-slider').querySelectorAll('img');"
    "frames.forEach((frame,i)=>{frame.hidden=i!=this.value});"
    "const text=frames[this.value].dataset.value;"
    "this.nextElementSibling.textContent=text;this.setAttribute('aria-valuetext',text)"
)


def _render(draw: Callable[[Any], Figure], value: Any) -> Image.Image:
    """The figure for one value, closed so that a notebook does not show it a second time."""
    figure = draw(value)
    if not isinstance(figure, Figure):
        raise InputError(f"draw({value!r}) returned {figure!r}; end it with `return fig`.")
    plt.close(figure)
    figure.set_dpi(_SHARPNESS * _PAGE_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))


def _encode(image: Image.Image, kind: str) -> bytes:
    buffer = io.BytesIO()
    options = {"lossless": True, "method": 1, "quality": 25} if kind == "webp" else {}
    image.convert("RGB").save(buffer, kind, **options)
    return buffer.getvalue()


def _base64(image: Image.Image, kind: str) -> str:
    return base64.b64encode(_encode(image, kind)).decode("ascii")


def _page_width(image: Image.Image) -> int:
    return round(image.width / _SHARPNESS)


@dataclass(frozen=True, repr=False)
class Picture:
    """A slider with no kernel behind it: a still, and for a browser every frame as well."""

    alt: str
    still: Image.Image
    page: str | None = None

    def __repr__(self) -> str:
        return self.alt

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        return _encode(self.still, "png"), {"width": _page_width(self.still)}

    def _repr_html_(self) -> str | None:
        return self.page


def _page(images: list[Image.Image], texts: list[str], first: int, label: str, alt: str) -> str:
    """A range input over the frames, which are part of the page."""
    label, alt, texts = html.escape(label), html.escape(alt), [html.escape(t) for t in texts]
    frames = "".join(
        f'<img src="data:image/webp;base64,{_base64(image, "webp")}" width="{_page_width(image)}" '
        f'alt="{alt} ({label}: {text})" data-value="{text}"{"" if i == first else " hidden"}>'
        for i, (image, text) in enumerate(zip(images, texts, strict=True))
    )
    return (
        f'<div class="hb-slider" style="text-align:center">{frames}'
        '<label style="display:flex;flex-wrap:wrap;gap:.2em .8em;align-items:center;'
        f'justify-content:center;margin:.4em 0"><span>{label}</span>'
        f'<input type="range" min="0" max="{len(images) - 1}" value="{first}" autocomplete="off" '
        f'aria-label="{label}" aria-valuetext="{texts[first]}" style="flex:0 1 18em" '
        f'oninput="{html.escape(_ON_INPUT)}">'
        f'<output style="min-width:{max(map(len, texts)) + 1}ch;text-align:left">'
        f"{texts[first]}</output></label></div>"
    )


def _widget(frame: Callable[[int], Picture], texts: list[str], first: int, label: str) -> Any:
    """An ipywidgets slider that draws each frame when it is asked for."""
    import ipywidgets

    def tag(shown: Picture) -> str:  # ipywidgets.Image has no alternative text
        return (
            f'<img src="data:image/png;base64,{_base64(shown.still, "png")}" '
            f'width="{_page_width(shown.still)}" alt="{html.escape(shown.alt)}" '
            f'style="max-width:100%;aspect-ratio:{shown.still.width}/{shown.still.height}">'
        )

    start = frame(first)
    picture = ipywidgets.HTML(tag(start))
    control = ipywidgets.SelectionSlider(
        options=[(text, index) for index, text in enumerate(texts)],
        value=first,
        description=label,
        continuous_update=False,
        style={"description_width": "initial"},
        layout={"width": "36em", "max_width": "95%"},
    )

    def redraw(change: dict[str, Any]) -> None:
        picture.value = tag(frame(change["new"]))

    control.observe(redraw, names="value")

    class Slider(ipywidgets.VBox):
        def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
            """A saved notebook has no kernel behind its widgets, so it keeps a frame too."""
            still = {"text/plain": start.alt, "text/html": tag(start)}
            return super()._repr_mimebundle_(**options) | still

    return Slider([picture, control])


def _mode() -> str:
    live = in_notebook() and importlib.util.find_spec("ipywidgets") is not None
    mode = os.environ.get("HBISAC_SLIDERS", "widgets" if live else "frames")
    if mode not in _MODES:
        raise InputError(f"HBISAC_SLIDERS={mode!r} is not known; set it to one of {_MODES}.")
    return mode


def _position(values: list[Any], start: Any) -> int:
    for index, value in enumerate(values):
        numbers = isinstance(value, Real) and isinstance(start, Real)
        if math.isclose(value, start, abs_tol=1e-300) if numbers else value == start:
            return index
    raise InputError(f"start={start!r} is not among the values; choose one of {values}.")


def _readout(value: Any, fmt: str | Callable[[Any], str] | None) -> str:
    if fmt is None:
        return f"{value:.4g}" if isinstance(value, float) else str(value)
    if isinstance(fmt, str):
        return fmt.format(value) if "{" in fmt else format(value, fmt)
    return fmt(value)


def slider(
    draw: Callable[[Any], Figure],
    values: Iterable[Any],
    *,
    label: str,
    alt: str,
    start: Any = None,
    fmt: str | Callable[[Any], str] | None = None,
) -> Any:
    """A figure with a slider under it, to show as the last expression of a cell.

    ``draw(value)`` returns a new figure for one of ``values``. The slider opens at the value
    ``start``, or at the first. ``label`` names it, ``alt`` describes the picture to a reader who
    cannot see it, and ``fmt`` writes a value: ``".1f"``, ``"{:.1f} dB"`` or a function.

    In Jupyter with ipywidgets installed, the slider is live. Elsewhere every frame is drawn at
    once, and the result needs no kernel. The environment variable ``HBISAC_SLIDERS`` overrides
    the choice with "widgets", "frames" or "still". A still shows ``start``, and draws both ends
    too, so that a fault there raises.
    """
    steps = list(values)
    if len(steps) < 2:
        raise InputError(f"values={steps} leaves nothing to slide over; give at least two.")
    if not alt.strip():
        raise InputError(f"alt={alt!r} is empty; say in a sentence what the picture shows.")
    first = 0 if start is None else _position(steps, start)
    texts = [_readout(value, fmt) for value in steps]
    mode = _mode()
    alts = [f"{alt} ({label}: {text})" for text in texts]
    if mode == "widgets":
        return _widget(lambda i: Picture(alts[i], _render(draw, steps[i])), texts, first, label)
    shown = range(len(steps)) if mode == "frames" else sorted({0, first, len(steps) - 1})
    images = {index: _render(draw, steps[index]) for index in shown}
    page = _page(list(images.values()), texts, first, label, alt) if mode == "frames" else None
    return Picture(alts[first], images[first], page)
