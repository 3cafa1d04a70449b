"""A sound file is not blamed for a drive, an upload or a missing library."""

import errno
import importlib
import os
import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hbisac as hb
from hbisac.files import numpy_files
from tests.files.test_channels import WRITERS, H, refused
from tests.files.test_inputs import INPUTS
from tests.files.test_octave_formats import text

DEGREES = np.array([10.5, -20.0, 30.0])


def plain_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


def octave_text(path, variables):
    ((name, value),) = variables.items()
    if np.isrealobj(value):
        block = f"# name: {name}\n# type: matrix\n# rows: 1\n# columns: {len(value)}\n"
        block += " ".join(map(str, value)) + "\n"
    else:
        block = text(name, value)
    path.write_text("# Created by Octave 10.3.0\n" + block)


ARRAYS = WRITERS | {
    "a.npy": lambda path, variables: np.save(path, *variables.values()),
    "a.csv": lambda path, variables: np.savetxt(path, *variables.values(), delimiter=","),
    "a.h5": plain_hdf5,
    "a.txt": octave_text,
}
LOGS = ARRAYS | {
    "a.xlsx": lambda path, variables: pd.DataFrame(variables).to_excel(path, index=False),
    "a.json": lambda path, variables: pd.DataFrame(variables).to_json(path, orient="records"),
}


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def drive(tmp_path, monkeypatch):
    """A folder whose files cannot be mapped, like that of a notebook in a browser."""
    monkeypatch.setattr(np, "memmap", failing(errno.ENODEV))
    return tmp_path


@pytest.mark.parametrize("name", ARRAYS)
def test_a_channel_loads_without_a_map(drive, name):
    ARRAYS[name](drive / name, {"H": H})
    assert_array_equal(hb.load_channel(drive / name, select={"tx": [3, 1]})[0], H[:, [3, 1]])


@pytest.mark.parametrize("name", LOGS)
def test_angles_load_without_a_map(drive, name):
    LOGS[name](drive / name, {"bearing": DEGREES})
    assert_allclose(hb.load_angles(drive / name, unit="deg"), np.radians(DEGREES))


def test_touchstone_loads_without_a_map(drive):
    assert hb.load_channel(shutil.copy(INPUTS / "pair.s2p", drive))[1, 1, 0] == pytest.approx(0.1)


@pytest.mark.parametrize("name", ["version_3.mat", "version_3.npz"])
def test_a_design_is_saved_and_loaded_without_a_map(drive, name):
    result = hb.load_result(INPUTS.parent / "designs" / name)
    result.save(drive / name)
    assert hb.load_result(drive / name) == result


def test_a_cut_file_is_still_blamed_without_a_map(drive):
    np.save(path := drive / "h.npy", H)
    path.write_bytes(path.read_bytes()[:-8])
    refused("truncated", path)


def test_a_failing_drive_or_a_full_memory_is_named(tmp_path, monkeypatch):
    np.save(path := tmp_path / "h.npy", H)
    monkeypatch.setattr(numpy_files, "npy", failing(errno.EIO))
    refused("cannot be read: .*its drive", path)
    monkeypatch.setattr(numpy_files, "npy", lambda *_, **__: np.empty(2**58))
    refused("the memory ran out", path)


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [("a.h5", "h5py", "h5py"), ("v73.mat", "h5py", "h5py"), ("a.xlsx", "openpyxl", "openpyxl")],
)
def test_a_missing_reader_is_named(tmp_path, monkeypatch, name, module, package):
    LOGS[name](tmp_path / name, {"bearing": DEGREES})
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=f"%pip install {package}"):
        hb.load_angles(tmp_path / name, unit="deg")


def test_touchstone_without_scikit_rf(monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf.io", None)
    with pytest.raises(ImportError, match="Touchstone.*pip install scikit-rf"):
        hb.load_channel(INPUTS / "pair.s2p")


def test_the_papers_method_without_cvxpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.delitem(sys.modules, "hbisac.paper.fpp_sca", raising=False)
    with pytest.raises(ImportError, match="pip install cvxpy"):
        hb.optimize(hb.presets.narrowband(), hb.Hardware(3, 6), 4.5, method="alternating")
    monkeypatch.delitem(sys.modules, "hbisac.paper.ofdm", raising=False)
    with pytest.raises(ImportError, match="pip install cvxpy"):
        importlib.import_module("hbisac.paper.ofdm")


def test_a_missing_filter_of_hdf5_is_named(tmp_path):
    with h5py.File(path := tmp_path / "h.h5", "w") as file:
        packing = {"chunks": H.shape, "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("H", H.shape, complex, **packing).id.write_direct_chunk((0, 0), b"zstd")
    refused("filter 32015.*hdf5plugin", path)


def uploaded(content: bytes, folder: Path) -> Path:
    """A text file as it arrives from an upload that takes it for UTF-8."""
    (path := folder / "log.csv").write_bytes(content.decode("utf-8", "replace").encode())
    return path


@pytest.mark.parametrize("column", [None, "Bearing (°)", "bearing", 3])
def test_the_sample_log_survives_an_upload(tmp_path, column):
    sample = hb.samples.path("street_bearings.csv")
    bearings = np.loadtxt(sample, str, delimiter=";", skiprows=3, usecols=3, encoding="cp1252")
    turned = (np.char.replace(bearings, ",", ".").astype(float) - 10 + 180) % 360 - 180
    got = hb.load_angles(uploaded(sample.read_bytes(), tmp_path), column, None, 10, "drop")
    assert_allclose(np.degrees(got), turned[abs(turned) <= 90], atol=1e-12)


@pytest.mark.parametrize(
    ("content", "column"),
    [
        ("t,a\n1,10.5°\n2,-20 °\n3,30\xa0°\n", None),
        ("t,a\n1,10°30'\n2,-20°0'\n3,30°\n", None),
        ("t;a\ns;°\n1;10,5\n2;-20\n3;30\n", None),
        ("Höhe;Temp (°C);Bearing °\n1;5;10,5\n2;5;-20\n3;5;30\n", None),
        ("Höhe (°);Seite (°)\n10,5;1\n-20;2\n30;3\n", "höhe"),
        ("Ángulo [°],n°\n10.5,1\n-20,2\n30,3\n", "Ángulo [°]"),
    ],
    ids=range(6),
)
def test_degree_signs_and_names_survive_an_upload(tmp_path, content, column):
    path = uploaded(content.encode("cp1252"), tmp_path)
    assert_allclose(np.degrees(hb.load_angles(path, column)), DEGREES)


def test_a_lost_degree_sign_in_wide_brackets(tmp_path):
    path = uploaded("Bearing （".encode() + b"\xb0" + "）\n10.5\n-20\n30\n".encode(), tmp_path)
    assert_allclose(np.degrees(hb.load_angles(path)), DEGREES)


@pytest.mark.parametrize("content", ["Angle à gauche\n1.5\n0.2\n", "angle (deg)\n1.5\n–20\n"])
def test_another_lost_character_is_not_taken_for_a_degree_sign(tmp_path, content):
    with pytest.raises(hb.InputError):
        hb.load_angles(uploaded(content.encode("cp1252"), tmp_path))
