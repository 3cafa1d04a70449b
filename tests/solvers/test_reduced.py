import numpy as np
import pytest

import hbisac as hb
from hbisac.paper.digital import analog_rate, digital_stage
from hbisac.paper.duality import Market
from hbisac.problem import Problem
from hbisac.solvers.gradient.reduced import ReducedObjective
from hbisac.solvers.search import starts
from tests.support import close, small_scenario

HARDWARE = [
    hb.Hardware(3, 2),
    hb.Hardware(1, 3),
    hb.Hardware(2, 2, "full"),
    hb.Hardware(2, 2, "dft"),
    hb.Hardware(2, None),
    hb.Hardware(None, 2),
]
ROWS = np.arange(3)


def setting(hardware, carriers, share, market=None, antennas=(5, 6)):
    """Three random starts, and a rate that is a share of what the worst of them allows."""
    scenario, rng = small_scenario(1, *antennas, 2, carriers), np.random.default_rng(0)
    free = Problem(scenario, hardware)
    v_rf, w_rf = starts.random_precoders(free, 3, rng), starts.random_combiners(free, 3, rng)
    problem = Problem(scenario, hardware, share * min(analog_rate(free, v) for v in v_rf))
    return problem, v_rf, w_rf, ReducedObjective(problem, v_rf, w_rf, market)


def assert_gradient(landscape):
    x = landscape.start()
    gradient = landscape(x, ROWS).gradient
    for d in np.random.default_rng(1).normal(size=(4, *x.shape)):
        rise = landscape(x + 1e-5 * d, ROWS).value - landscape(x - 1e-5 * d, ROWS).value
        np.testing.assert_allclose((gradient * d).sum(axis=1), rise / 2e-5, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("share", [0, 0.2, 0.9])
@pytest.mark.parametrize("carriers", [1, 3])
@pytest.mark.parametrize("hardware", HARDWARE, ids=repr)
def test_the_value_is_the_digital_stage_and_the_gradient_its_slope(hardware, carriers, share):
    problem, v_rf, w_rf, landscape = setting(hardware, carriers, share)
    for value, v, w in zip(landscape(landscape.start(), ROWS).value, v_rf, w_rf, strict=True):
        design = digital_stage(problem.scenario, v, w, problem.min_rate)
        assert problem.pcrb(value) == close(hb.pcrb(problem.scenario, design), 1e-7)
    assert_gradient(landscape)


@pytest.mark.parametrize("hardware", HARDWARE, ids=repr)
def test_a_soft_budget_has_a_gradient_out_of_the_rates_reach(hardware):
    assert_gradient(setting(hardware, 2, 1.3, Market(np.ones(3), np.full(3, 10.0)))[-1])


def test_a_soft_budget_at_the_true_price_changes_nothing():
    problem, v_rf, w_rf, hard = setting(hb.Hardware(3, 2), 2, 0.9)
    exact = hard(hard.start(), ROWS)
    soft = ReducedObjective(problem, v_rf, w_rf, Market(exact.note, np.full(3, 5.0)))
    np.testing.assert_allclose(soft(soft.start(), ROWS).value, exact.value, rtol=1e-9)


def test_large_arrays_have_the_right_gradient_too():
    assert_gradient(setting(hb.Hardware(3, 4), 2, 0.8, antennas=(50, 64))[-1])
