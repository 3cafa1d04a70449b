from functools import partial

import numpy as np
import pytest
from scipy.optimize import minimize

import hbisac as hb
from hbisac import baselines
from hbisac.baselines import factoring
from hbisac.model.wiring import partial_combiner
from hbisac.paper.digital import digital_stage
from tests.scenes import ring
from tests.support import (
    DIGITAL_OPTIMA,
    NARROWBAND,
    OFDM,
    SCENARIOS,
    SEEDS,
    SENSING,
    assert_feasible,
    close,
    gaussian,
    phases,
    plain_response,
    small_scenario,
    steering,
)

HARDWARE = hb.Hardware(3, 6)
aligned = partial(baselines.direction_alignment, user_angle=0.36)
FACTORED = [baselines.matching_pursuit, baselines.alternating_minimisation]
HYBRID = [baselines.random_phases, aligned, baselines.most_probable_angle, *FACTORED]


@pytest.mark.parametrize(("name", "rate", "optimum"), DIGITAL_OPTIMA)
def test_digital_sides_lie_between_the_optimum_and_the_hybrid_design(name, rate, optimum):
    request = (SCENARIOS[name], HARDWARE, rate)
    assert baselines.fully_digital(*request).pcrb == close(optimum, 1e-6)
    hybrid = hb.optimize(*request).pcrb
    for scheme, hardware in (
        (baselines.digital_receiver, hb.Hardware(3, None)),
        (baselines.digital_transmitter, hb.Hardware(None, 6)),
    ):
        result = scheme(*request)
        assert_feasible(result)
        assert result.hardware == hardware
        if rate or hardware.tx_chains:
            assert optimum * (1 - 1e-6) <= result.pcrb < hybrid
        else:  # two chains can send any one beam, so with no rate the two are level
            assert result.pcrb == close(hybrid, 1e-3)


@pytest.mark.parametrize("scheme", HYBRID)
@pytest.mark.parametrize(("name", "rate"), [("sensing", 0), ("narrowband", 3), ("ofdm", 5.5)])
@pytest.mark.parametrize(
    "hardware", [HARDWARE, hb.Hardware(5, 3, "dft"), hb.Hardware(2, 2, "full")]
)
def test_hybrid_schemes_are_feasible_and_scored_by_the_true_prior(scheme, name, rate, hardware):
    result = scheme(SCENARIOS[name], hardware, rate)
    assert result.scenario == SCENARIOS[name]
    assert_feasible(result)
    assert result.history[-1] == close(result.pcrb, 1e-9)


@pytest.mark.parametrize("scheme", HYBRID[:2])
def test_a_scheme_out_of_reach_names_the_rate_that_it_can_meet(scheme):
    with pytest.raises(hb.InfeasibleRateError) as caught:
        scheme(NARROWBAND, HARDWARE, 5.4)
    assert not caught.value.provable
    assert_feasible(scheme(NARROWBAND, HARDWARE, caught.value.max_rate))
    with pytest.raises(hb.InfeasibleRateError):
        scheme(NARROWBAND, HARDWARE, caught.value.max_rate + 1e-4)


def test_more_random_draws_extend_fewer_and_keep_to_the_grid():
    few, many = (baselines.random_phases(SENSING, HARDWARE, draws=n) for n in (10, 100))
    np.testing.assert_array_equal(many.history[: len(few.history)], few.history)
    assert_feasible(baselines.random_phases(NARROWBAND, hb.Hardware(3, 6, phase_bits=2), 2))


def test_alignment_steers_by_weight_and_has_the_best_combiner():
    result = aligned(NARROWBAND, HARDWARE, 3)
    v_rf = NARROWBAND.tx.response([0.36, -0.74, -0.75]).T
    np.testing.assert_allclose(result.design.v_rf, v_rf)

    def log_pcrb(x):
        design = digital_stage(NARROWBAND, v_rf, partial_combiner(np.exp(1j * x), 6), 3)
        return np.log(hb.pcrb(NARROWBAND, design))

    points = np.random.default_rng(0).uniform(-np.pi, np.pi, (2, 12))
    assert result.pcrb <= 1.0001 * np.exp(min(minimize(log_pcrb, x, tol=1e-4).fun for x in points))


