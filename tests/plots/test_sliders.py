import base64
import html
import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from PIL import Image

import hbisac as hb
from hbisac import plots

VALUES = np.linspace(0, 1, 6)


def grey(level):
    """A figure whose every pixel tells which value drew it."""
    return plt.figure(figsize=(1, 1), facecolor=str(level))


def level(data):
    return Image.open(io.BytesIO(data)).convert("L").getpixel((5, 5)) / 255


def shown(tag):
    """The level and the alternative text of a live picture."""
    data, alt = re.fullmatch(r'<img src=".+?,(.+?)".* alt="(.+?)".*>', tag).groups()
    return level(base64.b64decode(data)), html.unescape(alt)


def slider(draw=grey, values=VALUES, **options):
    return plots.slider(draw, values, **{"label": "Level", "alt": "A grey square.", **options})


def test_frames_hold_every_value_in_order_and_show_the_start(monkeypatch):
    monkeypatch.setenv("HBISAC_SLIDERS", "frames")
    page = slider(start=0.6)._repr_html_()
    frames = re.findall(r'<img src="data:image/webp;base64,([^"]+)"([^>]*)>', page)
    assert [level(base64.b64decode(data)) for data, _ in frames] == pytest.approx(VALUES, abs=0.01)
    assert [i for i, (_, rest) in enumerate(frames) if not rest.endswith("hidden")] == [3]
    assert 'max="5" value="3"' in page
    assert " id=" not in page
    assert not plt.get_fignums()


def test_words_are_escaped_on_the_page(monkeypatch):
    monkeypatch.setenv("HBISAC_SLIDERS", "frames")
    page = slider(label="a<b", alt='"grey"', fmt="<{:.1f}>")._repr_html_()
    assert 'alt="&quot;grey&quot; (a&lt;b: &lt;0.2&gt;)"' in page


def test_a_still_shows_the_start_and_draws_the_ends(monkeypatch):
    monkeypatch.setenv("HBISAC_SLIDERS", "still")
    drawn = []
    still = slider(lambda value: drawn.append(value) or grey(value), start=0.4)
    assert drawn == pytest.approx([0, 0.4, 1])
    assert level(still._repr_png_()[0]) == pytest.approx(0.4, abs=0.01)
    assert still._repr_html_() is None


def test_a_widget_redraws_its_own_picture_only(monkeypatch):
    monkeypatch.setenv("HBISAC_SLIDERS", "widgets")
    (picture, control), (other, _) = slider().children, slider().children
    control.value = 4
    assert shown(picture.value) == (pytest.approx(0.8, abs=0.01), "A grey square. (Level: 0.8)")
    assert shown(other.value) == (0, "A grey square. (Level: 0)")


def test_a_saved_widget_keeps_its_first_frame(monkeypatch):
    monkeypatch.setenv("HBISAC_SLIDERS", "widgets")
    saved, _ = DisplayFormatter().format(slider(start=0.4, alt='"Grey"'))
    assert "application/vnd.jupyter.widget-view+json" in saved
    assert saved["text/plain"] == '"Grey" (Level: 0.4)'
    assert shown(saved["text/html"]) == (pytest.approx(0.4, abs=0.01), saved["text/plain"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": 0.5}, "start=0.5"),
        ({"values": [1e-14, 1e-13], "start": 1e-12}, "start=1e-12"),
        ({"values": [1]}, "at least two"),
        ({"alt": " "}, "alt="),
        ({"draw": lambda value: None}, "return fig"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(hb.InputError, match=message):
        slider(**options)
