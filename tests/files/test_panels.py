"""The book's lines for Sionna RT, DeepMIMO and QuaDRiGa, on channels computed for known users."""

import re
from pathlib import Path
from types import SimpleNamespace as Holder

import numpy as np
import pytest
import scipy.io

import hbisac as hb
from tests.scenes import CAR

TESTS = Path(__file__).parents[1]
PAGE = (TESTS.parent / "book" / "channel_files.md").read_text(encoding="utf-8")
with np.load(TESTS / "data" / "panels.npz") as file:
    SAVED = dict(file)

# These hand back what the tools' own objects did. The page picks DeepMIMO's users 0, 40 and 900.
GRID = np.zeros((901, *SAVED["deepmimo"].shape[1:]), complex)
GRID[[0, 40, 900]] = SAVED["deepmimo"]
# The phases in degrees that quadriga-lib 0.12.2 gave for the same users. Its get_channels_spherical
# had one direct path of 500 m, from arrayant.generate("3gpp", M=2, N=4, freq=3e9, spacing=0.4).
QUADRIGA = [
    [102.1, 52.8, 179.7, 130.5, -102.7, -151.9, -25.1, -74.3],
    [-15.7, 9.3, -124.3, -99.3, 127.1, 152.1, 18.4, 43.4],
    [104.8, -162.7, 133.3, -134.1, 161.9, -105.6, -169.6, -77.0],
]
GIVEN = {
    "paths": Holder(cfr=lambda *_, **__: SAVED["sionna"]),
    "scene": Holder(tx_array=Holder(normalized_positions=SAVED["sionna_positions"])),
    "dataset": Holder(
        compute_channels=lambda: GRID,
        ch_params=Holder(bs_antenna=Holder(shape=np.array([4, 2]), spacing=0.4)),
    ),
    "num_rows": 2,
    "num_cols": 4,
    "vertical_spacing": 0.7,
    "horizontal_spacing": 0.5,
    "M": 2,
    "N": 4,
    "spacing": 0.4,
    "np": np,
    "hb": hb,
    "frequencies": None,
    "rx": hb.ULA(1),
    "prior": CAR.prior,
}


def run(*marks):
    """The scenario that comes of the page's blocks with these words in them."""
    names, blocks = dict(GIVEN), re.findall(r"(?ms)^```python\n(.*?)^```", PAGE)
    for mark in marks:
        (block,) = [block for block in blocks if mark in block]
        exec(block, names)
    return names["scenario"]


def seen(scenario):
    """Where the model says that a beam goes which is aimed by each user's channel, in degrees."""
    sky = np.stack(np.meshgrid(*[np.arange(-60.0, 61)] * 2), axis=-1).reshape(-1, 2)
    weights = np.ones((scenario.carriers, 1, 1))
    beams = (hb.Design(user.channel[0].conj().T, weights, np.eye(1)) for user in scenario.users)
    return np.array([sky[hb.received_power(scenario, x, np.radians(sky)).argmax()] for x in beams])


@pytest.mark.parametrize(
    "marks",
    [
        ("normalized_positions", "paths.cfr"),
        ("num_cols", "paths.cfr"),
        ("bs_antenna", "compute_channels"),
    ],
)
def test_each_user_is_seen_where_the_tool_had_it(marks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario, users = run(*marks), SAVED["users_deg"]
    np.testing.assert_array_equal(seen(scenario), users)
    np.testing.assert_array_equal(seen(scenario.replace(reciprocal=False)), -users)


@pytest.mark.parametrize("user", range(3))
def test_quadrigas_panel_goes_up_each_column(user, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scipy.io.savemat("h.mat", {"H": 1e-5 * np.exp(1j * np.radians(QUADRIGA[user]))})
    scenario, truth = run(":N, :M", '"snapshot"'), SAVED["users_deg"][user]
    np.testing.assert_array_equal(seen(scenario), [truth])
    assert np.abs(seen(scenario.replace(tx=hb.UPA(2, 4, 0.4))) - truth).max() > 10


def test_deepmimos_panel_is_a_upa(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = run("bs_antenna", "compute_channels").replace(tx=hb.UPA(2, 4, 0.4))
    np.testing.assert_array_equal(seen(scenario), SAVED["users_deg"])
