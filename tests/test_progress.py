"""Progress, in a real terminal and a real kernel. The delay is patched, so nothing is timed."""

import os
import re
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel
from threadpoolctl import threadpool_info, threadpool_limits

import hbisac as hb
from hbisac._util import progress, screens
from tests.estimation.designs import WAVE
from tests.scenes import DRONE

SETUP = """
import sys, time
import hbisac as hb
from hbisac._util import progress
progress.DELAY = progress.INTERVAL = hb.estimation.simulate.PATIENCE = 0
scenario, hardware = hb.presets.narrowband(), hb.Hardware(3, 6)
def endless(*request, seed=0):
    while True:
        hb.optimize(scenario, hardware, 4, objective="pcrb", effort="quick")
"""
SCENARIO, HYBRID = hb.presets.narrowband(), hb.Hardware(3, 6)
SMALL = SCENARIO.replace(tx=hb.ULA(3), rx=hb.ULA(4), channel=SCENARIO.channel[:, :1, :3])
DESIGN = hb.optimize(SCENARIO, hb.Hardware()).design
WIDE = hb.Design(np.ones((3, 1)), np.ones((2, 1, 1)), np.eye(4))


def solve(hardware, rate=0.5, scenario=SMALL, **fixed):
    options = {"objective": "pcrb", "effort": "quick"} | fixed
    return lambda **more: hb.optimize(scenario, hardware, rate, **options, **more)


CALLS = {
    "optimize": solve(hb.Hardware(1, 2)),
    "optimize, ecrb": solve(hb.Hardware(2, 2), objective="ecrb"),
    "optimize, bits": solve(hb.Hardware(1, 2, phase_bits=2)),
    "optimize, paper": solve(hb.Hardware(2, 2), 0, method="alternating", effort="normal"),
    "max_rate": lambda **more: hb.max_rate(SMALL, hb.Hardware(1, 2, phase_bits=2), **more),
    "lower_bound": lambda **more: hb.lower_bound(SMALL, hb.Hardware(2, 2), 0.5, **more),
    "lower_bound, cap": lambda **more: hb.lower_bound(
        SMALL, hb.Hardware(antenna_power=0.4), 0.5, **more
    ),
    "trade_off": lambda **more: hb.trade_off(SMALL, hb.Hardware(2, 2), 3, effort="quick", **more),
    "locate": lambda **more: hb.locate(
        SMALL.replace(channel=None), WIDE, np.ones((2, 4, 2)), np.ones((2, 1, 2)), WAVE, **more
    ),
    "simulate": lambda **more: hb.simulate(SCENARIO, DESIGN, 10, **more),
    "track": lambda **more: hb.track(SMALL, hb.Hardware(), blocks=2, runs=1, **more),
    "sweep": lambda **more: hb.sweep(SMALL, hb.Hardware(), [0.1, 0.2], **more),
}


@pytest.fixture(autouse=True)
def allowed(monkeypatch):
    monkeypatch.delenv("HBISAC_PROGRESS", raising=False)


@pytest.fixture
def at_once(monkeypatch):
    for name in ("_util.progress.DELAY", "_util.progress.INTERVAL", "estimation.simulate.PATIENCE"):
        monkeypatch.setattr(f"hbisac.{name}", 0)


@pytest.fixture
def opened(monkeypatch, at_once):
    """The screens that calls open in a terminal, with no delay. Each keeps what it was told."""
    found = []

    class Recorder:
        def __init__(self, name, unit, total, initial):
            self.name, self.total, self.counts, self.closed = name, total, [], False
            found.append(self)

        def draw(self, done, elapsed):
            self.counts.append(done)

        def close(self):
            self.closed = True

    monkeypatch.setattr(screens, "Terminal", Recorder)
    monkeypatch.setattr(screens, "in_terminal", lambda: True)
    return found


@pytest.mark.parametrize("name", CALLS)
def test_a_call_shows_one_line_that_moves_unless_it_is_told_not_to(name, opened):
    CALLS[name](progress=False)
    assert not opened
    CALLS[name]()
    (screen,) = opened
    assert screen.name == name.partition(",")[0] and screen.closed
    assert screen.counts == sorted(screen.counts) and screen.counts[0] == 0 < screen.counts[-1]
    assert screen.total in (None, screen.counts[-1])


def test_the_line_waits_for_the_delay_and_then_for_each_interval(opened, monkeypatch):
    clock = iter(range(100))
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    monkeypatch.setattr(progress, "DELAY", 5)
    monkeypatch.setattr(progress, "INTERVAL", 2)
    with progress.shown("work", True):  # it starts at second 0, and looks again at second 1
        for step in range(1, 10):
            progress.tick()
            assert bool(opened) == (step >= 4)
    assert opened[0].counts == [4, 6, 8]


def test_the_environment_hides_all_progress(opened, monkeypatch):
    monkeypatch.setenv("HBISAC_PROGRESS", "0")
    CALLS["sweep"](progress=True)
    assert not opened
    monkeypatch.setenv("HBISAC_PROGRESS", "never")
    with pytest.raises(hb.InputError, match="HBISAC_PROGRESS='never'.* 0 to hide"):
        CALLS["optimize"]()


def test_a_log_gets_nothing_from_a_solve(capsys, at_once):
    CALLS["optimize"]()
    CALLS["simulate"]()
    assert capsys.readouterr() == ("", "")


