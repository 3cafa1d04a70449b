"""Designs for the real error: the confusion, its gradient, feasibility, and the error itself."""

import numpy as np
import pytest

import hbisac as hb
from hbisac.metrics.confusion import angle_weights, confusion, grid
from hbisac.problem import Problem
from hbisac.solvers.joint.repair import meet_rate
from tests.support import (
    NARROWBAND,
    OFDM,
    SENSING,
    assert_feasible,
    close,
    dagger,
    gaussian,
    in_other_units,
    phases,
    small_scenario,
    steering,
)


def design_for_mse(scenario, hardware, min_rate=0.0, seed=0):
    return hb.optimize(scenario, hardware, min_rate, objective="mse", seed=seed)


def plain_confusion(scenario, design, theta, mass):
    """All pairs of the angles, with BC from the determinants of the echoes' covariances."""
    a, b = steering(scenario.tx, theta)[0], steering(scenario.rx, theta)[0]
    heard, sent = b @ np.linalg.qr(design.w_rf)[0].conj(), a.conj() @ np.hstack(list(design.beams))
    s = (heard[:, :, None] * sent[:, None]).reshape(len(theta), -1, 1)
    snr = scenario.symbols * scenario.echo_gain / scenario.sensing_noise
    covariance = np.eye(s.shape[1]) + snr * s @ dagger(s)
    root = np.sqrt(np.linalg.det(covariance).real)
    bc = np.outer(root, root) / np.linalg.det((covariance[:, None] + covariance) / 2).real
    w = angle_weights(scenario, theta, mass)
    return w @ (np.subtract.outer(theta, theta) ** 2 * bc) @ w / 2


@pytest.mark.parametrize("gain", [0.003, 0.3, 30.0])
def test_the_confusion_is_that_of_a_dense_grid_and_full_covariances(gain):
    rng, scenario = np.random.default_rng(0), small_scenario(carriers=2).replace(echo_gain=gain)
    design = hb.Design(phases(rng, 4, 2), gaussian(rng, 2, 2, 1) / 3, phases(rng, 4, 2))
    theta, step = np.linspace(-1, 1, 500, retstep=True)
    expected = plain_confusion(scenario, design, theta, scenario.prior.pdf(theta) * step)
    assert confusion(scenario, design) == close(expected, 0.02)


@pytest.mark.parametrize("gain", [1e-20, 1e-4])
def test_a_narrow_prior_has_its_variance_with_no_echo_and_four_bounds_with_a_strong_one(gain):
    scenario = SENSING.replace(prior=hb.GaussianMixture([0.3], [1e-8], [1]), echo_gain=gain)
    design = hb.Design(np.eye(8), np.eye(8) / np.sqrt(8), np.eye(12))
    expected = 1e-8 if gain < 1e-12 else 4 * hb.pcrb(scenario, design)
    assert confusion(scenario, design) == close(expected, 0.03)


def test_the_grid_resolves_a_narrow_component_on_a_wide_one():
    prior = hb.GaussianMixture([0.0, 0.1, -1.0], [0.05, 1e-10, 1e-4], [0.5, 0.5, 0.0])
    theta, mass = grid(SENSING.replace(prior=prior))
    near = np.abs(theta - 0.1) < 4e-5
    assert (np.diff(theta) > 0).all()
    assert mass.sum() == close(1, 1e-4)
    assert mass[near] @ (theta[near] - 0.1) ** 2 == close(0.5e-10, 0.03)


def test_a_rate_with_little_to_spare_still_leaves_room_to_improve():
    hardware = hb.Hardware(3, 6)
    result = design_for_mse(OFDM, hardware, 0.999 * hb.max_rate(OFDM, hardware))
    assert_feasible(result)
    assert result.history[-1] < 0.9 * result.history[0]


def test_a_blend_with_water_filling_meets_the_rate():
    rng, scenario = np.random.default_rng(2), small_scenario(carriers=3)
    matrices = phases(rng, 4, 3), gaussian(rng, 3, 3, 1), np.eye(4)
    hardware = hb.Hardware(3, None)
    rate = hb.rate(scenario, Problem(scenario, hardware).design(*matrices)) + 0.5
    design = meet_rate(Problem(scenario, hardware, rate), *matrices)
    assert hb.rate(scenario, design) >= rate
    assert design.power == close(scenario.power, 1e-12)
    assert meet_rate(Problem(scenario, hardware, 50.0), *matrices) is None


