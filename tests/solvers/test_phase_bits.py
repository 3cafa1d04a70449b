"""Phases on a grid: feasible on all hardware, and as good as exhaustive search where that runs."""

from itertools import combinations, product

import numpy as np
import pytest

import hbisac as hb
from hbisac.model.phases import quantise
from hbisac.paper.digital import digital_stage
from hbisac.solvers.search.factor import refit
from tests.support import (
    NARROWBAND,
    assert_feasible,
    close,
    gaussian,
    phases,
    searches,
    small_scenario,
)


def columns(antennas, bits):
    """Every column on the grid, up to a common phase."""
    grid = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    return [np.array([1, *rest]) for rest in product(grid, repeat=antennas - 1)]


def matrices(antennas, chains, bits):
    return [np.stack(chosen, axis=1) for chosen in combinations(columns(antennas, bits), chains)]


def bound_or_infinity(scenario, v_rf, w_rf, rate):
    try:
        return hb.pcrb(scenario, digital_stage(scenario, v_rf, w_rf, rate))
    except hb.InfeasibleRateError:
        return np.inf


def test_quantise_picks_the_nearest_phase():
    x, grid = gaussian(np.random.default_rng(0), 200), np.exp(2j * np.pi * np.arange(8) / 8)
    nearest = grid[np.abs(x[:, None] - grid).argmin(axis=1)]
    np.testing.assert_allclose(quantise(x, 3), nearest, atol=1e-15)


def test_refitting_lowers_the_error():
    rng = np.random.default_rng(0)
    target, start = gaussian(rng, 16, 2), quantise(gaussian(rng, 10, 16, 3), 2)
    fits = [refit(start, target, 2, rounds) for rounds in range(4)]
    errors = [np.linalg.norm(target - x @ np.linalg.pinv(x) @ target, axis=(1, 2)) for x in fits]
    assert np.diff(errors, axis=0).max() < 1e-9
    assert (errors[-1] < errors[0]).all()


@pytest.mark.parametrize("bits", [1, 3, 16])
@pytest.mark.parametrize(
    ("tx", "rx", "receiver", "carriers", "rate"),
    [
        (2, 2, "partial", 1, 0.0),
        (2, 2, "dft", 1, 3.0),
        (2, 2, "full", 3, 3.0),
        (None, 2, "partial", 3, 3.0),
        (None, 2, "dft", 1, 3.0),
        (1, None, "partial", 1, 2.0),
        (4, 4, "full", 1, 3.0),
    ],
)
def test_designs_are_on_the_grid_and_feasible(tx, rx, receiver, carriers, rate, bits):
    scenario = small_scenario(carriers=carriers)
    scenario = scenario if rate else scenario.replace(channel=None)
    result = hb.optimize(scenario, hb.Hardware(tx, rx, receiver, bits), rate)
    assert_feasible(result)
    assert (np.diff(result.history) <= 0).all()
    assert result.history[-1] == close(result.pcrb, 1e-12)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("antennas", "bits", "receiver"), [(4, 1, "full"), (3, 2, "partial")])
def test_it_matches_exhaustive_search(antennas, bits, receiver, seed):
    scenario = small_scenario(seed, tx=antennas, rx=3 if bits == 1 else 2)
    hardware = hb.Hardware(2, 2 if receiver == "full" else 1, receiver, bits)
    rate = 0.8 * hb.max_rate(scenario, hardware)
    combiners = matrices(scenario.rx.antennas, hardware.rx_chains, bits)
    pairs = product(matrices(antennas, 2, bits), combiners)
    best = min(bound_or_infinity(scenario, v, w, rate) for v, w in pairs)
    assert any(result.pcrb == close(best, 1e-5) for result in searches(scenario, hardware, rate))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("antennas", "bits"), [(7, 1), (4, 2)])
def test_max_rate_matches_exhaustive_search(antennas, bits, seed):
    scenario = small_scenario(seed, tx=antennas, user=1, carriers=2)
    bases = np.array(matrices(antennas, 2, bits))
    projectors = bases @ np.linalg.pinv(bases)
    gains = (np.abs(scenario.channel[:, 0] @ projectors) ** 2).sum(axis=-1)
    gains *= scenario.power / scenario.comm_noise
    share = np.clip((1 + 1 / gains[:, 1] - 1 / gains[:, 0]) / 2, 0, 1)
    best = np.log2(1 + gains * np.stack([share, 1 - share], axis=1)).mean(axis=1).max()
    assert hb.max_rate(scenario, hb.Hardware(2, 2, phase_bits=bits)) == close(best, 1e-9)


@pytest.mark.parametrize(("bits", "ratio"), [(1, 2.02), (2, 1.12), (16, 1.005)])
def test_it_beats_one_rounding_with_local_search(bits, ratio):
    results = searches(NARROWBAND, hb.Hardware(3, 6, phase_bits=bits), 4.5)
    assert any(result.pcrb < ratio * 3.24996e-6 for result in results)


def test_three_bits_beat_rounding_and_are_level_with_a_local_search_after_it(rng):
    ideal = hb.optimize(NARROWBAND, hb.Hardware(3, 6), 4.5).design

    def turned(x):
        return quantise(x * phases(rng, x.shape[1]), 3) * (x != 0)

    rounded = min(
        bound_or_infinity(NARROWBAND, turned(ideal.v_rf), turned(ideal.w_rf), 4.5)
        for _ in range(30)
    )
    found = np.median([x.pcrb for x in searches(NARROWBAND, hb.Hardware(3, 6, phase_bits=3), 4.5)])
    assert found < rounded
    # The search's peaks lie on both sides of where the local search ends, from 1.045 to 1.054.
    assert found < 1.01 * 1.053 * 3.24996e-6


@pytest.mark.parametrize("bits", [1, 2, 16])
def test_the_highest_rate_is_met_and_reported(bits):
    hardware = hb.Hardware(2, 6, phase_bits=bits)
    most = hb.max_rate(NARROWBAND, hardware)
    assert_feasible(hb.optimize(NARROWBAND, hardware, most, seed=5))
    with pytest.raises(hb.InfeasibleRateError) as error:
        hb.optimize(NARROWBAND, hardware, 1.05 * most)
    assert error.value.max_rate == most


def test_a_seed_fixes_the_design():
    first, second = (hb.optimize(small_scenario(), hb.Hardware(2, 2, "full", 2), 3) for _ in "ab")
    assert np.array_equal(first.design.v_rf, second.design.v_rf)
    assert np.array_equal(first.design.w_rf, second.design.w_rf)


@pytest.mark.parametrize("change", [{"receiver": "full"}, {"phase_bits": 2}])
def test_an_unsupported_request_is_reported_before_an_infeasible_rate(change):
    with pytest.raises(hb.InputError, match="'alternating' cannot serve"):
        hb.optimize(NARROWBAND, hb.Hardware(3, 6, **change), 1000, method="alternating")
