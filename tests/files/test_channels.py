"""A channel comes back as it was saved, from every format, or the error says what to pass."""

import contextlib
import io
import pickle
import struct
import zipfile
import zlib
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import hbisac as hb
from hbisac.files import numpy_files

MATLABS_OWN = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
ORDER = ("carrier", "rx", "tx")


def numbers(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)) @ [1, 1j]


def cell(*items, shape=(1, -1)):
    cells = np.empty(len(items), object)
    for i, item in enumerate(items):
        cells[i] = item
    return cells.reshape(shape)


H, WIDE = numbers(2, 4), numbers(5, 2, 4)


def put(group, name, value):
    """Store a value as MATLAB's version 7.3 does."""
    if isinstance(value, dict):
        entry, kind = group.create_group(name), "struct"
        for key, field in value.items():
            put(entry, key, field)
    elif isinstance(value, str):
        entry, kind = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
    elif (value := np.atleast_2d(value)).size == 0:
        entry, kind = group.create_dataset(name, data=value.shape, dtype="u8"), "double"
        entry.attrs["MATLAB_empty"] = 1
    elif value.dtype.names:
        entry, kind = group.create_group(name), "struct"
        for key in value.dtype.names:
            del put(entry, key, value[key]).attrs["MATLAB_class"]
    elif value.dtype == object:
        entry, kind = group.create_dataset(name, value.T.shape, h5py.ref_dtype), "cell"
        for at, item in np.ndenumerate(value.T):
            entry[at] = put(
                group.file.require_group("#refs#"), f"{hash((entry.name, at))}", item
            ).ref
    elif value.dtype == bool:
        entry, kind = group.create_dataset(name, data=value.T, dtype="u1"), "logical"
    else:
        if value.dtype == complex:
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        entry, kind = group.create_dataset(name, data=value.T, compression="gzip"), "double"
    entry.attrs["MATLAB_class"] = np.bytes_(kind)
    return entry


def save73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "stored.npz": lambda path, variables: np.savez(path, **variables),
    "packed.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "v5.mat": scipy.io.savemat,
    "v7.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
    "v73.mat": save73,
}
matlab = pytest.mark.parametrize("save", ["v5.mat", "v7.mat", "v73.mat"], indirect=True)


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def write(**variables):
        WRITERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return write


def assert_loads(expected, *args, **kwargs):
    """The channel, or its first sub-carrier, is as expected, and a real one is warned of."""
    real = np.isrealobj(expected)
    with pytest.warns(UserWarning, match="no phases") if real else contextlib.nullcontext():
        channel = hb.load_channel(*args, **kwargs)
    assert_array_equal(channel if np.ndim(expected) == 3 else channel[0], expected)


def refused(match, *args, **kwargs):
    with pytest.raises(hb.InputError, match=match):
        hb.load_channel(*args, **kwargs)


def test_the_only_channel_is_found_among_settings(save):
    path = save(
        fc=3.5e9, f=np.arange(9.0), note="street", mask=H.real > 0, none=np.ones((0, 3)), H=H
    )
    assert_array_equal(hb.load_channel(path), H[None], strict=True)
    assert_array_equal(hb.load_channel(path, axes=("tx", "rx"), conjugate=True)[0], H.conj().T)
    for name, what in [("note", "char|<U"), ("mask", "logical|bool"), ("none", "empty")]:
        refused(what, path, name)


def test_an_unclear_variable_lists_names_and_shapes(save):
    path = save(H=WIDE, pilots=H)
    refused(r"2 variables.*H \(5, 2, 4\), pilots \(2, 4\)", path)
    refused(r"'h' is not in.*H \(5, 2, 4\)", path, "h")
    refused("no variable", save(fc=3.5e9))


def test_axes_are_put_in_order(save):
    full = numbers(3, 4, 1, 2, 5)
    path, axes = save(H=full), ("packet", "tx", "site", "rx", "carrier")
    select = {"packet": -2, "carrier": slice(1, None, 2)}
    assert_array_equal(hb.load_channel(path, axes=axes, select=select), full[1, :, 0].T[1::2])
    refused(r"\(3, 4, 1, 2, 5\).*axes", path)
    refused("'packet'.*length 3.*select", path, axes=axes)
    refused(r"3 names.*\(3, 4, 1, 2, 5\)", path, axes=ORDER)


