"""The code that is kept only for released names still does what it did."""

import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

import hbisac as hb
from hbisac.metrics.confusion import Confusion, Factored, confusion
from hbisac.solvers import mse, mse_objective
from hbisac.solvers.digital import complete
from hbisac.solvers.lbfgs import Slope, maximise
from hbisac.solvers.problem import Problem
from hbisac.solvers.race import race
from tests.support import close, dagger, gaussian, phases, small_scenario


def test_old_modules_import_with_no_warning_and_are_the_new_ones():
    script = """
import sys, hbisac as hb
assert hb.solvers.wmmse is hb.paper.wmmse and "cvxpy" not in sys.modules
import hbisac.solvers.fpp_sca as old, hbisac.paper.fpp_sca as new
assert old is new and new.__name__ == new.__spec__.name == "hbisac.paper.fpp_sca"
"""
    subprocess.run([sys.executable, "-W", "error:::hbisac", "-c", script], check=True)


def test_the_released_factors_give_the_same_confusion_and_shortfall():
    rng, scenario = np.random.default_rng(1), small_scenario(carriers=2)
    problem = Problem(scenario, hb.Hardware(3, 2, "full"), 9.0)
    v_rf, v_bb, w_rf = phases(rng, 1, 4, 3), gaussian(rng, 1, 2, 3, 3), phases(rng, 1, 4, 2)
    design, objective = problem.design(v_rf[0], v_bb[0], w_rf[0]), Confusion(scenario)
    value = objective.value(
        mse_objective.unit_covariance(v_rf, v_bb)[0], mse_objective.projector_of(w_rf)
    )
    assert value[0] == close(confusion(scenario, design), 1e-8)
    lagrangian = mse_objective.Lagrangian(problem, objective, w_rf)
    note = lagrangian(lagrangian.point(v_rf, v_bb), np.arange(1)).note
    assert note.shape == (1,)
    assert note[0] == close((9 - hb.rate(scenario, design)) / max(9, hb.capacity(scenario)), 1e-9)


def test_the_released_slopes_are_the_gradients_times_the_frames(rng):
    objective = Confusion(small_scenario())
    frames, roots, changes = (
        gaussian(rng, 2, 1, 4, 2),
        gaussian(rng, 2, 1, 2, 1),
        gaussian(rng, 2, 1, 2, 2),
    )
    cores, changes = roots @ dagger(roots) / 9 + np.eye(2) / 20, changes + dagger(changes)
    _, *slopes = objective.slopes(*map(Factored, frames, cores))
    up, down = (objective.value(*map(Factored, frames, cores + h * changes)) for h in (1e-6, -1e-6))
    assert_allclose((up - down) / 2e-6, np.vdot(frames @ changes, slopes).real, rtol=1e-5)


def test_the_released_searches_find_what_optimize_finds(rng):
    request = small_scenario(), hb.Hardware(2, 2), 2.0
    problem = Problem(*request)
    best = race(problem, *(side.random(24, rng) for side in problem.wirings), 0.7, 1.0).runners[0]
    found = hb.pcrb(request[0], complete(problem, best.v_rf, best.w_rf))
    assert best.converged and found == close(hb.optimize(*request, objective="pcrb").pcrb, 2e-2)
    mse.check(problem)
    found = mse.solve(problem, np.random.default_rng(0))
    assert found.design == hb.optimize(*request, objective="mse").design


def test_maximise_reports_every_round_and_keeps_only_the_survivors(rng):
    sizes, steepness = [], np.logspace(-2, 2, 12)

    def bowl(x, rows):
        sizes.append(len(rows))
        return Slope(1 - x**2 @ steepness / 2, -x * steepness, np.ones_like(x))

    ascent = maximise(bowl, rng.normal(size=(30, 12)), 500, 1e-14, survivors=lambda turn: 3)
    assert max(sizes[12:]) <= 3 and ascent.values.shape == (len(sizes), 30)
    assert np.diff(ascent.values, axis=0).min() >= 0
    assert_allclose(ascent.x[ascent.converged], 0, atol=1e-5)


def test_older_forms_of_arguments_still_serve(rng):
    class Half(hb.ULA):
        def response(self, theta):
            return super().response(theta) / 2

    scenario, hardware = small_scenario(), hb.Hardware(2, 2)
    design = Problem(scenario, hardware).design(phases(rng, 4, 2), np.eye(2), np.eye(4))
    assert design.power == close(scenario.power, 1e-12)
    half = scenario.replace(tx=Half(4), echo_gain=4 * scenario.echo_gain)
    found, expected = (hb.optimize(x, hardware, objective="pcrb").pcrb for x in (half, scenario))
    assert found == close(expected, 1e-3)
