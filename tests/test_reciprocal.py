"""Sending with the transpose. On a line array that is the paper's model, antennas reversed."""

import numpy as np
import pytest

import hbisac as hb
from hbisac.metrics.confusion import confusion
from hbisac.studies import cache
from tests.support import close, gaussian, phases, searches, small_scenario, steering


def twins(tx=4, rx=4, spacing=0.5):
    """A reciprocal scenario and design, and the same station in the paper's terms."""
    rng, scenario = np.random.default_rng(0), small_scenario(tx=tx).replace(rx=hb.ULA(rx, spacing))
    design = hb.Design(phases(rng, tx, 2), gaussian(rng, 1, 2, 2) / tx, phases(rng, rx, 2))
    return (
        (scenario.replace(reciprocal=True), design),
        (
            scenario.replace(channel=scenario.channel[..., ::-1]),
            design.replace(v_rf=design.v_rf[::-1]),
        ),
    )


def estimates(scenario, design):
    echoes = hb.draw_echoes(scenario, design, 5)
    return hb.estimate(scenario, design, echoes.received, echoes.symbols).mean


METRICS = {
    "pcrb": hb.pcrb,
    "pfim": hb.pfim,
    "ecrb": hb.ecrb,
    "confusion": confusion,
    "ziv_zakai": hb.ziv_zakai,
    "information": lambda *case: hb.fisher_information(*case, [-0.6, 0.2]),
    "crb": lambda *case: hb.crb(*case, [-0.6, 0.2], [1, 1j]),
    "pattern": lambda *case: hb.received_power(*case, [-0.6, 0.2]),
    "estimates": estimates,
    "simulation": lambda *case: hb.simulate(*case, 4000).quantile(0.5),
}


# The sizes take each way of computing a pattern: dense, interpolated, by FFT, and unequal spacing.
@pytest.mark.parametrize("size", [(4, 4), (20, 6), (49, 4), (5, 4, 0.7)], ids=str)
@pytest.mark.parametrize("name", METRICS)
def test_every_metric_and_estimator_honours_it(name, size):
    ours, reversed_ = twins(*size)
    # A simulation draws its noise in a basis of the beams, which may differ.
    tolerance = 0.1 if name == "simulation" else 1e-6
    np.testing.assert_allclose(METRICS[name](*ours), METRICS[name](*reversed_), rtol=tolerance)


@pytest.mark.parametrize(
    ("hardware", "options"),
    [
        (hb.Hardware(2, 2), {"objective": "pcrb"}),
        (hb.Hardware(2, 2), {"objective": "ecrb"}),
        (hb.Hardware(2, 2), {"objective": "mse"}),
        (hb.Hardware(2, 2), {"method": "alternating"}),
        (hb.Hardware(2, 2, "dft", phase_bits=3), {}),
        (hb.Hardware(), {}),
    ],
)
def test_every_solver_honours_it(hardware, options):
    pairs = zip(*(searches(s, hardware, 4.0, **options) for s, _ in twins()), strict=True)
    assert any(ours.history[-1] == close(theirs.history[-1], 0.01) for ours, theirs in pairs)


def test_the_certificate_and_the_benchmarks_honour_it():
    (ours, _), (theirs, _) = twins()
    request = hb.Hardware(2, 2), 2.0
    assert hb.lower_bound(ours, *request) == close(hb.lower_bound(theirs, *request), 1e-5)
    aligned = (
        hb.baselines.direction_alignment(s, *request, user_angle=0.3) for s in (ours, theirs)
    )
    assert next(aligned).pcrb == close(next(aligned).pcrb, 1e-3)


def test_an_echo_is_sent_with_the_transpose():
    scenario, design = twins()[0]
    echoes = hb.draw_echoes(scenario.replace(sensing_noise=1e-30), design, angles=0.5)
    a, b = (steering(array, np.array([0.5]))[0].T for array in (scenario.tx, scenario.rx))
    expected = echoes.gains * design.w_rf.conj().T @ b @ a.T @ design.beams @ echoes.symbols
    np.testing.assert_allclose(echoes.received[0], expected)


def test_a_user_that_sionna_traced_is_where_sionna_put_it():
    user = 0  # the others are heard largely by way of a wall
    path = hb.samples.path("street_channels.npz")
    with np.load(path) as street:
        east, north, up = street["users_m"][user] - street["mast_m"]
        facing = np.radians(90 - street["boresight_deg"])
    # Sionna's azimuth is anticlockwise, and a line array sees it foreshortened by the elevation.
    azimuth, elevation = np.arctan2(north, east) - facing, np.arctan2(up, np.hypot(east, north))
    axes = ("user", "rx", "site", "tx", "time", "carrier")
    channel = hb.load_channel(path, "h_freq", axes, {"user": user})
    beam = np.linalg.svd(channel.reshape(-1, 8))[2][:1].conj().T
    design, theta = hb.Design(beam, np.ones((16, 1, 1)), [[1]]), np.linspace(-1.5, 1.5, 3001)
    for reciprocal, sign in (True, 1), (False, -1):
        prior = hb.presets.prior()
        scenario = hb.Scenario(hb.ULA(8), hb.ULA(1), prior, channel, reciprocal=reciprocal)
        lit = theta[hb.received_power(scenario, design, theta).argmax()]
        assert np.sin(lit) == pytest.approx(sign * np.sin(azimuth) * np.cos(elevation), abs=0.03)


def test_a_drawn_channel_can_be_reciprocal_too():
    arguments = hb.ULA(8), hb.ULA(2), 0.4, 1.0
    plain = hb.channels.line_of_sight(*arguments)
    turned = hb.channels.rician(*arguments, factor=1e20, reciprocal=True)
    np.testing.assert_allclose(turned, plain[..., ::-1], atol=1e-8)


def test_a_sweep_does_not_take_one_for_the_other():
    assert cache.key(small_scenario()) != cache.key(small_scenario().replace(reciprocal=True))


@pytest.mark.parametrize("value", ["False", None, 2, [True]])
def test_only_a_truth_value_will_do(value):
    with pytest.raises(hb.InputError, match=r"reciprocal=.*True or False"):
        small_scenario().replace(reciprocal=value)
