"""A sweep's cache outlives a release and a full disk, and never answers for code that changed."""

import errno
import json
import os
import shutil
import sys
from functools import partial, wraps
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import hbisac as hb
from tests.released_sweeps import FOLDER, HYBRID, LINK, sweeps
from tests.support import assert_feasible, close

SWEEP = sys.modules["hbisac.studies.sweep"]
SETTINGS = {"angle": "0.1", "power": 1.0}

sweep = partial(hb.sweep, LINK, hb.Hardware(), progress=False)
same = partial(assert_frame_equal, check_exact=True)


@pytest.fixture
def solved(monkeypatch):
    """The rate of each point that is solved in this process."""
    rates, solve = [], SWEEP._solve
    monkeypatch.setattr(SWEEP, "_solve", lambda *x: rates.append(x[-1]) or solve(*x))
    return rates


def released(version, tmp_path):
    return shutil.copytree(FOLDER / version, tmp_path / "cache")


@pytest.mark.parametrize(
    ("version", "name"),
    [(path.stem, name) for path in sorted(FOLDER.glob("*.json")) for name in sweeps(path.stem)],
)
def test_a_released_cache_resumes_with_the_figures_that_it_gave(version, name, tmp_path, solved):
    if name.endswith("()") and sys.version_info[:2] != (3, 11):
        pytest.skip("these releases knew a function by its bytecode, here that of Python 3.11")
    table = hb.sweep(**sweeps(version)[name], cache=released(version, tmp_path))
    assert not solved
    assert set(table.version) == {version}
    for column, figures in json.loads((FOLDER / f"{version}.json").read_text())[name].items():
        assert_allclose(table[column], figures, rtol=1e-9)
    for result in table.result.dropna():
        assert_feasible(result)


def test_a_released_cache_grows_and_answers_no_other_request(tmp_path, solved, monkeypatch):
    run = partial(hb.sweep, LINK, HYBRID, cache=released("0.1.0", tmp_path), progress=False)
    versions = ["0.1.0", hb.__version__, "0.1.0", hb.__version__]
    assert list(run([1, 2, 50, 60]).version) == versions
    for change in {"seed": 1}, {"cache_tag": "afresh"}, {"method": hb.baselines.matching_pursuit}:
        assert run(1, **change).version[0] == hb.__version__
    for module in "hbisac.studies.cache", "hbisac.studies.table":  # as in a later release
        monkeypatch.setattr(sys.modules[module], "__version__", "9.0.0")
    assert list(run([1, 2, 50, 60, 70]).version) == [*versions, "9.0.0"]
    assert solved == [2, 60, 1, 1, 1, 70]


def test_an_entry_is_judged_by_its_matrices(tmp_path):
    sweep(1, cache=tmp_path)
    (path,) = tmp_path.iterdir()
    with np.load(path) as file:
        entry = dict(file)
    np.savez(path, **entry | {"v_bb": 2 * entry["v_bb"]})
    assert "sends 4 W" in sweep(1, cache=tmp_path).error[0]


def towards(read):
    """The power sent towards the angle that ``read`` gives, which is at most 4 W, negated."""

    def function(R, Pi):
        a = LINK.tx.response(float(read()))
        return -(a.conj() @ R @ a).real, -np.outer(a, a.conj()), 0

    return {"objective": hb.Objective("beam", function), "effort": "quick"}


def assert_points_at(table, angle):
    a = LINK.tx.response(float(angle))
    for result in table.result:
        assert (a.conj() @ result.design.covariance @ a).real == close(4, 1e-3)


READS = {
    "argv": lambda: sys.argv[-1],
    "environ": lambda: os.environ["BEAM_ANGLE"],
    "global": lambda: SETTINGS["angle"],
    "file": lambda: Path("angle.txt").read_text(),
}


@pytest.mark.parametrize("source", READS)
def test_an_objective_resumes_only_while_it_reads_the_same(source, tmp_path, monkeypatch, solved):
    monkeypatch.chdir(tmp_path)
    for angle, count in ("0.1", 1), ("0.1", 1), ("0.7", 2), ("0.1", 2):
        monkeypatch.setattr(sys, "argv", ["study.py", angle])
        monkeypatch.setenv("BEAM_ANGLE", angle)
        monkeypatch.setitem(SETTINGS, "angle", angle)
        Path("angle.txt").write_text(angle)
        assert_points_at(sweep(**towards(READS[source]), cache="cache"), angle)
        assert len(solved) == count