@pytest.mark.parametrize(
    ("arguments", "match"),
    [
        ({"axes": "rx tx"}, "not a sequence"),
        ({"axes": {"rx", "tx", "carrier"}}, "not a sequence"),
        ({"axes": ("rx", "tx", "tx")}, "repeats"),
        ({"axes": ("carrier", "rx", "Tx")}, "no 'tx'"),
        ({"axes": ("subcarrier", "rx", "tx")}, "'subcarrier'.*length 5"),
        ({"axes": (*ORDER, "time")}, "4 names"),
        ({"select": {"user": 0}}, "'user'.*not in axes"),
        ({"select": {"carrier": 5}}, "0 to 4"),
        ({"select": {"carrier": -6}}, "0 to 4"),
        ({"select": {"carrier": slice(7, 9)}}, "0 to 4"),
        ({"select": {"carrier": slice(None, None, -1)}}, "positive step"),
        ({"select": {"carrier": 1.0}}, "whole number"),
        ({"select": {"carrier": True}}, "whole number"),
        ({"select": 0}, "not a dict"),
        ({"conjugate": "no"}, "True or False"),
        ({"variable": "H"}, "one array"),
    ],
)
def test_bad_arguments(tmp_path, arguments, match):
    np.save(tmp_path / "h.npy", WIDE)
    refused(match, tmp_path / "h.npy", **{"axes": ORDER} | arguments)


@pytest.mark.parametrize("stored", [WIDE, np.asfortranarray(WIDE), WIDE.astype(">c8"), WIDE.real])
def test_npy_in_any_layout(tmp_path, stored):
    np.save(tmp_path / "h.npy", stored)
    assert_loads(stored, str(tmp_path / "h.npy"), axes=ORDER)


def test_version_4(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"H": H, "note": "old"}, format="4")
    assert_array_equal(hb.load_channel(tmp_path / "h.mat")[0], H)


def test_a_vector_needs_its_axis_named(tmp_path):
    np.save(path := tmp_path / "h.npy", H[0])
    refused(r"axes=\('tx',\)", path)
    assert_array_equal(hb.load_channel(path, axes=("tx",)), H[None, :1], strict=True)


@matlab
def test_matlab_drops_trailing_axes_of_one(save):
    assert_array_equal(hb.load_channel(save(H=H), axes=("rx", "tx", "carrier", "time"))[0], H)
    assert_array_equal(hb.load_channel(save(h=H[:1].T), axes=("tx",))[0], H[:1])


@matlab
def test_ragged_cells_are_picked_before_they_are_stacked(save):
    items = [numbers(8, 2), numbers(6, 2)]
    path = save(H=cell(*items, np.zeros((0, 0)), "text", H.real > 0))
    for i, item in enumerate(items):
        got = hb.load_channel(path, axes=("cell", "tx", "rx"), select={"cell": i}, conjugate=True)
        assert_array_equal(got[0], item.conj().T)
    for i, what in [(2, "empty"), (3, "of class char"), (4, "of class logical")]:
        refused(f"cell {i} .* is {what}", path, axes=("cell", "tx", "rx"), select={"cell": i})
    refused("differ in shape", path, axes=("carrier", "tx", "rx"))
    refused(r"cell.*\(5, 8, 2\) or \(5, 6, 2\)", path)


@matlab
def test_cells_stack_in_a_row_a_column_or_a_grid(save):
    for shape in [(1, 5), (5, 1)]:
        assert_array_equal(hb.load_channel(save(H=cell(*WIDE, shape=shape)), axes=ORDER), WIDE)
    grid = numbers(2, 3, 2, 4)
    path = save(H=cell(*grid.reshape(6, 2, 4), shape=(2, 3)))
    assert_array_equal(hb.load_channel(path, axes=("user", *ORDER), select={"user": 1}), grid[1])