def test_the_threads_of_a_sweep_show_nothing_of_their_own(opened):
    from joblib import parallel_config

    with parallel_config(backend="threading"):
        CALLS["sweep"](workers=2)
    assert [screen.name for screen in opened] == ["sweep"]


def test_a_sweep_draws_while_it_waits_for_a_point(opened, monkeypatch):
    moved = threading.Event()

    def silent(*request, seed):
        monkeypatch.setattr(opened[0], "draw", lambda *_: moved.set())
        assert moved.wait(60)
        return hb.optimize(*request)

    hb.sweep(SMALL, hb.Hardware(), method=silent)


@pytest.mark.parametrize("name", CALLS)
def test_an_interrupt_leaves_no_line_thread_limit_or_context(name, opened, monkeypatch):
    def interrupt(self, done, elapsed):
        if done and threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt

    monkeypatch.setattr(screens.Terminal, "draw", interrupt)
    with threadpool_limits(2, "blas"):
        limits = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        threads = set(threading.enumerate())
        with pytest.raises(KeyboardInterrupt):
            CALLS[name]()
        assert limits.items() <= {(x["filepath"], x["num_threads"]) for x in threadpool_info()}
    assert set(threading.enumerate()) <= threads
    with progress.shown("next", True):
        pass
    assert [screen.closed for screen in opened] == [True, True]


def visible(written, columns):
    """The lines that are left on a terminal after this text."""
    lines, column = [[" "] * columns], 0
    for character in written:
        if character == "\r":
            column = 0
            continue
        if character == "\n" or column == columns:
            lines, column = [*lines, [" "] * columns], 0
        if character != "\n":
            lines[-1][column], column = character, column + 1
    return [text for line in lines if (text := "".join(line).rstrip())]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("columns", [40, 100])
def test_a_terminal_is_left_clean_after_a_call_and_after_ctrl_c(columns):
    import termios

    script = f"""{SETUP}
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
hb.optimize(scenario, hardware, 4, effort="quick")
progress.INTERVAL = 0.01
try:
    hb.sweep(scenario, hardware, [1, 2], method=endless)
except KeyboardInterrupt:
    print("stopped")
"""
    screen, device = os.openpty()
    termios.tcsetwinsize(device, (24, columns))
    written, sent = b"", False
    with subprocess.Popen([sys.executable, "-c", script], stdout=device, stderr=device) as process:
        os.close(device)
        with suppress(OSError):  # Linux ends a pseudo-terminal with an error
            while chunk := os.read(screen, 4096):
                written += chunk
                if written.count(b"0/2") > 2 and not sent:
                    process.send_signal(signal.SIGINT)
                    sent = True
    os.close(screen)
    text = written.decode()
    assert re.search(r"optimize: [1-9]\d* steps, \d\d:\d\d", text)
    # A terminal echoes the key where the cursor is: at the end of the last line drawn.
    before, last = re.match(r"(.*0/2[^\r]*)(.*)", text, re.S).groups()
    assert visible(f"{before}^C{last}", columns) == ["stopped"]


def test_a_notebook_gets_one_output_that_is_updated_and_emptied():
    manager, client = start_new_kernel()

    def run(code, interrupt=False):
        seen = []

        def hook(message):
            if message["msg_type"] not in ("status", "execute_input"):
                seen.append((message["msg_type"], message["content"]))
                if interrupt and len(seen) == 5:
                    manager.interrupt_kernel()

        client.execute_interactive(code, output_hook=hook, timeout=120, stop_on_error=False)
        return seen

    try:
        assert not run(f"{SETUP}\nsys.modules['ipywidgets'] = None\nprogress.INTERVAL = 0.01")
        *stopped, (_, error) = run("hb.sweep(scenario, hardware, [1, 2], method=endless)", True)
        assert error["ename"] == "KeyboardInterrupt"
        solved = run("result = hb.optimize(scenario, hardware, 4, effort='quick')")
        simulated = run("run = hb.simulate(scenario, result.design, 100)")
        assert not run("progress.DELAY = 1e9; table = hb.sweep(scenario, hb.Hardware(), [1, 2])")
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    for seen, text in [(stopped, "sweep: 0/2"), (solved, "optimize: "), (simulated, "/100 trials")]:
        kinds, contents = zip(*seen, strict=True)
        assert kinds[0] == "display_data" and set(kinds[1:]) == {"update_display_data"}
        assert len({content["transient"]["display_id"] for content in contents}) == 1
        assert all(text in contents[1]["data"][kind] for kind in ("text/plain", "text/html"))
        assert contents[-1]["data"] == {"text/plain": "", "text/html": ""}


def test_the_line_moves_while_tables_are_set_up(opened, monkeypatch):
    scenario = SMALL.replace(tx=hb.UPA(2, 2), rx=hb.UPA(2, 3), targets=[DRONE], users=[])
    design = hb.Design(np.eye(4), np.eye(4) / 2, np.eye(6))
    monkeypatch.setattr("hbisac.echo.signature.ENTRIES", 600)  # as for a large array
    hb.simulate(scenario, design, 2)
    hb.optimize(scenario, hb.Hardware(), objective="ecrb", effort="quick")
    simulated, optimized = (screen.counts.count(0) for screen in opened)
    assert simulated > 10 and optimized > 2
