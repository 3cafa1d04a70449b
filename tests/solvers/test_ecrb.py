"""Designs for the expected CRB: how low it gets, and whether they find the target."""

import itertools

import numpy as np
import pytest
import scipy.optimize

import hbisac as hb
from hbisac.model.wiring import dft_matrix
from tests.support import (
    NARROWBAND,
    OFDM,
    SENSING,
    close,
    in_other_units,
    searches,
    small_scenario,
)


def sized(tx, rx, *prior):
    scenario = SENSING.replace(tx=hb.ULA(tx), rx=hb.ULA(rx))
    return scenario.replace(prior=hb.GaussianMixture(*prior)) if prior else scenario


def for_ecrb(scenario, hardware, min_rate=0.0, **options):
    return hb.optimize(scenario, hardware, min_rate, **({"objective": "ecrb"} | options))


# A separate implementation reached these, which are given to four digits.
@pytest.mark.parametrize(
    ("scenario", "hardware", "min_rate", "known", "most_lost"),
    [
        (SENSING, hb.Hardware(2, 6), 0.0, 5.301e-6, 0.01),
        (NARROWBAND, hb.Hardware(3, 6), 4.5, 5.949e-6, 0.01),
        (sized(16, 8, [0.3], [1e-3], [1]), hb.Hardware(3, 4), 0.0, 6.596e-7, 0.002),
        (sized(64, 12), hb.Hardware(4, 6), 0.0, 7.748e-8, 0.02),
        (sized(64, 64), hb.Hardware(4, 8), 0.0, 2.888e-8, 0.01),
        (sized(256, 256), hb.Hardware(8, 16), 0.0, 7.533e-10, 0.01),
    ],
    ids=["sensing", "narrowband", "16x8", "64x12", "64x64", "256x256"],
)
def test_it_reaches_the_best_known_and_finds_the_target(
    scenario, hardware, min_rate, known, most_lost
):
    def on_the_best_peak(result):
        # A normal search stops before the fourth digit has settled, so climb on to the top.
        top = for_ecrb(scenario, hardware, min_rate, start=result.design, effort="thorough").ecrb
        return top < known * (1 + 2e-4) and result.ecrb < 1.001 * top

    results = searches(scenario, hardware, min_rate, objective="ecrb")
    assert (result := next(filter(on_the_best_peak, results), None))
    assert hb.simulate(scenario, result.design, 3000).outliers() < most_lost


def test_with_a_rate_it_matches_a_general_solver():
    scenario = small_scenario(tx=3, rx=4)
    min_rate = 0.9 * hb.capacity(scenario)

    def design(x):
        v_rf, v_bb = np.exp(1j * x[:6]).reshape(3, 2), x[6:14].view(complex).reshape(2, 2)
        v_bb = v_bb * np.sqrt(scenario.power) / np.linalg.norm(v_rf @ v_bb)
        return hb.Design(v_rf, v_bb, np.exp(1j * x[14:, None]) * np.repeat(np.eye(2), 2, axis=0))

    runs = [
        scipy.optimize.minimize(
            lambda x: np.log(hb.ecrb(scenario, design(x))),
            start,
            method="SLSQP",
            constraints={"type": "ineq", "fun": lambda x: hb.rate(scenario, design(x)) - min_rate},
        )
        for start in np.random.default_rng(0).normal(size=(4, 18))
    ]
    least = np.exp(min(run.fun for run in runs if run.success))
    results = searches(scenario, hb.Hardware(2, 2), min_rate, objective="ecrb")
    assert any(result.ecrb < least * (1 + 1e-3) for result in results)


@pytest.mark.parametrize(("antennas", "chains"), [(6, 3), (20, 2)])
def test_a_codebook_matches_brute_force(antennas, chains):
    scenario, codebook = small_scenario(tx=1, rx=antennas), dft_matrix(antennas)
    least = min(
        hb.ecrb(scenario, hb.Design([[1]], [[scenario.power**0.5]], codebook[:, columns]))
        for columns in itertools.combinations(range(antennas), chains)
    )
    assert for_ecrb(scenario, hb.Hardware(1, chains, "dft")).ecrb == close(least, 1e-6)


@pytest.mark.parametrize(
    ("scenario", "hardware", "min_rate"),
    [
        (OFDM, hb.Hardware(3, 4, "full"), 5.5),
        (NARROWBAND.replace(prior=hb.GaussianMixture([0.3], [1e-7], [1])), hb.Hardware(3, 4), 4.5),
        (sized(16, 16, [1.2], [0.05], [1]), hb.Hardware(3, 4), 0.0),
        (SENSING.replace(echo_gain=2e-17), hb.Hardware(2, 6), 0.0),
        (SENSING.replace(echo_gain=2e-6), hb.Hardware(2, 6), 0.0),
        (SENSING.replace(rx=hb.ULA(20, 1.3)), hb.Hardware(2, 4, phase_bits=3), 0.0),
        (sized(1, 1), hb.Hardware(1, 1), 0.0),
    ],
    ids=["ofdm", "narrow prior", "endfire", "weak", "strong", "sparse", "blind"],
)
def test_no_other_objective_has_a_lower_ecrb(scenario, hardware, min_rate):
    request = scenario, hardware, min_rate
    theirs = min(for_ecrb(*request, objective=objective).ecrb for objective in ("pcrb", "mse"))
    assert any(ours.ecrb < 1.001 * theirs for ours in searches(*request, objective="ecrb"))


def test_the_seed_fixes_the_design_and_the_units_do_not_matter():
    scenario, hardware = small_scenario(), hb.Hardware(2, 2)
    other = in_other_units(scenario, 5, -20, -20)
    first, again, scaled = (for_ecrb(s, hardware, 4.0) for s in (scenario, scenario, other))
    assert first.design == again.design
    assert scaled.ecrb == close(first.ecrb, 1e-9)


def test_a_result_shows_and_keeps_its_ecrb(tmp_path):
    result = for_ecrb(small_scenario(), hb.Hardware(2, 2), 4.0)
    assert f"{hb.ecrb(result.scenario, result.design):.4e}" in result._repr_html_()
    result.save(tmp_path / "design.mat")
    assert hb.load_result(tmp_path / "design.mat") == result
    table = hb.sweep(
        result.scenario, result.hardware, [4.0, 99.0], objective="ecrb", progress=False
    )
    np.testing.assert_array_equal(table.ecrb, [result.ecrb, np.nan])


@pytest.mark.parametrize("bits", [None, 2])
def test_a_rate_out_of_reach_is_reported(bits):
    hardware = hb.Hardware(1, 6, phase_bits=bits)
    with pytest.raises(hb.InfeasibleRateError):
        for_ecrb(NARROWBAND, hardware, hb.max_rate(NARROWBAND, hardware) + 0.01)


@pytest.mark.parametrize(
    ("scenario", "hardware", "options", "words"),
    [
        (SENSING, hb.Hardware(2, 6), {"method": "alternating"}, "'ecrb'.*method='alternating'"),
        (SENSING.replace(rx=hb.ULA(1024, 16)), hb.Hardware(2, 8), {}, "'ecrb' needs.*angles"),
        (hb.presets.ofdm(carriers=1024), hb.Hardware(), {"min_rate": 1.0}, "'ecrb'.*weights"),
    ],
)
def test_what_cannot_be_served_is_refused_by_name(scenario, hardware, options, words):
    with pytest.raises(hb.InputError, match=words):
        for_ecrb(scenario, hardware, **options)