@pytest.mark.parametrize("place", range(4))
def test_users_are_kept_wherever_their_axis_is(save, place):
    users = numbers(6, 5, 2, 4)
    path, axes = save(H=np.moveaxis(users, 0, place)), (*ORDER[:place], "user", *ORDER[place:])
    assert_array_equal(hb.load_channel(path, axes=axes), users, strict=True)
    for pick in (2, [2], [5, 0, -2], np.array([1, 3]), range(2), slice(1, None, 2), slice(1)):
        got = hb.load_channel(path, None, axes, {"user": pick}, conjugate=True)
        assert_array_equal(got, users[pick].conj(), strict=True)


@matlab
def test_a_cell_of_columns_goes_straight_into_a_scenario(save):
    path = save(H=cell(numbers(16, 4), wanted := numbers(32, 4)))
    users = hb.load_channel(path, None, ("size", "tx", "user"), {"size": 1}, conjugate=True)
    scenario = hb.Scenario(hb.ULA(32), hb.ULA(4), hb.presets.prior(), users=users, comm_noise=1)
    assert_array_equal([user.channel[0, 0] for user in scenario.users], wanted.conj().T)
    refused("Call the users 'user'", path, None, ("size", "tx", "ue"), {"size": 1})
    refused("only 'rx' may differ", path, None, ("user", "tx", "rx"))


@matlab
def test_users_in_cells_may_differ_in_their_antennas(save):
    users = [numbers(5, n, 4) for n in (2, 1, 3, 2)]
    path = save(data=cell({"user": cell(*({"channel": h.transpose(1, 2, 0)} for h in users))}))
    axes = ("site", "user", "rx", "tx", "carrier")
    got = hb.load_channel(path, axes=axes)
    scenario = hb.Scenario(hb.ULA(4), hb.ULA(4), hb.presets.prior(), users=got, comm_noise=1)
    for user, channel in zip(scenario.users, users, strict=True):
        assert_array_equal(user.channel, channel, strict=True)
    alike = hb.load_channel(path, None, axes, {"user": [3, 0]})
    assert_array_equal(alike, np.array([users[3], users[0]]), strict=True)


@matlab
def test_users_inside_cells_of_sub_carriers_or_of_parts(save):
    users = numbers(3, 5, 2, 4)
    for cells, axes in [
        (users.swapaxes(0, 1), ("carrier", "user", "rx", "tx")),
        ((users.real, users.imag), ("complex", "user", *ORDER)),
    ]:
        got = hb.load_channel(save(H=cell(*cells)), None, axes, {"user": [2, 0]})
        assert_array_equal(got, users[[2, 0]])


def test_a_lone_user_keeps_three_axes_and_says_so(save, caplog):
    path, axes = save(H=WIDE[None]), ("user", *ORDER)
    assert hb.load_channel(path, None, axes, {"user": slice(None)}).shape == (1, 5, 2, 4)
    assert hb.load_channel(path, None, axes, {"user": 0}).shape == (5, 2, 4)
    assert not caplog.records
    assert_array_equal(hb.load_channel(path, axes=axes), WIDE, strict=True)
    assert "channel=, not users=" in caplog.text


@pytest.mark.parametrize(
    ("select", "match"),
    [
        ({"user": [0, 5]}, "=5 is out of range"),
        ({"user": []}, "select\\['user'\\]"),
        ({"user": [0.0]}, "list of whole numbers"),
        ({"user": np.ones(5, bool)}, "list of whole numbers"),
        ({"user": "01"}, "list of whole numbers"),
        ({"rx": [0, 2]}, "out of range"),
        ({"tx": [0, 1.5]}, "list of whole numbers"),
    ],
)
def test_a_bad_choice_of_users_is_named(tmp_path, select, match):
    np.save(path := tmp_path / "h.npy", WIDE)
    refused(match, path, None, ("user", "rx", "tx"), select)


@matlab
def test_structs_and_cells_nest(save):
    users = cell({"channel": H, "id": 1.0}, {"channel": 2 * H, "id": 2.0})
    path = save(data=cell({"user": users}))
    for variable in (None, "data.user.channel"):
        got = hb.load_channel(path, variable, ("site", "user", "rx", "tx"), {"user": 1})
        assert_array_equal(got[0], 2 * H)
    path = save(link={"down": {"H": H}, "up": H.T})
    assert_array_equal(hb.load_channel(path, "link.down.H")[0], H)
    refused(r"struct.*down.H \(2, 4\)", path, "link")


