"""The solver with several users and targets, sub-connection and a cap on each antenna."""

import pickle

import numpy as np
import pytest

import hbisac as hb
from hbisac.metrics.pcrb import PosteriorCRB
from hbisac.metrics.terms import Sum
from hbisac.problem import Problem
from hbisac.solvers.joint.elastic import Elastic, WorstViolation
from hbisac.solvers.joint.lagrangian import Lagrangian
from hbisac.solvers.joint.streams import digital_shape
from tests.scenes import CHANNELS, SCENES, small_scene
from tests.sdr import digital_optimum
from tests.support import (
    SCENARIOS,
    assert_feasible,
    close,
    gaussian,
    in_other_units,
    searches,
    shorten,
)

HARDWARE = {
    "full": hb.Hardware(3, 2),
    "sub-connected": hb.Hardware(2, 2, "dft", transmitter="partial"),
    "capped": hb.Hardware(2, 2, "full", antenna_power=0.6),
    "tightly capped, digital": hb.Hardware(antenna_power=0.3),
}
SHAPES = {"none": ((), 1), "one": ((2,), 2), "two": ((1, 1), 1), "mixed, ofdm": ((2, 1), 3)}
every_hardware = pytest.mark.parametrize("hardware", HARDWARE.values(), ids=HARDWARE)
every_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
THREE = SCENES["three users"].scenario


def optimize(*request, objective="pcrb"):
    result = hb.optimize(*request, objective=objective)
    assert_feasible(result)
    return result


@every_hardware
@every_shape
def test_the_gradient_matches_finite_differences(hardware, shape):
    scenario, rng, rows = small_scene(0, *shape), np.random.default_rng(1), np.arange(2)
    problem = Problem(scenario, hardware, [4, 3][: len(scenario.users)] or 0)
    v_rf, w_rf = (side.random(2, rng) for side in problem.wirings)
    v_bb = gaussian(rng, 2, *digital_shape(problem))
    lagrangians = [Lagrangian(problem, Sum([PosteriorCRB(x) for x in scenario.by_target]), w_rf)]
    lagrangians += [Elastic(problem, WorstViolation(problem), w_rf)] if scenario.users else []
    for lagrangian in lagrangians:
        lagrangian.multiplier[:] = 0.7
        x = lagrangian.point(v_rf, v_bb)
        ratio = lagrangian.matrices(x, rows)[1][0] / v_bb[0]
        np.testing.assert_allclose(ratio, ratio.flat[0].real, rtol=1e-9)
        steps = 1e-6 * np.eye(x.shape[1])
        rises = [lagrangian(x + d, rows).value - lagrangian(x - d, rows).value for d in steps]
        gradient = lagrangian(x, rows).gradient
        np.testing.assert_allclose(
            gradient.T, np.divide(rises, 2e-6), atol=1e-6 * abs(gradient).max()
        )


@pytest.mark.parametrize("name", SCENES)
def test_the_reference_scenes_are_within_half_a_percent_of_the_best_known(name):
    scene = SCENES[name]
    near = (x for x in searches(*scene[:3], objective="pcrb") if x.pcrb <= 1.005 * scene.best)
    assert (result := next(near, None))
    assert (scene.digital or 0) * (1 - 1e-4) <= result.pcrb
    assert hb.lower_bound(*scene[:3]) <= result.pcrb


@pytest.mark.parametrize("cap", [None, 0.55])
@pytest.mark.parametrize(("seed", "users"), [(0, 2), (1, 3), (2, 4)])
def test_digital_arrays_meet_the_semidefinite_relaxation(seed, users, cap):
    scenario, hardware = small_scene(seed, (1,) * users), hb.Hardware(antenna_power=cap)
    most = hb.max_rate(scenario, hardware)
    rates = most * np.linspace(0.5, 0.9, users)
    best = digital_optimum(scenario, hardware, rates)
    assert optimize(scenario, hardware, rates).pcrb == close(best, 5e-4)


@pytest.mark.parametrize("gain", [1, 100])
def test_the_highest_common_rate_is_that_of_uplink_downlink_duality(gain):
    h = gain * CHANNELS["three users"][:, 0, 0] / 1e-6
    powers = np.full(3, 1 / 3)
    for _ in range(500):
        others = [np.eye(8) + (h.conj().T * powers * (np.arange(3) != u)) @ h for u in range(3)]
        heard = np.array([h[u] @ np.linalg.solve(others[u], h[u].conj()) for u in range(3)]).real
        powers = 1 / heard / np.sum(1 / heard)
    scenario = THREE.replace(users=gain * CHANNELS["three users"])
    assert hb.max_rate(scenario, hb.Hardware()) == close(np.log2(1 + heard[0] * powers[0]), 2e-4)


def test_a_capped_or_sub_connected_link_has_its_closed_form_rate():
    scenario = small_scene(0, (1,), targets=1)
    h = np.abs(scenario.links[0]).ravel()
    equal_gain = np.log2(1 + 0.3 * h.sum() ** 2)
    assert hb.max_rate(scenario, hb.Hardware(antenna_power=0.3)) == close(equal_gain, 1e-4)
    by_block = np.log2(1 + scenario.power * np.sum(h.reshape(2, 2).sum(axis=1) ** 2) / 2)
    assert hb.max_rate(scenario, hb.Hardware(2, transmitter="partial")) == close(by_block, 1e-4)


