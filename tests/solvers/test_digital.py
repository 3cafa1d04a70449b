import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import hbisac as hb
from hbisac.metrics.pcrb import transmit_matrix
from hbisac.paper.convex import solved
from hbisac.paper.digital import best_beams, capacity_beams, digital_stage, sensing_beams
from tests.support import (
    ARRAYS,
    DIGITAL_OPTIMA,
    NARROWBAND,
    SCENARIOS,
    SENSING,
    close,
    dagger,
    gaussian,
    plain_nats,
    plain_rate,
    semidefinite,
    small_scenario,
)

V, W = ARRAYS["v_rf"], ARRAYS["w_partial"]


def between(a, h, share):
    """A rate that share of the way from the sensing beam's to the capacity."""
    return (1 - share) * sensing_beams(a, h)[1] + share * capacity_beams(h)[1]


def assert_optimal(a, h, rate):
    """Check the KKT conditions, as the gap to the bound from the rate's tangent plane.

    With G the rate's gradient at X, no feasible point has more information than
    max_k lambda_max(A + beta G_k) + beta (rate(X) - target - <G, X>), for any beta >= 0.
    """
    beams = best_beams(a, h, rate)
    reached = plain_nats(h, beams)
    assert np.linalg.norm(beams) == pytest.approx(1, abs=1e-9)
    assert reached >= rate - 1e-8
    left, singular, _ = np.linalg.svd(h @ beams)
    snr = np.pad(singular**2, [(0, 0), (0, h.shape[1] - singular.shape[1])])
    whitened = dagger(left) @ h / np.sqrt(1 + snr)[..., None]
    slope = dagger(whitened) @ whitened / len(h)
    offset = reached - rate - np.vdot(beams, slope @ beams).real

    def bound(log_beta):
        return np.linalg.eigvalsh(a + np.exp(log_beta) * slope).max() + np.exp(log_beta) * offset

    grid = np.arange(-60.0, 25)
    start = grid[np.argmin([bound(x) for x in grid])]
    best = minimize_scalar(lambda x: bound(start + x), bounds=(-1, 1), options={"xatol": 1e-11})
    assert best.fun - np.vdot(beams, a @ beams).real < 1e-6


@pytest.mark.parametrize(("name", "rate", "expected"), DIGITAL_OPTIMA)
def test_the_reference_optima(name, rate, expected):
    design = digital_stage(SCENARIOS[name], np.eye(8), np.eye(12), rate)
    assert hb.pcrb(SCENARIOS[name], design) == close(expected, 1e-6)
    assert plain_rate(SCENARIOS[name], design) >= rate - 1e-9


@pytest.mark.parametrize(("carriers", "user", "chains"), [(1, 2, 2), (1, 1, 3), (3, 2, 3)])
@pytest.mark.parametrize("min_rate", [0.1, 4.0])
def test_it_matches_the_papers_program_in_cvxpy(rng, carriers, user, chains, min_rate):
    scenario = small_scenario(user=user, carriers=carriers).replace(power=8.0)
    v_rf, w_rf = gaussian(rng, 4, chains), gaussian(rng, 4, 2)
    a = transmit_matrix(scenario, w_rf)
    h = scenario.channel @ v_rf / np.sqrt(scenario.comm_noise)
    r_bb = [cp.Variable((chains, chains), hermitian=True) for _ in h]
    nats = sum(cp.log_det(np.eye(user) + g @ r @ dagger(g)) for g, r in zip(h, r_bb, strict=True))
    total = v_rf @ sum(r_bb) @ dagger(v_rf)
    constraints = [cp.real(cp.trace(total)) <= 8, nats >= carriers * min_rate * np.log(2)]
    program = cp.Problem(
        cp.Maximize(cp.real(cp.trace(a @ total))), constraints + [r >> 0 for r in r_bb]
    )
    assert solved(program)
    design = digital_stage(scenario, v_rf, w_rf, min_rate)
    assert np.trace(a @ design.covariance).real == close(program.value, 1e-6)
    assert design.power == close(8, 1e-12)
    assert plain_rate(scenario, design) >= min_rate - 1e-9


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 5)),
    decibels=st.integers(-20, 50),
    share=st.floats(0, 0.999),
)
def test_the_kkt_conditions_hold(seed, shape, decibels, share):
    rng = np.random.default_rng(seed)
    a, h = semidefinite(rng, shape[-1]), gaussian(rng, *shape) * 10 ** (decibels / 20)
    assert_optimal(a, h, between(a, h, share))


