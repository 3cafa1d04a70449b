"""The lower bound: never above a design, as tight as the relaxation, and safe from its solver."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from scipy.linalg import block_diag

import hbisac as hb
from hbisac.paper.convex import solved
from hbisac.paper.digital import digital_stage
from hbisac.problem import Problem
from hbisac.solvers import relaxation
from hbisac.solvers.relaxation import barrier
from tests.sdr import plain_chain_matrices
from tests.support import (
    BEST_KNOWN,
    DIGITAL_OPTIMA,
    NARROWBAND,
    SCENARIOS,
    SENSING,
    close,
    dagger,
    gaussian,
    phases,
    plain_pcrb,
    plain_rate,
    small_scenario,
)

# The most that the best known design may lie above the bound, for each scenario and chains.
GAPS = {("narrowband", 3, 6): 0.015, ("ofdm", 3, 6): 0.015, ("ofdm", 2, 6): 0.02}
GAPS |= {("narrowband", 2, 6): 0.065, ("narrowband", 4, 4): 0.031, ("ofdm", 5, 3): 0.22}


def combiner(weights):
    return block_diag(*weights[..., None])


@pytest.mark.parametrize(("name", "tx", "rx", "rate", "best"), BEST_KNOWN)
def test_the_best_known_designs_are_certified(name, tx, rx, rate, best):
    gap = best / hb.lower_bound(SCENARIOS[name], hb.Hardware(tx, rx), rate) - 1
    assert -1e-5 < gap < GAPS.get((name, tx, rx), 1e-5)


@pytest.mark.parametrize(("name", "rate", "optimum"), DIGITAL_OPTIMA)
@pytest.mark.parametrize("hardware", [hb.Hardware(), hb.Hardware(8, 12), hb.Hardware(8, 3, "full")])
def test_without_a_relaxation_the_bound_is_the_digital_optimum(name, rate, optimum, hardware):
    bound = hb.lower_bound(SCENARIOS[name], hardware, rate)
    assert type(bound) is float
    assert bound == close(optimum, 1e-6)


@pytest.mark.parametrize("spacing", [0.5, 0.3])
def test_the_chain_matrices_match_a_dense_grid(spacing):
    scenario = small_scenario(tx=3).replace(rx=hb.ULA(6, spacing))
    problem = Problem(scenario, hb.Hardware(2, 2))
    expected = plain_chain_matrices(scenario, 2) / problem.scale
    np.testing.assert_allclose(relaxation.chain_matrices(problem, 2), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("carriers", "share", "tx_chains"), [(1, 0, 3), (1, 0.8, 3), (3, 0.9, 3), (1, 0, 1)]
)
def test_the_bound_matches_the_primal_of_a_convex_solver(carriers, share, tx_chains):
    scenario = small_scenario(tx=3, rx=6, carriers=carriers)
    rate, c = share * hb.capacity(scenario), plain_chain_matrices(scenario, 2)
    h = scenario.channel * np.sqrt(scenario.power / scenario.comm_noise)
    xs = [cp.Variable((3, 3), hermitian=True) for _ in h]
    zs = [cp.Variable((9, 9), hermitian=True) for _ in c]
    nats = sum(cp.log_det(np.eye(2) + g @ x @ dagger(g)) for g, x in zip(h, xs, strict=True))
    rules = [x >> 0 for x in xs + zs] + [nats >= carriers * rate * np.log(2)]
    rules += [z[m : m + 3, m : m + 3] == sum(xs) for z in zs for m in (0, 3, 6)]
    powers = cp.real(cp.diag(sum(xs)))
    rules += [powers <= 1 / 3 if tx_chains == 1 else cp.sum(powers) <= 1]
    gain = cp.real(sum(cp.trace(m @ z) for m, z in zip(c / abs(c).max(), zs, strict=True)))
    program = cp.Problem(cp.Maximize(gain), rules)
    assert solved(program)
    scale = 2 * scenario.symbols * scenario.echo_gain * scenario.power / scenario.sensing_noise
    expected = 1 / (scenario.prior.fisher_information + scale * abs(c).max() * program.value)
    assert hb.lower_bound(scenario, hb.Hardware(tx_chains, 2), rate) == close(expected, 2e-5)


def test_brute_force_comes_close_to_the_bound_and_never_under():
    scenario = small_scenario(tx=2, rx=4).replace(channel=None)
    grid = np.exp(2j * np.pi * np.arange(48) / 48)
    best = min(
        hb.pcrb(scenario, digital_stage(scenario, np.eye(2), combiner(np.array([[1, u], [1, v]]))))
        for u, v in product(grid, grid)
    )
    assert 1 <= best / hb.lower_bound(scenario, hb.Hardware(2, 2)) < 1.005


@pytest.mark.parametrize("share", [0, 0.9])
def test_a_dft_receiver_is_bounded_by_its_best_subset(share):
    scenario = small_scenario(rx=6, carriers=2)
    rate, dft = share * hb.capacity(scenario), np.fft.fft(np.eye(6))
    best = min(
        plain_pcrb(scenario, digital_stage(scenario, np.eye(4), dft[:, q], rate))
        for q in combinations(range(6), 2)
    )
    assert 1 <= best / hb.lower_bound(scenario, hb.Hardware(None, 2, "dft"), rate) < 1 + 1e-6


@pytest.mark.parametrize("seed", range(30))
def test_no_optimised_design_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    tx, block, chains, user, carriers = (int(n) for n in rng.integers(1, [6, 4, 4, 5, 4]))
    scenario = small_scenario(seed, tx, block * chains, user, carriers)
    scenario = scenario.replace(comm_noise=10 ** rng.uniform(-4, 2))
    receiver = ("partial", "partial", "dft", "full")[seed % 4]
    hardware = hb.Hardware(int(rng.integers(1, tx + 1)), chains, receiver)
    rate = (0, 1e-9, 0.6, 0.95, 1)[seed % 5] * hb.max_rate(scenario, hardware)
    bound = hb.lower_bound(scenario, hardware, rate)
    assert bound <= hb.optimize(scenario, hardware, rate).pcrb
    assert bound >= hb.lower_bound(scenario, hb.Hardware(), rate) * (1 - 1e-12)


@pytest.mark.parametrize("tx_chains", [1, 2])
def test_no_random_design_beats_the_bound_at_its_own_rate(rng, tx_chains):
    scenario = small_scenario(tx=3, user=3, carriers=2)
    for _ in range(10):
        v_rf, v_bb = phases(rng, 3, tx_chains), gaussian(rng, 2, tx_chains, tx_chains)
        v_bb *= np.sqrt(scenario.power) / np.linalg.norm(v_rf @ v_bb)
        design = hb.Design(v_rf, v_bb, combiner(phases(rng, 2, 2)))
        bound = hb.lower_bound(scenario, hb.Hardware(tx_chains, 2), plain_rate(scenario, design))
        assert bound <= plain_pcrb(scenario, design)


def test_few_transmit_chains_raise_the_bound():
    bounds = [hb.lower_bound(NARROWBAND, hb.Hardware(chains, 6), 4.5) for chains in (2, 8)]
    assert bounds[0] > 1.003 * bounds[1]
    bounds = [hb.lower_bound(SENSING, hb.Hardware(chains, 6)) for chains in (1, 2)]
    assert bounds[0] > (1 + 5e-5) * bounds[1]


SABOTAGE = {
    "shrunk": lambda y, p, rng: (0.9 * y, 0.9 * p),
    "noisy": lambda y, p, rng: (y + 1e-3 * gaussian(rng, *y.shape), p + rng.normal(size=len(p))),
    "zero": lambda y, p, rng: (0 * y, 0 * p),
    "negative": lambda y, p, rng: (-y, -p),
    "vast": lambda y, p, rng: (y - 1e17 * np.eye(len(p)), p),
    "nan": lambda y, p, rng: (np.nan * y, p),
}


@pytest.mark.parametrize("fault", SABOTAGE)
@pytest.mark.parametrize(("tx_chains", "rate"), [(1, 0), (1, 3), (4, 5)])
def test_a_wrong_dual_point_only_lowers_the_bound(monkeypatch, rng, fault, tx_chains, rate):
    scenario, hardware, solve = small_scenario(), hb.Hardware(tx_chains, 2), barrier.Barrier.solve
    honest = hb.lower_bound(scenario, hardware, rate)
    monkeypatch.setattr(
        barrier.Barrier, "solve", lambda self: barrier.Point(*SABOTAGE[fault](*solve(self), rng))
    )
    bound = hb.lower_bound(scenario, hardware, rate)
    assert hb.lower_bound(scenario, hb.Hardware(), rate) * (1 - 1e-12) <= bound < honest


def test_a_failed_factorisation_leaves_the_digital_bound(monkeypatch):
    def fail(*args, **kwargs):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(barrier.scipy.linalg, "cho_factor", fail)
    assert hb.lower_bound(NARROWBAND, hb.Hardware(3, 6), 4.5) == close(3.119021e-6, 1e-6)


@pytest.mark.parametrize("unit", [1e-15, 1e12])
def test_the_bound_is_the_same_in_any_units(unit):
    scenario, hardware = small_scenario(), hb.Hardware(2, 2)
    scaled = scenario.replace(
        power=scenario.power * unit,
        channel=scenario.channel / unit,
        comm_noise=scenario.comm_noise / unit,
        sensing_noise=scenario.sensing_noise * unit,
    )
    assert hb.lower_bound(scaled, hardware, 5) == close(hb.lower_bound(scenario, hardware, 5), 1e-6)


@pytest.mark.parametrize("hardware", [hb.Hardware(4, 8), hb.Hardware(4, 8, "dft")])
def test_a_large_problem_falls_back_to_the_digital_bound(hardware):
    scenario = SENSING.replace(tx=hb.ULA(64), rx=hb.ULA(64))
    digital = plain_pcrb(scenario, digital_stage(scenario, np.eye(64), np.eye(64)))
    assert hb.lower_bound(scenario, hardware) == close(digital, 1e-8)


def test_the_capacity_itself_has_a_bound_and_more_is_refused():
    hardware, capacity = hb.Hardware(8, 6), hb.capacity(NARROWBAND)
    best = hb.optimize(NARROWBAND, hardware, capacity).pcrb
    assert 0.8 * best < hb.lower_bound(NARROWBAND, hardware, capacity) <= best
    with pytest.raises(hb.InfeasibleRateError) as caught:
        hb.lower_bound(NARROWBAND, hardware, capacity + 1e-6)
    assert caught.value.provable


def test_a_rate_that_equal_powers_cannot_carry_is_refused():
    # The user hears one antenna, which gets a quarter of the power from a single chain.
    scenario = small_scenario().replace(channel=np.eye(1, 4))
    most = np.log2(1 + scenario.power / 4 / scenario.comm_noise)
    assert hb.lower_bound(scenario, hb.Hardware(1, 2), 0.999 * most) > 0
    with pytest.raises(hb.InfeasibleRateError):
        hb.lower_bound(scenario, hb.Hardware(1, 2), 1.001 * most)


@pytest.mark.parametrize(
    ("hardware", "rate", "match"),
    [(hb.Hardware(2, 5), 0, "divide"), (hb.Hardware(), 1, "user"), (hb.Hardware(), -1, "negative")],
)
def test_a_bad_request_is_named(hardware, rate, match):
    with pytest.raises(hb.InputError, match=match):
        hb.lower_bound(SENSING, hardware, rate)
