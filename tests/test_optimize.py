"""What every method promises, through the public interface."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hbisac as hb
from hbisac.solvers import alternating
from tests.support import (
    BEST_KNOWN,
    DIGITAL_OPTIMA,
    NARROWBAND,
    SCENARIOS,
    SEEDS,
    SENSING,
    assert_feasible,
    close,
    in_other_units,
    small_scenario,
)

METHODS = ["gradient", "alternating"]
RECEIVERS = ["partial", "dft"]
SMALL = small_scenario()

pytestmark = pytest.mark.parametrize("method", METHODS)


@pytest.fixture
def brief(monkeypatch):
    """What holds for every result holds for a short run of the paper's method too."""
    for name, value in {"STARTS": 16, "RACE": (2, 1), "MOST_ITERATIONS": 3}.items():
        monkeypatch.setattr(alternating, name, value)


def solve(scenario, hardware, min_rate, method, seed=0):
    """Optimise, and check what holds for every result."""
    result = hb.optimize(scenario, hardware, min_rate=min_rate, method=method, seed=seed)
    assert (result.scenario, result.hardware) == (scenario, hardware)
    assert (result.min_rate, result.method) == (min_rate, method)
    assert_feasible(result)
    assert (np.diff(result.history) <= 1e-12 * result.history[1:]).all()
    assert result.history[-1] == close(result.pcrb, 1e-7)
    assert result.stop_reason
    return result


@st.composite
def requests(draw, carriers=(1, 3)):
    """A small scenario, hardware that fits it and a rate within its reach."""
    tx, rx, user = draw(st.integers(2, 4)), draw(st.sampled_from([2, 4])), draw(st.integers(1, 3))
    scenario = small_scenario(
        draw(st.integers(0, 999)), tx, rx, user, draw(st.sampled_from(carriers))
    )
    hardware = hb.Hardware(
        draw(st.sampled_from([*range(1, tx + 1), None])),
        draw(st.sampled_from([1, 2, None])),
        draw(st.sampled_from(RECEIVERS)),
    )
    share = draw(st.sampled_from([0.8, 0.0, 0.4, 0.99]))
    return scenario, hardware, share * hb.max_rate(scenario, hardware)


@pytest.mark.parametrize(("name", "tx_chains", "rx_chains", "rate", "best"), BEST_KNOWN)
def test_it_comes_within_2_percent_of_the_best_known(
    method, name, tx_chains, rx_chains, rate, best
):
    request = SCENARIOS[name], hb.Hardware(tx_chains, rx_chains), rate
    assert any(solve(*request, method, seed).pcrb <= 1.02 * best for seed in SEEDS)


@pytest.mark.parametrize(("name", "rate", "optimum"), DIGITAL_OPTIMA)
def test_fully_digital_arrays_reach_their_optimum(method, name, rate, optimum):
    assert solve(SCENARIOS[name], hb.Hardware(), rate, method).pcrb == close(optimum, 1e-6)


@pytest.mark.parametrize("chains", [2, 3])
def test_two_chains_sense_as_well_as_a_digital_transmitter(method, chains):
    assert solve(SENSING, hb.Hardware(chains), 0, method).pcrb == close(2.284485e-6, 1e-6)


@pytest.mark.parametrize(("carriers", "rate"), [(1, 0), (1, 5), (3, 5)])
@pytest.mark.parametrize("tx_chains", [2, None])
@pytest.mark.parametrize(("rx_chains", "receiver"), [*((2, r) for r in RECEIVERS), (None, "dft")])
@pytest.mark.usefixtures("brief")
def test_every_receiver_and_digital_side(method, carriers, rate, tx_chains, rx_chains, receiver):
    scenario = small_scenario(carriers=carriers)
    result = solve(scenario, hb.Hardware(tx_chains, rx_chains, receiver), rate, method)
    assert result.pcrb >= solve(scenario, hb.Hardware(), rate, method).pcrb * (1 - 1e-8)


@pytest.mark.parametrize(
    ("name", "value"), [("receiver", "full"), ("phase_bits", 2)], ids=["full", "quantised"]
)
def test_hardware_beyond_the_paper_is_refused_by_its_method(method, name, value):
    hardware = hb.Hardware(2, 2, **{name: value})
    if method == "alternating":
        with pytest.raises(hb.InputError, match=f"{name}={value!r}"):
            hb.optimize(SMALL, hardware, method=method)
    else:
        solve(SMALL, hardware, 5, method)