def test_a_worker_that_still_has_the_old_environment_is_not_believed(tmp_path, monkeypatch):
    request = towards(lambda: os.environ.get("BEAM_ANGLE", 0))
    for angle in "0.1", "0.7":  # The second sweep gets the workers of the first.
        monkeypatch.setenv("BEAM_ANGLE", angle)
        assert_points_at(sweep([0, 0], **request, workers=2, cache=tmp_path), angle)


def test_a_change_that_shows_only_near_the_optimum_is_noticed(tmp_path, monkeypatch):
    a = LINK.tx.response(0.1)

    def function(R, Pi):
        sent = (a.conj() @ R @ a).real
        over = max(sent - SETTINGS["limit"], 0)
        return 10 * over**2 - sent, (20 * over - 1) * np.outer(a, a.conj()), 0

    for limit in 5, 3.5:  # Random designs send far less than either.
        monkeypatch.setitem(SETTINGS, "limit", limit)
        table = sweep(objective=hb.Objective("beam", function), effort="quick", cache=tmp_path)
        assert len(list(tmp_path.iterdir())) == 1
        sent = (a.conj() @ table.result[0].design.covariance @ a).real
        assert sent == close(min(4, limit + 0.05), 1e-3)


@wraps(hb.baselines.fully_digital)  # Its name and its module are then the package's.
def frugal(scenario, hardware, min_rate, *, seed):
    return hb.optimize(scenario.replace(power=SETTINGS["power"]), hardware, min_rate, seed=seed)


@pytest.mark.parametrize(("tag", "again"), [(None, [1]), ("{} W", [])])
def test_a_method_of_ones_own_resumes_until_what_it_reads_changes(
    tmp_path, monkeypatch, solved, tag, again
):
    for power in 1, 0.5:
        monkeypatch.setitem(SETTINGS, "power", power)
        run = partial(sweep, method=frugal, cache=tmp_path, cache_tag=tag and tag.format(power))
        table = run([0, 1, 2])
        assert list(table.power) == close([power] * 3, 1e-9)
        solved.clear()
        same(run([0, 1, 2]), table)
        assert run([0, 1, 2, 3]).feasible.all()
        assert solved == [*again, *again, 3]


def test_a_full_disk_costs_the_entries_and_not_the_table(tmp_path, monkeypatch, caplog, solved):
    run = partial(sweep, [1, 2, 50], objective="pcrb")

    def sync(descriptor):
        if len(solved) > 1:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    same(run(cache=tmp_path), run())
    (said,) = caplog.messages
    assert "No space left" in said and str(tmp_path) in said
    assert [path.suffix for path in tmp_path.iterdir()] == [".npz"]


def test_a_folder_that_goes_costs_the_entries_and_not_the_table(tmp_path, caplog):
    folder = str(tmp_path / "cache")

    def method(*request, seed):
        shutil.rmtree(folder, ignore_errors=True)
        return hb.optimize(*request, objective="pcrb")

    table = sweep([1, 2], method=method, cache=folder, cache_tag="v1")
    same(table, sweep([1, 2], objective="pcrb"))
    (said,) = caplog.messages
    assert "could not be written" in said


def test_a_read_only_folder_is_read(tmp_path, monkeypatch, caplog, solved):
    run = partial(sweep, objective="pcrb", cache=tmp_path)
    table, opened = run([1, 50]), Path.open

    def refuse(*_, **__):
        raise PermissionError(errno.EROFS, "Read-only file system")

    with monkeypatch.context() as patch:
        patch.setattr(
            Path, "open", lambda x, mode="r": refuse() if "w" in mode else opened(x, mode)
        )
        for name in "open", "mkdir", "unlink":
            patch.setattr(os, name, refuse)
        same(run([1, 50]), table)
        assert not caplog.messages
        assert run([1, 2]).feasible.all()
    assert solved == [1, 50, 2]
    assert "Read-only" in caplog.messages[0]
