"""Files from instruments and other programs load rightly, or are called what they are."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import hbisac as hb
from tests.files.test_channels import ORDER, refused

INPUTS = Path(__file__).parents[1] / "data" / "inputs"
PAIR = (INPUTS / "pair.s2p").read_text(encoding="utf-8")
# S12 and S21 differ, so a transpose shows.
S = np.array([[1, 2j], [3, 4j]]) / 10
VERSION_2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Number of Frequencies] 1\n"


def test_a_network_analysers_pair():
    channel = hb.load_channel(INPUTS / "pair.s2p")
    assert channel.shape == (3, 2, 2)
    assert_allclose(channel[:, 1, 0], [0.1j, 0.1, -0.1j], atol=1e-15)
    link = hb.load_channel(INPUTS / "pair.s2p", select={"rx": [1], "tx": [0]})
    assert_array_equal(link, channel[:, 1:, :1])


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.s2p", "# Hz S RI R 50\n1 .1 0 .3 0 0 .2 0 .4\n", S),
        ("a.S2P", "! 20 °C\r\n#\r\n1\t0,1 0 0,3 0 0,2 90 0,4 90 ! MA is the default\r\n", S),
        ("a.s2p", "# Hz S RI R 50\n2 .1 0 .3 0 0 .2 0 .4\n! noise\n1 .7 .64 69 .38\n", S),
        (
            "a.s3p",
            "# Hz S RI\n1 1 0 2 0 3 0\n4 0 5 0 6 0\n7 0 8 0 9 0\n",
            np.r_[1:10].reshape(3, 3),
        ),
        ("a.s1p", "# Hz Z RI R 50\n1 3 0\n", [[(3 - 1) / (3 + 1)]]),
        (
            "a.ts",
            f"{VERSION_2}[Two-Port Data Order] 12_21\n[Network Data]\n1 .1 0 0 .2 .3 0 0 .4\n[End]",
            S,
        ),
        (
            "a.txt",
            f"{VERSION_2}[Two-Port Data Order] 21_12\n[Matrix Format] Upper\n1 5 0 6 0 7 0\n",
            [[5, 6], [6, 7]],
        ),
    ],
    ids=range(7),
)
def test_touchstone_in_its_other_forms(tmp_path, name, content, expected):
    (tmp_path / name).write_bytes(content.encode("cp1252"))
    assert_allclose(hb.load_channel(tmp_path / name), [expected], atol=1e-11)


@pytest.mark.parametrize(
    ("name", "content", "match"),
    [
        ("a.txt", PAIR, "Touchstone.*number of ports.*s2p"),
        ("a.s2p", PAIR[:-12], "truncated"),
        ("a.s2p", "# GHz S DB R 50\n", "truncated"),
        ("a.s1p", PAIR, "truncated"),
        ("a.s4p", PAIR, "truncated"),
        ("a.ts", VERSION_2.replace("] 1", "] 2") + "1 1 0 2 0 3 0 4 0\n", "after 1 frequencies"),
        ("a.s2p", PAIR.replace("3.6", "3.3"), "do not rise"),
        ("a.s1p", "# Hz Y RI R 50\n1 1 0\n", "Y-parameters"),
    ],
    ids=range(8),
)
def test_touchstone_that_would_be_misread(tmp_path, name, content, match):
    (tmp_path / name).write_text(content)
    refused(match, tmp_path / name)


def test_magnitudes_are_warned_of_unless_they_are_meant():
    with pytest.warns(UserWarning, match="no phases.*real=True") as caught:
        hb.load_channel(INPUTS / "gains.csv")
    assert caught[0].filename == __file__
    expected = np.loadtxt(INPUTS / "gains.csv", delimiter=",")
    assert_array_equal(hb.load_channel(INPUTS / "gains.csv", real=True)[0], expected)


def test_unused_sub_carriers_are_left_out_by_the_list_in_the_refusal():
    path, used = INPUTS / "null_carriers.mat", [1, 2, 5, 6, 7]
    refused(r"select=\{'carrier': \[1, 2, 5, 6, 7\]\}", path, axes=ORDER)
    channel = hb.load_channel(path, axes=ORDER, select={"carrier": used})
    assert_array_equal(channel, scipy.io.loadmat(path)["csi"][used], strict=True)


@pytest.mark.parametrize("load", [hb.load_channel, hb.load_angles])
@pytest.mark.parametrize(
    ("name", "tool"), [("element.ffd", "HFSS"), ("element.ffs", "CST"), ("sector.msi", "Planet")]
)
def test_a_pattern_is_told_by_its_content(tmp_path, load, name, tool):
    content = (INPUTS / name).read_text(encoding="utf-8")
    for variant in (content, content.replace("Frequencies 1\nFrequency 2.8e10\n", "")):
        (tmp_path / "a.txt").write_text(variant.replace(" ", "\t"), newline="\r\n")
        with pytest.raises(hb.InputError, match=f"antenna's pattern from {tool}"):
            load(tmp_path / "a.txt")


def test_a_measured_response_is_no_channel(tmp_path):
    refused("against the angle.*array's response", INPUTS / "response.csv")
    for content in ("Theta [deg],a,b\n-5,1+2j,3j\n5,1j,2+1j\n", "# pan re im\n-5 1 2\n5 3 4\n"):
        (tmp_path / "a.csv").write_text(content)
        refused("against the angle", tmp_path / "a.csv")


def test_a_gap_in_the_middle_is_not_called_a_cut(tmp_path):
    (tmp_path / "h.csv").write_text("1j,2j\n3j,\n5j,6j\n")
    refused("Line 2 (?!.*cut off)", tmp_path / "h.csv")


def test_points_before_a_radar_are_called_positions():
    with pytest.raises(hb.InputError, match=r"1: 'x', 2: 'y' are positions.*np.arctan2\(y, x\)"):
        hb.load_angles(INPUTS / "points.csv")