def test_a_high_sinr_does_not_stall_the_search():
    # With twice as many chains as streams a hybrid transmitter is as good as a digital one.
    scenario = THREE.replace(users=100 * CHANNELS["three users"][:2])
    rate = 0.9 * hb.max_rate(scenario, hb.Hardware())
    assert optimize(scenario, hb.Hardware(6), rate).pcrb < 1.005 * hb.lower_bound(
        scenario, hb.Hardware(), rate
    )


@every_hardware
@pytest.mark.parametrize(
    ("shape", "objective", "bits", "share"),
    [(shape, "pcrb", None, 1.0) for shape in SHAPES]
    + [("one", "ecrb", None, 0.7), ("one", "mse", None, 1.0), ("two", "ecrb", 2, 1.0)],
)
def test_a_design_is_feasible_up_to_the_highest_rate(
    hardware, shape, objective, bits, share, monkeypatch
):
    # A search that is cut short leans hardest on the repair.
    shorten(monkeypatch, iterations=3, starts=4)
    scenario, hardware = small_scene(1, *SHAPES[shape]), hardware.replace(phase_bits=bits)
    rate = share * hb.max_rate(scenario, hardware) if scenario.users else 0
    result = optimize(scenario, hardware, rate, objective=objective)
    assert (np.diff(result.history) <= 0).all()
    if objective != "mse":
        assert result.history[-1] == close(getattr(result, objective), 1e-12)


@pytest.mark.parametrize("shares", [[1, 1, 0], [1, 0.999, 1], [0, 0, 1.1]])
def test_unequal_rates_are_met_at_the_edge(shares):
    hardware = hb.Hardware(3, 6)
    optimize(THREE, hardware, np.multiply(shares, hb.max_rate(THREE, hardware)))


def test_lists_of_one_give_the_short_forms_design():
    short, hardware = SCENARIOS["narrowband"], hb.Hardware(3, 6)
    listed = short.replace(users=[hb.User(short.channel)], targets=[hb.Target(short.prior)])
    assert optimize(listed, hardware, [4.5]).pcrb == optimize(short, hardware, 4.5).pcrb


def test_the_answer_is_the_same_in_other_units():
    scenario, hardware = small_scene(), HARDWARE["capped"]
    cap = 4**5 * hardware.antenna_power
    other = in_other_units(scenario, 5, -20, -20), hardware.replace(antenna_power=cap)
    assert optimize(*other, 1.5).pcrb == close(optimize(scenario, hardware, 1.5).pcrb, 1e-9)


def test_a_sensing_beam_is_kept_only_if_it_helps():
    # One beam cannot turn the transmit side's part of the echo, which the ECRB rewards.
    hardware, two = hb.Hardware(), THREE.replace(users=CHANNELS["three users"][:2])
    assert (optimize(two, hardware, [1, 0], objective="ecrb").design.owners == -1).any()
    edge = 0.99 * hb.max_rate(THREE, hardware)
    assert optimize(THREE, hardware, edge).design.owners.tolist() == [0, 1, 2]


def test_more_users_than_chains_share_by_interference():
    # One chain gives three users SINRs with sum(SINR / (1 + SINR)) < 1, so each is below 1/2.
    most = hb.max_rate(THREE, hb.Hardware(1, 6))
    assert 0.95 * np.log2(1.5) < most < np.log2(1.5)
    optimize(THREE, hb.Hardware(1, 6), most)


@pytest.mark.parametrize(
    ("users", "chains", "rate", "short"),
    [
        (CHANNELS["three users"], 1, 0.6, (0, 1, 2)),
        (CHANNELS["three users"][[0, 1, 0]], 4, 1.1, (0, 2)),
        (CHANNELS["three users"] * np.reshape([1, 0, 1], (3, 1, 1, 1)), 4, 1, (1,)),
        (CHANNELS["three users"], 4, [1, 1, 30], (2,)),
    ],
    ids=["too few chains", "one channel twice", "a dead user", "a greedy user"],
)
@pytest.mark.filterwarnings("ignore::hbisac.ScaleWarning")
def test_an_impossible_rate_is_proven_and_names_its_users(users, chains, rate, short):
    scenario, hardware = THREE.replace(users=users), hb.Hardware(chains, 6)
    with pytest.raises(hb.InfeasibleRateError, match="provably out of reach for user") as caught:
        hb.optimize(scenario, hardware, rate)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.provable
    assert error.users == short
    optimize(scenario, hardware, error.max_rate)


def test_a_rate_that_only_the_hardware_misses_is_not_called_impossible():
    scenario, hardware, *_ = SCENES["three users, sub-connected"]
    rate = (hb.max_rate(scenario, hardware) + hb.max_rate(scenario, hb.Hardware())) / 2
    with pytest.raises(hb.InfeasibleRateError, match="not proven impossible") as caught:
        hb.optimize(scenario, hardware, rate)
    assert not caught.value.provable
    assert caught.value.users == (0, 1, 2)


@pytest.mark.filterwarnings("ignore::hbisac.ScaleWarning")
def test_a_dead_user_who_needs_no_rate_changes_nothing():
    h, hardware = CHANNELS["three users"], hb.Hardware(4, 6)
    dead = THREE.replace(users=[h[0], 0 * h[1], h[2]]), hardware, [3, 0, 3]
    absent = THREE.replace(users=h[::2]), hardware, 3
    pairs = zip(*(searches(*request, objective="pcrb") for request in (dead, absent)), strict=True)
    assert any(one.pcrb == close(other.pcrb, 1e-3) for one, other in pairs)


def test_a_list_of_rates_of_the_wrong_length_is_named():
    with pytest.raises(hb.InputError, match="has length 2, but the scenario has 3 users"):
        hb.optimize(THREE, hb.Hardware(4, 6), [3, 3])
