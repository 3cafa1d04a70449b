"""Octave's text and its HDF5 load in the order of Octave's ``size``."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hbisac as hb
from hbisac.files import octave
from tests.files.test_channels import ORDER, WIDE, H, assert_loads, cell, refused


def text(name, value):
    """A variable as Octave's plain ``save`` writes it."""
    if isinstance(value, str):
        kind, body = "string", f"# elements: 1\n# length: {len(value.encode())}\n{value}\n"
    elif isinstance(value, dict):
        kind, body = "scalar struct", f"# ndims: 2\n 1 1\n# length: {len(value)}\n"
        body += "".join(text(*field) for field in value.items())
    else:
        flat = value.ndim == 2
        body = "# rows: {}\n# columns: {}\n".format(*value.shape)
        if not flat:
            body = f"# ndims: {value.ndim}\n {' '.join(map(str, value.shape))}\n"
        if value.dtype == object:
            kind = "cell"
            body += "".join(text("<cell-element>", item) for item in value.ravel("F"))
        else:
            kind = "complex matrix"
            for row in value if flat else value.ravel("F")[:, None]:
                body += "".join(f" ({z.real:.17g},{z.imag:.17g})" for z in row) + "\n"
    return f"# name: {name}\n# type: {kind}\n{body}\n\n"


def put(parent, name, value):
    """A variable as Octave's ``save -hdf5`` writes it."""
    group = parent.create_group(name)
    group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
    if isinstance(value, str):
        kind, group["value"] = "string", np.frombuffer(value.encode(), "i1")[:, None]
    elif isinstance(value, dict):
        kind, fields = "scalar struct", group.create_group("value")
        for field in value.items():
            put(fields, *field)
    elif value.dtype == object:
        kind, group["value/dims"] = "cell", value.shape[::-1]
        for i, item in enumerate(value.ravel("F")):
            put(group["value"], f"_{i:0{len(str(value.size))}}", item)
    else:
        kind = "complex matrix"
        group["value"] = np.rec.fromarrays([value.T.real, value.T.imag], names="real,imag")
    group["type"] = np.bytes_(kind)


@pytest.fixture(params=["text", "crlf", "hdf5"])
def save(request, tmp_path):
    def write(**variables):
        path = tmp_path / "h.mat"
        if request.param == "hdf5":
            with h5py.File(path, "w") as file:
                for variable in variables.items():
                    put(file, *variable)
        else:
            content = "# Created by Octave 10.3.0\n" + "".join(text(*v) for v in variables.items())
            path.write_text(content, "utf-8", newline="\r\n" if request.param == "crlf" else "\n")
        return path

    return write


def test_arrays_beside_a_string_that_looks_like_one(save):
    note = "é\n" + text("G", 2 * H)
    assert_array_equal(hb.load_channel(save(note=note, H=H))[0], H)
    assert_array_equal(hb.load_channel(save(H=WIDE, note=note), axes=ORDER), WIDE)


def test_cells_and_structs(save):
    grid = cell(*(n * H for n in range(12)), shape=(3, 4))
    path = save(link={"grid": grid, "site": "street"}, last=H)
    got = hb.load_channel(path, "link.grid", ("user", *ORDER), {"user": 1})
    assert_array_equal(got, np.arange(4, 8)[:, None, None] * H)
    assert_array_equal(hb.load_channel(path, "last")[0], H)
    refused("type string", path, "link.site")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("matrix\n# rows: 2\n# columns: 2\n 1 2\n 3 4\n", [[1, 2], [3, 4]]),
        ("int16 matrix\n# ndims: 2\n 2 2\n 1\n 2\n 3\n 4\n", [[1, 3], [2, 4]]),
        (
            "global float complex matrix\n# rows: 1\n# columns: 2\n (1,2) (3,-4)\n",
            [[1 + 2j, 3 - 4j]],
        ),
        (
            "complex diagonal matrix\n# rows: 2\n# columns: 3\n(0,1)\n(2,0)\n",
            [[1j, 0, 0], [0, 2, 0]],
        ),
        ("double_range\n# base, limit, increment\n0 0.3 0.1\n", [0.1 * np.arange(4)]),
        ("complex scalar\n(1,2)\n", [[1 + 2j]]),
    ],
    ids=range(6),
)
def test_each_kind_of_number_in_text(tmp_path, content, expected):
    captured = "# name: f\n# type: function handle\n@<anonymous>\n@() H\n# length: 1\n" + text(
        "H", H
    )
    (path := tmp_path / "h.txt").write_bytes(f"# name: H\n# type: {content}\n\n{captured}".encode())
    assert_loads(expected, path, "H")


def test_text_that_is_cut_off_or_too_long(tmp_path, monkeypatch):
    whole = text("s", {"H": H}).rstrip().encode()
    for length in range(1, len(whole)):
        (path := tmp_path / "h.mat").write_bytes(whole[:length])
        with pytest.raises(hb.InputError):
            hb.load_channel(path)
    monkeypatch.setattr(octave, "MOST_BYTES", 100)
    refused("past the limit.*-hdf5", path)


@pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")
@pytest.mark.parametrize("option", ["-text", "-hdf5"])
def test_a_workspace_that_octave_wrote(tmp_path, option):
    script = f"""
        H = reshape(1:24, 2, 4, 3) * (1 + 2i); fc = 3e9; z = 1i; f = 0:0.5:2; none = [];
        note = ['ab'; 'cd']; mask = true(2); antenna_positions = eye(3); count = int8(3);
        save {option} plain.mat
        s(1).c = {{H, 'x'; 2 * H, []}}; s(2).c = {{3 * H, 1:3; 4 * H, {{}}}};
        t.re = int16(real(H)); t.im = int16(imag(H)); many = num2cell(H .* H, [1 3]);
        many = [many, many, many];
        save {option} nested.mat
    """
    subprocess.run(["octave", "-qf", "--eval", script], cwd=tmp_path, check=True)
    expected = np.arange(1, 25).reshape(3, 4, 2).swapaxes(1, 2) * (1 + 2j)
    axes, nested = ("rx", "tx", "carrier"), tmp_path / "nested.mat"
    assert_array_equal(hb.load_channel(tmp_path / "plain.mat", axes=axes), expected)
    assert_array_equal(hb.load_channel(nested, "t", axes), expected)
    got = hb.load_channel(nested, "s.c", ("s", "a", "b", *axes), {"s": 1, "a": 1, "b": 0})
    assert_array_equal(got, 4 * expected)
    got = hb.load_channel(nested, "many", ("tx", "rx", "one", "carrier"))
    assert_array_equal(got, np.tile(expected**2, 3))
    assert_array_equal(hb.load_channel(nested, "f", real=True)[0, 0], np.arange(5) / 2)