@matlab
def test_a_struct_array_is_a_leading_axis(save):
    packets = np.empty((1, 5), [("csi", object), ("rssi", object)])
    packets["csi"], packets["rssi"] = cell(*WIDE), cell(*np.arange(5.0))
    assert_array_equal(hb.load_channel(save(log=packets), "log.csi", ORDER), WIDE)


@matlab
def test_a_list_of_shapes_says_where_it_is_cut_short(save):
    refused(r"\(6, 2, 5\) or 2 more\. Name", save(H=cell(*(numbers(2, n) for n in range(2, 8)))))
    refused(r"\(17, 2, 4\) \(of the first 16 cells", save(H=cell(*[H] * 16, WIDE)))


@pytest.mark.parametrize(
    "pair",
    [
        "H_real H_imag", "Hr Hi", "re im", "I Q", "real imag", "realH imagH", "HRe HIm", "H_I H_Q",
        "h_re_1 h_im_1", "Real Imaginary", "csi_real_part csi_imag_part", "inphase quadrature",
    ],
)  # fmt: skip
def test_halves_are_joined_whichever_is_named(save, pair):
    real, imaginary = pair.split()
    path = save(**{imaginary: H.imag, "fc": 3.5e9, real: H.real})
    for variable in (None, real, imaginary):
        assert_array_equal(hb.load_channel(path, variable)[0], H)
    assert_array_equal(hb.load_channel(path, real, real=True)[0], H.real)


def test_halves_go_by_their_stem_unless_it_is_taken(save):
    path = save(H_re=H.real, H_im=H.imag, G_re=H.imag, G_im=H.real, G=WIDE)
    assert_array_equal(hb.load_channel(path, "H")[0], H)
    assert_array_equal(hb.load_channel(path, "G", ORDER), WIDE)
    assert_array_equal(hb.load_channel(path, "G_im")[0], 1j * H.conj())
    refused("3 variables", path)


@matlab
def test_halves_in_structs_and_cells(save):
    path = save(H={"real": H.real, "imag": H.imag, "unit": "V"})
    for variable in (None, "H", "H.imag"):
        assert_array_equal(hb.load_channel(path, variable)[0], H)
    assert_array_equal(hb.load_channel(save(re={"H": H.real}, im={"H": H.imag}), "im.H")[0], H)
    for variables in (
        {"Hr": cell(*WIDE.real), "Hi": cell(*WIDE.imag)},
        {"H": cell(*({"re": h.real, "im": h.imag} for h in WIDE))},
    ):
        assert_array_equal(hb.load_channel(save(**variables), axes=ORDER), WIDE)
    path = save(H=cell(H.real, H.imag))
    refused("'complex'", path, axes=("cell", "rx", "tx"), select={"cell": 0})
    assert_array_equal(hb.load_channel(path, axes=("complex", "rx", "tx"))[0], H)


def test_names_that_only_look_like_halves(save):
    assert_array_equal(hb.load_channel(save(Hr=H, Hi=2 * H), "Hi")[0], 2 * H)
    assert_loads(H.real, save(Hr=H.real, Hi=WIDE.real), "Hr")
    assert_loads(H.real, save(H_real=H.real))
    assert_array_equal(hb.load_channel(save(H=H, r=np.arange(3.0), i=2.0))[0], H)


@pytest.mark.parametrize(
    "names", ["H_mag H_phase", "amplitude angle", "Habs Hang", "H_dB H_phase_deg", "H_imag"]
)
def test_a_part_that_cannot_be_joined_is_refused(save, names):
    path = save(**dict.fromkeys(names.split(), abs(H)))
    refused("2 variables|only a part", path)
    for name in names.split():
        refused(r"only a part.*exp\(1j \* phase\).*real=True", path, name)
        assert_array_equal(hb.load_channel(path, name, real=True)[0], abs(H))


def test_unlike_halves_are_refused(save):
    refused("differ in shape", save(H_re=H.real, H_im=H.imag[:, :3]), "H_re")