@pytest.mark.parametrize(
    ("scenario", "hardware", "min_rate", "known", "known_error"),
    [
        (SENSING, hb.Hardware(2, 6), 0.0, 1.11e-3, 0.06e-3),
        (NARROWBAND, hb.Hardware(3, 6), 4.5, 1.30e-3, 0.07e-3),
    ],
    ids=["sensing", "narrowband"],
)
def test_the_real_error_is_as_low_as_the_best_known(
    scenario, hardware, min_rate, known, known_error
):
    result = design_for_mse(scenario, hardware, min_rate)
    assert_feasible(result)
    run = hb.simulate(scenario, result.design, 100_000, seed=0)
    assert run.mean_variance < known + 2 * np.hypot(known_error, run.mean_variance_error)


def with_prior(*prior):
    return SENSING.replace(prior=hb.GaussianMixture(*prior))


@pytest.mark.parametrize(
    ("scenario", "hardware", "min_rate", "gain"),
    [
        (OFDM, hb.Hardware(3, 6), 5.5, 3),
        (SENSING, hb.Hardware(3, 4, "dft"), 0.0, 3),
        (SENSING.replace(tx=hb.ULA(16), rx=hb.ULA(16)), hb.Hardware(3, 4), 0.0, 3),
        (SENSING.replace(echo_gain=2e-14), hb.Hardware(2, 6), 0.0, 1.5),
        (with_prior([0.0], [0.3], [1]), hb.Hardware(2, 6), 0.0, 3),
        (with_prior([0.3], [1e-6], [1]), hb.Hardware(2, 6), 0.0, 0.97),
    ],
    ids=["ofdm", "codebook", "larger arrays", "weak echo", "wide prior", "narrow prior"],
)
def test_the_real_error_against_that_of_the_lowest_pcrb(scenario, hardware, min_rate, gain):
    ours = design_for_mse(scenario, hardware, min_rate)
    theirs = hb.optimize(scenario, hardware, min_rate)
    low, high = (hb.simulate(scenario, r.design, 10_000).mean_variance for r in (ours, theirs))
    assert gain * low < high


def test_the_seed_fixes_the_design_and_the_units_do_not_matter():
    scenario, hardware = small_scenario(), hb.Hardware(2, 2)
    other = in_other_units(scenario, 5, -20, -20)
    first, again, scaled = (
        design_for_mse(s, hardware, 4.0, 3) for s in (scenario, scenario, other)
    )
    assert np.array_equal(first.design.beams, again.design.beams)
    assert scaled.history[-1] == close(first.history[-1], 1e-9)


def test_a_rate_out_of_reach_is_reported():
    with pytest.raises(hb.InfeasibleRateError):
        design_for_mse(NARROWBAND, hb.Hardware(1, 6), 30.0)


@pytest.mark.parametrize(
    ("scenario", "hardware", "options", "words"),
    [
        (SENSING, hb.Hardware(2, 6), {"objective": "rmse"}, "objective"),
        (SENSING, hb.Hardware(2, 6), {"method": "alternating"}, "method='alternating'"),
        (SENSING.replace(tx=hb.ULA(512), rx=hb.ULA(512)), hb.Hardware(2, 8), {}, "angles"),
        (hb.presets.ofdm(carriers=1024), hb.Hardware(), {"min_rate": 1.0}, "digital weights"),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(scenario, hardware, options, words):
    with pytest.raises(hb.InputError, match=words):
        hb.optimize(scenario, hardware, **({"objective": "mse"} | options))


def test_a_sweep_passes_the_objective_on_and_its_cache_keeps_it(tmp_path):
    scenario, hardware = small_scenario(), hb.Hardware(2, 2)
    direct = design_for_mse(scenario, hardware)
    options = {"cache": tmp_path, "progress": False}
    assert hb.sweep(scenario, hardware, **options).result[0].objective == "pcrb"
    for _ in range(2):
        result = hb.sweep(scenario, hardware, objective="mse", **options).result[0]
        assert result.objective == "mse"
        assert np.array_equal(result.history, direct.history)
    large = scenario.replace(rx=hb.ULA(1024))
    with pytest.raises(hb.InputError, match=r"Scenario 1.*angles"):
        hb.sweep([scenario, large], hardware, objective="mse", **options)