@pytest.mark.parametrize(
    ("hardware", "angle", "words"),
    [
        (hb.Hardware(6, 6), 0.36, "1 to 5 chains"),
        (hb.Hardware(None, 6), 0.36, "1 to 5 chains"),
        (hb.Hardware(3, 6, phase_bits=2), 0.36, "phase_bits"),
        (HARDWARE, 21, "degrees"),
    ],
)
def test_alignment_refuses_what_it_does_not_define(hardware, angle, words):
    with pytest.raises(hb.InputError, match=words):
        baselines.direction_alignment(NARROWBAND, hardware, user_angle=angle)


def test_the_design_for_the_mode_is_the_best_beam_at_the_mode():
    grid = np.linspace(-1.5, 1.5, 300_001)
    mode = grid[SENSING.prior.pdf(grid).argmax()]
    assert SENSING.prior.mode == pytest.approx(mode, abs=1e-5)
    tx, rx = SENSING.tx, SENSING.rx
    slope = np.outer(rx.derivative(mode), tx.response(mode).conj())
    slope += np.outer(rx.response(mode), tx.derivative(mode).conj())
    beam = baselines.most_probable_angle(SENSING, hb.Hardware(2)).design.beams[0]
    assert np.linalg.norm(slope @ beam) == close(np.linalg.norm(slope, 2), 1e-7)


def misfit(target, x):
    return np.linalg.norm(target - x @ np.linalg.lstsq(x, target, rcond=None)[0])


@pytest.mark.parametrize("seed", range(5))
def test_pursuit_recovers_a_precoder_that_is_sparse_in_the_dictionary(seed):
    # Twice oversampled: a finer grid would let one path's sidelobe shift another's peak.
    rng, array = np.random.default_rng(seed), hb.ULA(32)
    atoms = steering(array, np.arcsin(np.arange(-32, 32) / 32))[0].T
    support = np.array([5, 25, 45]) + rng.integers(8, size=3)
    found = factoring.pursue(atoms[:, support] @ gaussian(rng, 3, 4), atoms, 3)
    assert sorted(np.abs(found.conj().T @ atoms).argmax(axis=1)) == list(support)


def test_pursuit_takes_no_column_twice_when_nothing_is_left_to_fit():
    atoms = factoring.dictionary(hb.ULA(8))
    assert np.linalg.matrix_rank(factoring.pursue(atoms[:, [40]], atoms, 4)) == 4


@pytest.mark.parametrize("spacing", [0.25, 0.5, 2])
def test_the_dictionary_has_a_column_near_every_direction(spacing):
    array = hb.ULA(8, spacing)
    match = steering(array, np.linspace(-1.5, 1.5, 999))[0].conj() @ factoring.dictionary(array)
    assert np.abs(match).max(axis=1).min() > 0.99 * 8


@pytest.mark.parametrize("array", [hb.UPA(3, 4), hb.UPA(5, 1), hb.UPA(12, 12), ring(10)])
def test_the_dictionary_of_any_array_covers_the_whole_sky(rng, array):
    directions = plain_response(array, rng.uniform(-np.pi, np.pi, 99), rng.uniform(-1.5, 1.5, 99))
    match = directions.conj() @ factoring.dictionary(array)
    assert np.abs(match).max(axis=1).min() > 0.99 * array.antennas


def test_a_line_has_one_dictionary_however_it_is_written():
    for array in hb.UPA(1, 8), hb.AntennaArray(hb.ULA(8).positions + 2):
        np.testing.assert_allclose(factoring.dictionary(array), factoring.dictionary(hb.ULA(8)))