def test_halves_in_two_files(tmp_path):
    np.save(real := tmp_path / "run_re.npy", H.real)
    np.save(imaginary := tmp_path / "run_im.npy", H.imag)
    for path in (real, imaginary):
        refused("real=True, and add 1j times run_im.npy to run_re.npy", path)
    parts = [hb.load_channel(path, real=True)[0] for path in (real, imaginary)]
    assert_array_equal(parts[0] + 1j * parts[1], H)
    refused("only a part", imaginary.rename(tmp_path / "H_abs.npy"))
    assert_loads(H.real, real.rename(tmp_path / "angle_30.npy"))


def test_records_of_two_parts(tmp_path):
    np.save(path := tmp_path / "h.npy", np.rec.fromarrays([H.imag, H.real], names="Q,I"))
    assert_array_equal(hb.load_channel(path)[0], H)


@pytest.mark.parametrize("place", range(4))
def test_an_axis_of_two_parts(save, place):
    path = save(H=np.stack([WIDE.real, WIDE.imag], place))
    parts, other = ((*ORDER[:place], name, *ORDER[place:]) for name in ("complex", "batch"))
    assert_array_equal(hb.load_channel(path, axes=parts), WIDE)
    assert_array_equal(hb.load_channel(path, None, parts, {"carrier": 1}, True), WIDE[1:2].conj())
    for axes, select in [(None, None), (ORDER, None), (other, None), (other, {"batch": 0})]:
        refused("real and imaginary parts.*'complex'", path, axes=axes, select=select)
    refused("half of the channel", path, axes=parts, select={"complex": 0})
    assert_array_equal(hb.load_channel(path, None, other, {"batch": 0}, real=True), WIDE.real)


def test_the_pair_that_sionna_returns(tmp_path):
    np.save(path := tmp_path / "h.npy", np.reshape((H.real, H.imag), (2, 1, 2, 1, 4, 1, 1)))
    axes = ("user", "rx", "site", "tx", "time", "carrier")
    refused("'complex'.*real=True", path, axes=("batch", *axes), select={"batch": 0})
    assert_array_equal(hb.load_channel(path, axes=("complex", *axes))[0], H)


def test_the_axis_of_parts_must_be_one(save):
    refused("complex already", save(H=WIDE), axes=("carrier", "complex", "tx"))
    refused("has length 5", save(H=WIDE.real), axes=("complex", "rx", "tx"))
    refused("real=True, but", save(H=H), real=True)


def test_one_of_two_that_is_no_half(save):
    got = hb.load_channel(save(H=WIDE[:2]), axes=("user", "rx", "tx"), select={"user": 1})
    assert_array_equal(got, WIDE[1:2])
    assert_loads(H.real[1:], save(H=H.real), select={"rx": 1})


PLACES = np.arange(12.0).reshape(3, 4)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"h_re": H.real[:1], "h_im": H.imag[:1], "antenna_positions": PLACES}, H[:1]),
        ({"y_re": H.real[:1], "y_im": H.imag[:1], "txPos": PLACES}, H[:1]),
        ({"h": H.real[:1], "xyz": PLACES}, H.real[:1]),
        ({"H": H, "M": PLACES}, H),
        ({"H": H.real, "ue_loc": PLACES}, H.real),
        ({"A": H, "x_re": H.real[:1], "x_im": H.imag[:1], "h": np.arange(3.0)}, H),
        ({"M": H.real, "fc": 3.5e9, "f": np.arange(3.0)}, H.real),
        ({"positions": PLACES}, PLACES),
    ],
)
def test_the_channel_is_told_from_real_matrices_beside_it(save, variables, expected):
    assert_loads(expected, save(**variables))


@pytest.mark.parametrize(
    "variables",
    [
        {"pilots": H, "H": PLACES},
        {"pilots": H, "M": PLACES},
        {"h": H.real[:1], "M": PLACES},
        {"y_re": H.real[:1], "y_im": H.imag[:1], "M": PLACES},
        {"v": H.real[:1], "positions": PLACES},
    ],
)
def test_a_doubtful_choice_is_left_to_the_user(save, variables):
    refused("like a channel.*pass its name as variable", save(**variables))


