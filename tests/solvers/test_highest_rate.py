import numpy as np
import pytest

import hbisac as hb
from hbisac.solvers.search.highest_rate import rate_slope
from tests.support import NARROWBAND, OFDM, SENSING, close, gaussian, small_scenario


@pytest.mark.parametrize(("carriers", "user", "chains"), [(1, 3, 2), (4, 1, 3), (2, 2, 1)])
def test_the_gradient_matches_finite_differences(rng, carriers, user, chains):
    h, x = 2 * gaussian(rng, carriers, user, 5), rng.uniform(-np.pi, np.pi, (1, 5 * chains))
    steps = 1e-6 * np.eye(x.size)
    here, up, down = (
        rate_slope(h, np.exp(1j * (x + d)).reshape(-1, 5, chains)) for d in (0, steps, -steps)
    )
    assert here.gradient[0] == pytest.approx((up.value - down.value) / 2e-6, abs=1e-7)


@pytest.mark.parametrize("chains", [None, 8])
def test_a_chain_for_each_antenna_reaches_the_capacity(chains):
    assert hb.max_rate(NARROWBAND, hb.Hardware(chains)) == close(5.7109917, 1e-6)
    assert hb.max_rate(OFDM, hb.Hardware(chains)) == close(12.4615518, 1e-6)


def test_one_user_antenna_gets_equal_gain_from_one_chain_and_the_matched_beam_from_two():
    scenario = small_scenario(tx=6, user=1)
    h = np.abs(scenario.channel.ravel())
    assert hb.max_rate(scenario, hb.Hardware(1)) == close(np.log2(1 + 10 * h.sum() ** 2 / 6), 1e-8)
    assert hb.max_rate(scenario, hb.Hardware(2)) == close(np.log2(1 + 10 * h @ h), 1e-12)


def test_no_phases_on_a_grid_give_one_chain_more():
    scenario = small_scenario(tx=3, user=3)
    circle = np.exp(2j * np.pi * np.arange(360) / 360)
    beams = np.reshape(np.meshgrid([1], circle, circle), (3, -1))
    best = np.log2(1 + 10 / 3 * np.linalg.norm(scenario.channel[0] @ beams, axis=0).max() ** 2)
    assert best <= hb.max_rate(scenario, hb.Hardware(1)) <= best + 1e-3


def test_more_chains_never_give_less():
    rates = [hb.max_rate(NARROWBAND, hb.Hardware(chains)) for chains in range(1, 9)]
    assert np.diff(rates).min() > -1e-6


@pytest.mark.parametrize("chains", [1, 3, None])
def test_a_dead_channel_has_no_rate(chains):
    scenario = SENSING.replace(channel=np.zeros((2, 8)))
    assert hb.max_rate(scenario, hb.Hardware(chains)) == pytest.approx(0, abs=1e-12)
