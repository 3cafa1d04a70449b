import itertools

import numpy as np
import pytest
from scipy.optimize import minimize

import hbisac as hb
from hbisac.metrics.pcrb import transmit_matrix
from hbisac.paper.digital import digital_stage
from tests.support import (
    BEST_KNOWN,
    NARROWBAND,
    OFDM,
    SCENARIOS,
    SENSING,
    assert_feasible,
    close,
    searches,
    small_scenario,
)


def solve(*request):
    result = hb.optimize(*request)
    assert result.method == "gradient"
    assert_feasible(result)
    return result


@pytest.mark.parametrize(("name", "tx_chains", "rx_chains", "rate", "best"), BEST_KNOWN)
def test_it_is_within_half_a_percent_of_the_best_known(name, tx_chains, rx_chains, rate, best):
    results = searches(SCENARIOS[name], hb.Hardware(tx_chains, rx_chains), rate)
    assert np.median([result.pcrb for result in results]) <= 1.005 * best


def test_so_is_the_full_receiver():
    results = searches(SENSING, hb.Hardware(2, 3, "full"))
    assert np.median([result.pcrb for result in results]) <= 1.005 * 2.34611e-6


@pytest.mark.parametrize("share", [0, 0.5, 0.8, 0.97])
def test_one_chain_matches_a_search_over_every_phase(share):
    scenario, hardware = small_scenario(3, tx=3, carriers=1), hb.Hardware(1, None)
    rate = share * hb.max_rate(scenario, hardware)
    turns = np.exp(2j * np.pi * np.arange(720) / 720)
    beams = np.array([(1, *pair) for pair in itertools.product(turns, repeat=2)])
    beams *= np.sqrt(scenario.power / 3)
    snr = np.linalg.norm(beams @ scenario.channel[0].T, axis=1) ** 2 / scenario.comm_noise
    gathered = (beams.conj() @ transmit_matrix(scenario, np.eye(4)) * beams).sum(axis=1).real
    best = beams[np.where(np.log2(1 + snr) >= rate, gathered, 0).argmax()]
    searched = hb.pcrb(scenario, hb.Design(best[:, None], [[1]], np.eye(4)))
    assert 0.98 * searched <= solve(scenario, hardware, rate).pcrb <= 1.0001 * searched


@pytest.mark.parametrize("rate", [0, 6])
def test_the_codebook_matches_every_subset(rate):
    scenario, dft = small_scenario(rx=8, carriers=2), np.fft.fft(np.eye(8))
    searched = min(
        hb.pcrb(scenario, digital_stage(scenario, np.eye(4), dft[:, subset], rate))
        for subset in itertools.combinations(range(8), 3)
    )
    assert solve(scenario, hb.Hardware(None, 3, "dft"), rate).pcrb == close(searched, 1e-6)


def test_a_narrow_prior_with_one_chain_matches_many_starts_of_scipy():
    prior = hb.GaussianMixture([-0.26, 0.26], [1e-4, 1e-3], [0.5, 0.5])
    scenario = SENSING.replace(tx=hb.ULA(6), rx=hb.ULA(4), prior=prior)

    def log_pcrb(x):
        entries = np.exp(1j * x)[:, None]
        return np.log(hb.pcrb(scenario, hb.Design(entries[:6], [[6**-0.5]], entries[6:])))

    points = np.random.default_rng(0).uniform(-np.pi, np.pi, (25, 10))
    searched = np.exp(min(minimize(log_pcrb, x).fun for x in points))
    assert any(result.pcrb <= 1.0001 * searched for result in searches(scenario, hb.Hardware(1, 1)))


@pytest.mark.parametrize(
    ("scenario", "hardware"),
    [
        (NARROWBAND, hb.Hardware(1, 6)),
        (NARROWBAND, hb.Hardware(3, 2, "full")),
        (OFDM, hb.Hardware(2, 6)),
    ],
    ids=["one chain", "full receiver", "ofdm"],
)
def test_the_pcrb_rises_all_the_way_to_the_highest_rate(scenario, hardware):
    most = hb.max_rate(scenario, hardware)
    above = solve(scenario, hardware, most)
    for share in (0.9999, 0.99):
        lower = (x for x in searches(scenario, hardware, share * most) if x.pcrb < above.pcrb)
        above = next(lower, None)
        assert above


def test_large_arrays_come_close_to_digital_ones():
    scenario = small_scenario(tx=64, rx=64, carriers=4)
    digital = solve(scenario, hb.Hardware(), 8).pcrb
    assert digital < solve(scenario, hb.Hardware(4, 16), 8).pcrb < 1.2 * digital


@pytest.mark.parametrize(
    ("scenario", "hardware", "rate"),
    [
        (SENSING.replace(tx=hb.ULA(2000)), hb.Hardware(2, 6), 0),
        (SENSING.replace(rx=hb.ULA(2000)), hb.Hardware(2, 2), 0),
        (SENSING.replace(tx=hb.ULA(512)), hb.Hardware(128, 6), 0),
        (SENSING.replace(rx=hb.ULA(512)), hb.Hardware(2, 128, "full"), 0),
        (small_scenario(tx=1024), hb.Hardware(), 1),
        (small_scenario(tx=256, user=1, carriers=1024), hb.Hardware(64), 1),
        (SENSING.replace(tx=hb.ULA(1024, 16), rx=hb.ULA(1024)), hb.Hardware(2, 2), 0),
    ],
)
def test_sizes_past_the_limits_are_refused(scenario, hardware, rate):
    with pytest.raises(hb.InputError, match="past the limit"):
        hb.optimize(scenario, hardware, rate)