def test_every_kept_axis_takes_a_list(save):
    full, axes = numbers(3, 4, 9, 5, 2), ("tx", "user", "carrier", "rx", "time")
    select = {"user": [3, 0], "carrier": np.array([7, 1, 3]), "rx": (-1, 0, 0), "tx": [1]}
    expected = full[..., 1].transpose(1, 2, 3, 0)[np.ix_(*select.values())]
    assert_array_equal(hb.load_channel(save(H=full), None, axes, select | {"time": 1}), expected)
    refused("one whole number", save(H=full), None, axes, {"time": [0, 1]})


@matlab
def test_cells_take_a_list(save):
    got = hb.load_channel(save(H=cell(*WIDE)), axes=ORDER, select={"carrier": [4, 0, 1]})
    assert_array_equal(got, WIDE[[4, 0, 1]])


@pytest.mark.parametrize(
    ("hole", "select", "kept"),
    [
        (np.s_[:, [0, 150, 151]], {}, np.s_[:, np.r_[1:150, 152:300]]),
        (np.s_[:, 1::2], {}, np.s_[:, ::2]),
        (np.s_[:, :9], {"carrier": slice(2, None, 3), "tx": slice(2)}, np.s_[:, 11::3, :, :2]),
        (np.s_[:, 5], {"carrier": [9, 5, -1], "user": np.array([1])}, np.s_[1:2, [9, 299]]),
        (np.s_[1], {"user": [2, 1, 0]}, np.s_[[2, 0]]),
        (np.s_[:, :, 0], {}, np.s_[:, :, 1:]),
    ],
)
def test_the_refusal_of_nan_gives_a_selection_that_works(tmp_path, hole, select, kept):
    full, axes = numbers(3, 300, 2, 4), ("user", *ORDER)
    full[hole] = np.nan
    np.save(path := tmp_path / "h.npy", full)
    with pytest.raises(hb.InputError, match="NaN") as refusal:
        hb.load_channel(path, None, axes, select)
    advice = str(refusal.value).split("select=")[1].rstrip(".")
    assert len(advice) < 100
    assert_array_equal(hb.load_channel(path, None, axes, eval(advice)), full[kept])


def test_only_selected_values_must_be_finite(save):
    holed = WIDE.copy()
    holed[3, 1, 2] = np.nan
    path = save(H=holed)
    refused(r"NaN.*'carrier': \[0, 1, 2, 4\]", path, axes=ORDER)
    assert_array_equal(hb.load_channel(path, axes=ORDER, select={"carrier": 0}), WIDE[:1])


def test_a_truncated_file_is_refused_wherever_it_is_cut(save):
    path = save(H=H)
    whole = path.read_bytes()
    for length in range(1, len(whole), 37):
        path.write_bytes(whole[:length])
        refused("truncated|is not a", path, "H")


@pytest.mark.parametrize("save", ["stored.npz", "packed.npz", "v7.mat"], indirect=True)
def test_a_checksum_catches_a_flipped_bit(save):
    path = save(H=numbers(40, 40))
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)
    refused("damaged", path)


@pytest.mark.parametrize(
    ("content", "match"),
    [
        (b"", "empty"),
        (b"Dear reader,\nno numbers here.\n", "is not a .npy"),
        (b"Octave-1-L\0\1\0\0\0H", "-v7"),
        (b"version https://git-lfs.github.com/spec/v1", "git lfs"),
        (pickle.dumps(H), "pickle"),
        (bytes(600), "is not a .npy"),
    ],
    ids=range(6),
)
def test_a_foreign_file(tmp_path, content, match):
    (tmp_path / "h.mat").write_bytes(content)
    refused(match, tmp_path / "h.mat")


def test_no_file(tmp_path):
    refused("cannot be opened", tmp_path / "absent.mat")
    refused("cannot be opened", tmp_path)
    refused("not a path", H)


def test_nothing_is_unpickled(tmp_path):
    class Trace:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    np.save(tmp_path / "h.npy", cell(Trace()))
    np.savez(tmp_path / "h.npz", H=cell(Trace()))
    refused("pickled", tmp_path / "h.npy")
    refused("pickled", tmp_path / "h.npz")
    assert not (tmp_path / "unpickled").exists()


def test_a_sparse_matrix_is_named(tmp_path):
    scipy.io.savemat(tmp_path / "h.mat", {"H": scipy.sparse.csc_array(H)})
    refused(r"sparse.*full\(H\)", tmp_path / "h.mat")