@pytest.mark.parametrize("share", [0.01, 0.5, 0.99])
@pytest.mark.parametrize("shape", [(1, 1, 4), (1, 4, 4), (3, 2, 4)], ids=str)
class TestCorners:
    @pytest.mark.parametrize(
        "spectrum",
        [[0.1, 0.3, 1, 1], [0.1, 0.3, 1 - 1e-9, 1], [1, 1, 1, 1], [0, 0, 0, 1], [0, 0, 0, 0]],
        ids=str,
    )
    def test_repeated_eigenvalues(self, rng, shape, share, spectrum):
        q = np.linalg.qr(gaussian(rng, 4, 4))[0]
        a, h = q * spectrum @ dagger(q), 3 * gaussian(rng, *shape)
        assert_optimal(a, h, between(a, h, share))

    @pytest.mark.parametrize("leak", [0, 1e-8, 1e-4])
    def test_a_sensing_beam_that_the_user_cannot_hear(self, rng, shape, share, leak):
        a, h = np.diag([0.1, 0.2, 0.5, 1]), 3 * gaussian(rng, *shape) * [1, 1, 1, leak]
        assert_optimal(a, h, between(a, h, share))

    @pytest.mark.parametrize("decibels", [-60, 90, 130])
    def test_very_low_and_very_high_snr(self, rng, shape, share, decibels):
        a, h = semidefinite(rng, 4), gaussian(rng, *shape) * 10 ** (decibels / 20)
        assert_optimal(a, h, between(a, h, share))

    def test_a_channel_of_rank_one_with_a_dead_sub_carrier(self, rng, shape, share):
        h = gaussian(rng, *shape[:2], 1) * gaussian(rng, 4)
        a, h = semidefinite(rng, 4), np.concatenate([3 * h, 0 * h[:1]])
        assert_optimal(a, h, between(a, h, share))


@pytest.mark.parametrize("name", ["narrowband", "ofdm"])
@pytest.mark.parametrize("short", [0, 1e-12, 1e-9, 2e-9, 1e-8, 1e-6, 1e-3])
@pytest.mark.parametrize("noise", [1e-6, 1e-12, 1e-22])
@pytest.mark.filterwarnings("ignore::hbisac.ScaleWarning")
def test_a_rate_at_the_capacity_is_met(name, short, noise):
    scenario = SCENARIOS[name].replace(comm_noise=noise)
    rate = max(hb.capacity(scenario) - short, 0)
    design = digital_stage(scenario, np.eye(8), W, rate)
    assert plain_rate(scenario, design) >= rate - 1e-8
    assert design.power == close(1, 1e-12)


def test_a_rate_above_what_the_precoder_allows_is_refused():
    basis = np.linalg.qr(V)[0]
    most = hb.capacity(SENSING.replace(tx=hb.ULA(3), channel=NARROWBAND.channel @ basis))
    with pytest.raises(hb.InfeasibleRateError) as caught:
        digital_stage(NARROWBAND, V, W, most + 1e-6)
    assert caught.value.max_rate == close(most, 1e-12)


@pytest.mark.parametrize("min_rate", [0, 2.5])
@pytest.mark.parametrize(
    "mix",
    [
        np.eye(3)[:, [0, 1, 2, 0]],
        np.eye(3, 5),
        np.tile(np.eye(3), 4),
        np.diag([1e-9, 1, 1e9]),
        np.array([[1, 1, 0], [0, 1e-5, 0], [0, 0, 1]]),
    ],
    ids=["repeated", "zero columns", "wider than tall", "badly scaled", "nearly parallel"],
)
def test_only_the_range_of_the_precoder_matters(mix, min_rate):
    plain, mixed = (digital_stage(NARROWBAND, v, W, min_rate) for v in (V, V @ mix))
    assert hb.pcrb(NARROWBAND, mixed) == close(hb.pcrb(NARROWBAND, plain), 1e-8)
    assert plain_rate(NARROWBAND, mixed) >= min_rate - 1e-8
    assert mixed.power == close(1, 1e-9)
