"""Proofs that rates are out of reach: each finds its case, and none rules out a real design."""

import cvxpy as cp
import numpy as np
import pytest

import hbisac as hb
from hbisac.paper.convex import solved
from hbisac.problem import Problem
from hbisac.solvers.relaxation.infeasibility import capacities, disprove
from tests.scenes import SCENES, small_scene
from tests.sdr import digital_optimum
from tests.solvers.draws import balanced, random_request
from tests.support import close, gaussian, plain_rates

DIGITAL = hb.Hardware()


def scene(channels, noise=0.01):
    return small_scene().replace(users=channels, comm_noise=noise, power=1.0)


def proof(scenario, rates, hardware=DIGITAL, thorough=False):
    return disprove(Problem(scenario, hardware, rates), thorough)


@pytest.mark.parametrize("seed", range(60))
def test_the_rates_of_a_random_design_are_never_disproved(seed):
    scenario, hardware, design = random_request(seed)
    assert not proof(scenario, plain_rates(scenario, design).tolist() or 0, hardware, thorough=True)


@pytest.mark.parametrize("name", SCENES)
def test_the_reference_scenes_are_not_disproved(name):
    scenario, hardware, rates = SCENES[name][:3]
    assert not proof(scenario, rates, hardware, thorough=True)


@pytest.mark.parametrize("noise", [10, 1e-2, 1e-6])
@pytest.mark.parametrize("users", [2, 4, 6])
def test_the_thorough_proof_starts_at_the_highest_common_rate(rng, users, noise):
    h = gaussian(rng, users, 4)
    scenario = scene(h, noise)
    design = hb.Design(np.eye(4), balanced(h / noise**0.5), np.eye(4), range(users))
    rates = plain_rates(scenario, design)
    assert not proof(scenario, rates, thorough=True)
    assert proof(scenario, rates * 1.0001, thorough=True).users == tuple(range(users))


def test_the_thorough_proof_names_only_those_at_fault():
    scenario = scene([[0, 0, 1, 0], [1, 0.2, 0, 0], [0, 0, 0, 1], [1, -0.2, 0, 0]])
    assert not proof(scenario, [1, 4, 1, 4])
    assert proof(scenario, [1, 4, 1, 4], thorough=True).users == (1, 3)
    assert digital_optimum(scenario, DIGITAL, [0, 4, 0, 4]) == np.inf


@pytest.mark.parametrize("cap", [0.1, 0.25, 0.3, 0.6])
@pytest.mark.parametrize("block", [1, 2])
def test_a_capped_capacity_is_exact_for_one_antenna(rng, cap, block):
    h, powers = gaussian(rng, 4), np.repeat(np.eye(4 // block), block, 0) @ cp.Variable(4 // block)
    program = cp.Problem(cp.Maximize(abs(h) @ cp.sqrt(powers)), [powers <= cap, sum(powers) <= 1])
    assert solved(program)
    most = np.log2(1 + program.value**2 / 0.01)
    hardware = hb.Hardware(4 // block, transmitter="partial", antenna_power=cap)
    assert capacities(Problem(scene([h]), hardware))[0] == close(most, 1e-7)
    assert "capacity" in proof(scene([h]), most + 1e-5, hardware).reason


def test_a_sub_connected_block_spreads_its_power():
    problem = Problem(scene([[1, 0, 0, 0]]), hb.Hardware(2, transmitter="partial"))
    assert capacities(problem)[0] == close(np.log2(1 + 0.5 / 0.01), 1e-9)


def test_a_dead_user_is_named_only_if_it_asks_for_a_rate():
    scenario = scene(np.diag([1, 0, 1, 1]))
    assert proof(scenario, 1) == ((1,), "that user's channel is all zero, so no signal arrives")
    assert not proof(scenario, [1, 0, 1, 1], thorough=True)


def test_orthogonal_users_are_limited_by_the_sum_of_their_powers():
    scenario = scene(np.diag([1, 2, 3, 4])[:3])
    rates = np.log2(1 + np.array([0.5, 0.5, 1e-3]) * [1, 4, 9] / 0.01)
    assert not proof(scenario, rates * [1, 1, 0], thorough=True)
    found = proof(scenario, rates + 1e-5)
    assert found.users == (0, 1)
    assert "W in all, and only 1 W" in found.reason


def test_users_with_one_wide_channel_share_its_capacity(rng):
    h = gaussian(rng, 3, 2, 4)
    scenario, pooled = scene([h, h], 1e-4), hb.capacity(scene([np.hstack([h, h])], 1e-4))
    assert not proof(scenario, 0.499 * pooled)
    assert "pooled" in proof(scenario, 0.501 * pooled).reason


def test_two_users_with_one_channel_cannot_both_have_one_bit(rng):
    h = gaussian(rng, 3, 4)
    scenario = scene([h[0], h[1], 2j * h[0], h[2]], 1e-4)
    found = proof(scenario, 1)
    assert found.users == (0, 2)
    assert found.reason.endswith("sum to 1, which must stay below 1, the rank of their channels")
    assert not proof(scenario, 0.99, thorough=True)


def test_channels_that_nearly_coincide_are_told_apart_at_a_vast_snr():
    h = np.array([[1, 1e-7, 0, 0], [1, -1e-7, 0, 0]])
    with pytest.warns(hb.ScaleWarning):
        scenario = scene(h, 1e-18)
        beams = np.linalg.pinv(h) / np.linalg.norm(np.linalg.pinv(h))
        rates = plain_rates(scenario, hb.Design(np.eye(4), beams, np.eye(4), [0, 1]))
    assert rates.min() > 10
    assert not proof(scenario, rates, thorough=True)


def test_more_users_than_chains_are_limited_by_the_chains(rng):
    scenario, hardware = scene(gaussian(rng, 3, 4), 1e-8), hb.Hardware(2)
    # Three beams at 120 degrees in a plane give each user an SINR of 2.
    found = proof(scenario, np.log2(3) + 1e-4, hardware)
    assert found.users == (0, 1, 2)
    assert found.reason.endswith("below 2, the number of transmit chains")
    assert not proof(scenario, np.log2(3) - 1e-4, hardware, thorough=True)


def test_sub_carriers_let_two_users_share_one_channel():
    scenario = scene(np.ones((2, 2, 1, 4)))
    v_bb = np.ones((2, 4, 2)) * np.eye(2)[:, None] / 8**0.5
    rates = plain_rates(scenario, hb.Design(np.eye(4), v_bb, np.eye(4), [0, 1]))
    assert rates.min() > 3
    assert not proof(scenario, rates, thorough=True)