def test_a_vast_npz_is_refused_from_its_header(tmp_path):
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 2, 4)}
    np.lib.format.write_array_header_1_0(header, fields)
    with zipfile.ZipFile(tmp_path / "h.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("H.npy", header.getvalue())
    refused("entries.*past the limit", tmp_path / "h.npz", axes=ORDER)
    refused("bytes, past the limit", tmp_path / "h.npz", axes=ORDER, select={"carrier": 0})


@pytest.mark.parametrize("value", [WIDE, cell(*WIDE)], ids=["array", "cells"])
def test_a_vast_version_7_is_refused_from_its_header(tmp_path, value):
    scipy.io.savemat(path := tmp_path / "h.mat", {"H": value})
    data = path.read_bytes()
    packed = zlib.compress(data[128:132] + struct.pack("=I", 2**31) + data[136:])
    path.write_bytes(data[:128] + struct.pack("=II", 15, len(packed)) + packed)
    refused("past the limit.*v7.3", path, axes=ORDER)


@pytest.mark.parametrize(
    ("true", "false"),
    [((5, 8, 1, 5), (5, 8, 40_000, 40_000)), ((9, 64), (200, 64))],
    ids=["shape", "type"],
)
def test_a_false_tag_inside_a_struct(tmp_path, true, false):
    scipy.io.savemat(path := tmp_path / "h.mat", {"link": {"H": cell(*WIDE)}})
    true, false = (np.array(words, "u4").tobytes() for words in (true, false))
    path.write_bytes(path.read_bytes().replace(true, false))
    refused("damaged.*(cannot hold|unknown type)", path, axes=ORDER)


def test_a_part_of_a_vast_version_73_is_read_alone(tmp_path):
    save73(path := tmp_path / "h.mat", {})
    with h5py.File(path, "r+") as file:
        file.create_dataset("H", (10**10, 4, 2), "f8", chunks=(1, 4, 2))[7] = H.real.T
        file.create_dataset("lump", (10**7, 4, 2), "f8", chunks=(10**7, 4, 2), compression="gzip")
    axes = ("rx", "tx", "carrier")
    assert_loads(H.real, path, "H", axes, {"carrier": 7})
    refused("entries.*past the limit", path, "H", axes)
    refused("bytes, past the limit", path, "lump", axes, {"carrier": 7})


def test_a_part_of_an_npz_past_the_limit_is_read_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(numpy_files, "MOST_BYTES", 200)
    np.savez(path := tmp_path / "h.npz", fc=1.0, H=WIDE)
    assert_array_equal(hb.load_channel(path, axes=ORDER, select={"carrier": 3})[0], WIDE[3])


def test_version_73_reads_no_other_file_and_no_loop(tmp_path):
    save73(other := tmp_path / "other.mat", {"H": H})
    save73(path := tmp_path / "h.mat", {})
    layout = h5py.VirtualLayout((4, 2), "f8")
    layout[:] = h5py.VirtualSource(other, "H", (4, 2))
    with h5py.File(path, "r+") as file:
        file["linked"] = h5py.ExternalLink(other, "H")
        file["soft"] = h5py.SoftLink("/linked")
        file.create_dataset("raw", (4, 2), "f8", external=[(other, 0, 64)])
        file.create_virtual_dataset("virtual", layout)
        loop = file.create_dataset("loop", (1, 1), h5py.ref_dtype)
        loop[0, 0] = loop.ref
    for name in ("linked", "soft", "raw", "virtual"):
        refused("not followed", path, name)
    refused("levels", path)


@pytest.mark.skipif(not MATLABS_OWN.is_dir(), reason="SciPy is installed without its test data")
def test_files_that_matlab_wrote():
    theta = np.arange(9) * np.pi / 4
    for version in ("4.2c_SOL2", "6.1_SOL2", "7.4_GLNX86"):
        got = hb.load_channel(MATLABS_OWN / f"testcomplex_{version}.mat")
        np.testing.assert_allclose(got, np.exp(1j * theta)[None, None], atol=1e-15)
    got = hb.load_channel(MATLABS_OWN / "testhdf5_7.4_GLNX86.mat", "testdouble", real=True)
    np.testing.assert_allclose(got, theta[None, None])
