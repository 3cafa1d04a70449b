"""The sketch of a large landscape, and the walkers that search it."""

import numpy as np
import pytest

import hbisac as hb
from hbisac.solvers import starts
from hbisac.solvers.digital import digital_stage
from hbisac.solvers.gradient import annealing
from hbisac.solvers.gradient.multistart import race
from hbisac.solvers.gradient.sketch import sketch
from hbisac.solvers.phases import flat
from hbisac.solvers.problem import Problem
from tests.support import BEST_KNOWN, SCENARIOS, SEEDS, close, gaussian, searches


def peak(problem):
    v_rf, w_rf = starts.informed(problem, 1, np.random.default_rng(0))
    return race(problem, v_rf, w_rf, 1, 1.0).runners[0]


def link(user, taps, carriers):
    channel = hb.channels.multi_tap(hb.ULA(16), hb.ULA(user), 5e-11, taps, carriers, 0)
    return hb.presets.sensing().replace(tx=hb.ULA(16), channel=channel)


@pytest.mark.parametrize("share", [0.1, 0.6, 0.97])
@pytest.mark.parametrize(
    ("user", "taps", "carriers", "chains"), [(2, 1, 1, 3), (6, 2, 8, 2), (2, 2, 45, 4)]
)
def test_a_sketch_has_the_value_of_its_design_and_the_slope_of_its_value(
    user, taps, carriers, chains, share
):
    scenario, hardware = link(user, taps, carriers), hb.Hardware(chains, 3)
    problem = Problem(scenario, hardware, share * hb.max_rate(scenario, hardware))
    design, rng = peak(problem), np.random.default_rng(1)
    landscape, x = sketch(problem, design), flat(np.angle(design.v_rf[None]))
    exact = digital_stage(scenario, design.v_rf, design.w_rf, problem.min_rate)
    assert problem.pcrb(landscape(x).value[0]) == close(hb.pcrb(scenario, exact), 5e-3)

    x = x + 0.3 * rng.standard_normal(x.shape)
    nudges = 0.01 * np.eye(x.size)  # single precision needs a long step
    slopes = (landscape(x + nudges).value - landscape(x - nudges).value) / 0.02
    np.testing.assert_allclose(landscape(x).gradient[0], slopes, atol=0.01 * np.abs(slopes).max())


def test_a_sketch_leaves_out_only_sub_carriers_that_tell_nothing_new():
    smooth = link(2, 2, 64)
    rough = smooth.replace(channel=1e-5 * gaussian(np.random.default_rng(0), 64, 2, 16))
    kept = []
    for scenario in (smooth, rough):
        hardware = hb.Hardware(3, 3)
        problem = Problem(scenario, hardware, 0.9 * hb.max_rate(scenario, hardware))
        kept.append(sketch(problem, peak(problem)).channel.shape)
    assert kept[0][0] <= 16 and kept[0][2] == 2 * 2  # two taps to two antennas
    assert kept[1] == (64, 2, 16)


def test_walkers_leave_a_low_peak_for_the_best_known():
    name, tx, rx, rate, best = next(case for case in BEST_KNOWN if case[1:3] == (4, 4))
    problem, rng = Problem(SCENARIOS[name], hb.Hardware(tx, rx), rate), np.random.default_rng(0)
    w_rf = hb.optimize(problem.scenario, problem.hardware, rate, effort="quick").design.w_rf
    peaks = [
        race(problem, v_rf[None], w_rf[None], 1, 1.0).runners[0]
        for v_rf in starts.random_precoders(problem, 8, rng)
    ]
    low = min(peaks, key=lambda runner: runner.information)
    assert problem.pcrb(low.information) > 1.005 * best
    ends = (annealing.anneal(problem, low, rng) for _ in SEEDS)
    assert any(problem.pcrb(end.information) < 1.001 * best for end in ends)


def test_a_thorough_search_of_a_large_problem_anneals_to_the_best_known(monkeypatch):
    monkeypatch.setattr(Problem, "affordable", lambda self, starts: 2)  # as if it were huge
    request = SCENARIOS["narrowband"], hb.Hardware(3, 6), 4.5
    results = searches(*request, objective="pcrb", effort="thorough")
    assert any(result.pcrb == close(3.24996e-6, 1e-4) for result in results)