CORNERS = {
    "one antenna at each end": small_scenario(tx=1, rx=1, user=1),
    "one transmit antenna": small_scenario(tx=1, carriers=2),
    "one receive antenna": small_scenario(rx=1),
    "a channel of rank one": SMALL.replace(channel=np.ones((2, 4))),
    "a dead sub-carrier": SMALL.replace(channel=SMALL.channel * [[[1]], [[0]]]),
    "a weak echo": SMALL.replace(echo_gain=1e-9),
    "a known angle": SMALL.replace(prior=hb.GaussianMixture([0.3], [1e-12], [1])),
    "a very high SNR": SMALL.replace(comm_noise=1e-9),
    "a very low SNR": SMALL.replace(comm_noise=1e5),
    "unequal spacings": SMALL.replace(rx=hb.ULA(4, 2.0)),
}


@pytest.mark.parametrize("scenario", CORNERS.values(), ids=CORNERS)
@pytest.mark.usefixtures("brief")
def test_corners_give_feasible_designs(method, scenario):
    hardware = hb.Hardware(min(2, scenario.tx.antennas), 1)
    solve(scenario, hardware, 0.9 * hb.max_rate(scenario, hardware), method)


@pytest.mark.parametrize(("chains", "carriers"), [(1, 1), (2, 1), (2, 3), (None, 3)])
@pytest.mark.usefixtures("brief")
def test_the_highest_rate_can_be_asked_for(method, chains, carriers):
    scenario, hardware = small_scenario(carriers=carriers), hb.Hardware(chains, 2)
    solve(scenario, hardware, hb.max_rate(scenario, hardware), method)


def test_a_rate_above_the_capacity_is_provably_out_of_reach(method):
    hardware = hb.Hardware(3, 6)
    with pytest.raises(hb.InfeasibleRateError, match="provably") as caught:
        hb.optimize(NARROWBAND, hardware, min_rate=5.72, method=method)
    assert caught.value.provable
    assert caught.value.max_rate == hb.max_rate(NARROWBAND, hardware) < 5.7109917


def test_a_rate_that_only_the_phase_shifters_forbid_is_not_called_provable(method):
    scenario = SMALL.replace(channel=[[2, 1, 0.5j, 0]])
    equal_gain, matched = np.log2(1 + 10 * 3.5**2 / 4), np.log2(1 + 10 * 5.25)
    with pytest.raises(hb.InfeasibleRateError, match="was not reached") as caught:
        hb.optimize(scenario, hb.Hardware(1, 2), min_rate=(equal_gain + matched) / 2, method=method)
    assert not caught.value.provable
    assert caught.value.max_rate == close(equal_gain, 1e-7)


@pytest.mark.usefixtures("brief")
def test_the_same_seed_gives_the_same_result(method):
    seeds = (7, 7, np.random.default_rng(7))
    first, *others = (solve(SMALL, hb.Hardware(2, 2), 5, method, seed) for seed in seeds)
    assert others == [first, first]


@settings(max_examples=15)
@given(case=requests(), seed=st.integers(0, 99))
def test_any_request_within_reach_is_met_and_never_gets_worse(method, case, seed):
    solve(*case, method, seed)


@settings(max_examples=6)
@given(case=requests(), exponents=st.tuples(*[st.integers(-20, 10)] * 3))
def test_the_units_do_not_matter(method, case, exponents):
    scenario, hardware, rate = case
    rescaled = in_other_units(scenario, *exponents)
    expected = solve(scenario, hardware, rate, method).pcrb
    assert solve(rescaled, hardware, rate, method).pcrb == close(expected, 1e-9)


@settings(max_examples=4)
@given(case=requests(carriers=[1]))
def test_one_sub_carrier_is_narrowband(method, case):
    scenario, hardware, rate = case
    result = solve(scenario, hardware, rate, method)
    assert solve(scenario.replace(channel=scenario.channel[0]), hardware, rate, method) == result
    # Three copies of it, each with a third of the power and of the noise, are the same problem.
    flat = scenario.replace(
        channel=np.repeat(scenario.channel, 3, axis=0), comm_noise=scenario.comm_noise / 3
    )
    assert any(
        solve(flat, hardware, rate, method, seed).pcrb
        == close((solve(*case, method, seed) if seed else result).pcrb, 0.02)
        for seed in SEEDS
    )