@pytest.mark.parametrize(
    ("tx", "rx", "receiver"), [(hb.UPA(2, 2), hb.UPA(2, 3), "dft"), (ring(4), ring(6), "partial")]
)
def test_the_papers_method_and_the_schemes_serve_any_array(tx, rx, receiver):
    request = (
        small_scenario().replace(tx=tx, rx=rx, reciprocal=True),
        hb.Hardware(2, 2, receiver),
        3,
    )
    bound, best = hb.lower_bound(*request), hb.optimize(*request, objective="pcrb").pcrb
    papers = hb.optimize(*request, method="alternating", objective="pcrb")
    assert papers.pcrb < 1.05 * best
    for result in papers, baselines.matching_pursuit(*request):
        assert_feasible(result)
        assert bound <= result.pcrb


@pytest.mark.parametrize("beams", [1, 2, 3])
def test_alternation_leaves_no_residual_with_two_chains_a_beam(beams):
    rng = np.random.default_rng(beams)
    target = gaussian(rng, 8, beams)
    target /= np.linalg.norm(target)
    assert misfit(target, factoring.alternate(target, 2 * beams, rng)) < 1e-6


def test_alternation_fits_as_closely_as_a_general_optimiser():
    rng = np.random.default_rng(0)
    target = gaussian(rng, 6, 3)
    target /= np.linalg.norm(target)
    least = min(
        minimize(lambda x: misfit(target, np.exp(1j * x).reshape(6, 2)), x).fun
        for x in np.angle(phases(rng, 5, 12))
    )
    assert any(misfit(target, factoring.alternate(target, 2, rng)) < 1.001 * least for _ in SEEDS)


@pytest.mark.parametrize(("name", "rate", "optimum"), DIGITAL_OPTIMA[:2])
def test_alternation_with_enough_chains_reaches_the_digital_optimum(name, rate, optimum):
    result = baselines.alternating_minimisation(SCENARIOS[name], hb.Hardware(6), rate)
    assert result.pcrb == close(optimum, 1e-5)


@pytest.mark.parametrize("reciprocal", [False, True])
def test_pursuit_steers_at_a_target_whose_angle_is_nearly_known(reciprocal):
    sure = SENSING.replace(
        prior=hb.GaussianMixture([np.pi / 6], [1e-6], [1]), reciprocal=reciprocal
    )
    column = baselines.matching_pursuit(sure, hb.Hardware(1)).design.v_rf[:, 0]
    wanted = steering(sure.tx, np.array([np.pi / 6]))[0][0]
    np.testing.assert_allclose(column, wanted.conj() if reciprocal else wanted, atol=1e-12)


@pytest.mark.parametrize("scheme", FACTORED)
@pytest.mark.parametrize(("scenario", "rate"), [(NARROWBAND, 5.5), (NARROWBAND, 99), (OFDM, 11)])
def test_a_factored_scheme_out_of_reach_names_a_rate_that_it_meets(scheme, scenario, rate):
    hardware = hb.Hardware(2, 6)
    with pytest.raises(hb.InfeasibleRateError) as caught:
        scheme(scenario, hardware, rate)
    assert caught.value.max_rate < min(rate, hb.capacity(scenario, 2))
    assert_feasible(scheme(scenario, hardware, caught.value.max_rate))


@pytest.mark.parametrize("scheme", FACTORED)
def test_a_factored_scheme_sweeps_and_serves_a_digital_transmitter(scheme):
    builds = [HARDWARE, hb.Hardware(None, 6)]
    table = hb.sweep(NARROWBAND, builds, [3, 99], method=scheme, progress=False)
    assert list(table.feasible) == [True, False, True, False]
    assert {result.method for result in table.result.dropna()} == {scheme.__name__}
    assert table.pcrb[2] == close(baselines.digital_transmitter(NARROWBAND, HARDWARE, 3).pcrb, 1e-9)


@pytest.mark.parametrize("scheme", FACTORED)
def test_a_factored_scheme_refuses_few_bits_and_a_silent_channel(scheme):
    with pytest.raises(hb.InputError, match="phase_bits=2"):
        scheme(NARROWBAND, hb.Hardware(3, 6, phase_bits=2))
    with pytest.raises(hb.InfeasibleRateError):
        scheme(NARROWBAND.replace(channel=np.zeros((6, 8))), HARDWARE, 1)
