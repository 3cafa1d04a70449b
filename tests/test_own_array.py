"""An array has one formula. A subclass that replaces ``response`` is followed everywhere."""

from dataclasses import dataclass
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hbisac as hb
from hbisac import plots
from hbisac.metrics.confusion import confusion
from tests.estimation.designs import WAVE
from tests.support import close, dagger, dense_grid, gaussian, phases, small_scenario


class Half(hb.ULA):
    def response(self, theta, elevation=0.0):
        return super().response(theta, elevation) / 2


@dataclass(frozen=True, eq=False, repr=False)
class Uneven(hb.ULA):
    """Each element has a complex gain of its own, and all have the pattern of a patch."""

    seed: int = 0

    def response(self, theta, elevation=0.0):
        gains = 1 + 0.7 * gaussian(np.random.default_rng(self.seed), self.antennas)
        pattern = (1 + np.cos(theta) * np.cos(elevation))[..., None] / 2
        return gains * pattern * super().response(theta, elevation)


SKY = hb.GaussianMixture([[0.3, 0.2]], [[4e-3, 2e-3]], [1.0])
either = pytest.mark.parametrize("reciprocal", [False, True])


def design_for(scenario, rng, carriers=1):
    v_rf, v_bb = phases(rng, scenario.tx.antennas, 3), gaussian(rng, carriers, 3, 2)
    v_bb *= np.sqrt(scenario.power) / np.linalg.norm(v_rf @ v_bb)
    return hb.Design(v_rf, v_bb, phases(rng, scenario.rx.antennas, 3))


def drawn(scenario, design, **options):
    echoes = hb.draw_echoes(scenario, design, symbols="gaussian", **options)
    return scenario, design, echoes.received, echoes.symbols


def curve(scenario, design):
    figure = plots.pattern(scenario, {"design": design})
    lines = np.hstack([x.get_ydata() for x in plt.gcf().axes[0].lines])
    plt.close("all")
    assert figure is not None
    return lines


MOVING = {"waveform": WAVE, "ranges": 80.0, "speeds": 10.0}
# Each takes a scenario, a design and the target's amplitude.
FUNCTIONS = {
    "pcrbs": lambda s, d, _: hb.pcrbs(s, d),
    "pfim": lambda s, d, gain: np.diag(hb.pfim(s, d)) * [1, gain**2, gain**2],
    "ecrb": lambda s, d, _: hb.ecrb(s, d),
    "confusion": lambda s, d, _: confusion(s, d),
    "fisher_information": lambda s, d, _: hb.fisher_information(s, d, [-0.5, 0.2]),
    "crb": lambda s, d, gain: hb.crb(s, d, [-0.5, 0.2], gain),
    "location_crb": lambda s, d, gain: np.diag(hb.location_crb(s, d, WAVE, 0.2, gain)),
    "received_power": lambda s, d, _: hb.received_power(s, d, [-0.5, 0.2]),
    "ziv_zakai": lambda s, d, _: hb.ziv_zakai(s, d),
    "draw_echoes": lambda s, d, _: drawn(s, d)[2],
    "estimate": lambda s, d, _: [*hb.estimate(*drawn(s, d))._fields().values()][:3],
    "posterior": lambda s, d, _: hb.posterior(*drawn(s, d, angles=0.4), [0.39, 0.4]),
    "update": lambda s, d, _: hb.update(*drawn(s, d)).variance,
    "music": lambda s, d, _: hb.music(*drawn(s, d)[:3]),
    "locate": lambda s, d, _: hb.locate(*drawn(s, d, **MOVING), WAVE).snr,
    "range_doppler": lambda s, d, _: hb.range_doppler(*drawn(s, d, **MOVING), WAVE).power.max(),
    "simulate": lambda s, d, _: hb.simulate(s, d, 20).variances,
    "pattern": lambda s, d, _: curve(s, d),
}


@either
@pytest.mark.parametrize("antennas", [4, 48], ids=["products", "FFTs"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_half_the_amplitude_on_both_sides_is_a_sixteenth_of_the_gain(
    name, antennas, reciprocal, rng
):
    ideal = small_scenario(tx=antennas, carriers=4).replace(reciprocal=reciprocal)
    half = ideal.replace(tx=Half(antennas), rx=Half(4), echo_gain=16 * ideal.echo_gain)
    design = design_for(ideal, rng, carriers=4)
    found, expected = (FUNCTIONS[name](x, design, x.echo_gain**0.5) for x in (half, ideal))
    assert_allclose(found, expected, rtol=1e-2 if name == "ziv_zakai" else 1e-5, atol=1e-12)


def uneven(reciprocal):
    return small_scenario().replace(tx=Uneven(4), rx=Uneven(4, seed=1), reciprocal=reciprocal)


def channel(scenario, theta):
    """The echo's matrix at each angle, (Q, N_R, N_T), from ``response`` alone."""
    a, b = scenario.tx.response(theta), scenario.rx.response(theta)
    return b[:, :, None] * (a if scenario.reciprocal else a.conj())[:, None]


def signature(scenario, design, theta):
    """The whitened signature and its derivative, each (Q, n)."""
    scale = np.sqrt(scenario.symbols * scenario.echo_gain / scenario.sensing_noise)
    basis = np.linalg.qr(design.w_rf)[0]
    s, up, down = (
        scale
        * (dagger(basis) @ channel(scenario, theta + h) @ design.beams[0]).reshape(len(theta), -1)
        for h in (0, 1e-6, -1e-6)
    )
    return s, (up - down) / 2e-6


def plain_pcrb(scenario, design):
    theta, mass = dense_grid(scenario.prior)
    echo = 2 * mass @ np.linalg.norm(signature(scenario, design, theta)[1], axis=1) ** 2
    return 1 / (scenario.prior.fisher_information + echo)


@either
def test_the_bounds_follow_uneven_gains(reciprocal, rng):
    scenario = uneven(reciprocal)
    design, (theta, mass) = design_for(scenario, rng), dense_grid(scenario.prior)
    assert hb.pcrb(scenario, design) == close(plain_pcrb(scenario, design), 1e-7)
    assert hb.pfim(scenario, design)[0, 0] == close(1 / plain_pcrb(scenario, design), 1e-7)

    s, ds = signature(scenario, design, theta)
    change = ds[:, :, None] * s[:, None].conj()
    change = np.linalg.solve(np.eye(6) + s[:, :, None] * s[:, None].conj(), change + dagger(change))
    information = np.einsum("qab,qba->q", change, change).real
    assert_allclose(hb.fisher_information(scenario, design, theta), information, rtol=1e-6)
    expected = mass @ (1 / (information + scenario.prior.fisher_information))
    assert hb.ecrb(scenario, design) == close(expected, 1e-5)

    turning = np.linalg.norm(ds[0] - s[0] * np.vdot(s[0], ds[0]) / np.vdot(s[0], s[0])) ** 2
    gain = scenario.echo_gain**0.5
    assert hb.crb(scenario, design, theta[0], gain)[0, 0] == close(0.5 / turning, 1e-6)
    assert hb.location_crb(scenario, design, WAVE, theta[0], gain)[0, 0] == close(
        0.5 / turning, 1e-6
    )
    power = np.linalg.norm(
        dagger(design.w_rf) @ channel(scenario, theta) @ design.beams, axis=(1, 2)
    )
    assert_allclose(hb.received_power(scenario, design, theta), (gain * power) ** 2)


@either
def test_the_estimators_find_a_target_through_uneven_gains(reciprocal, rng):
    scenario = uneven(reciprocal).replace(users=[], sensing_noise=1e-6)
    design, symbols = design_for(scenario, rng, carriers=4), gaussian(rng, 4, 2, 10)
    received = dagger(design.w_rf) @ channel(scenario, np.array([0.37])) @ design.beams @ symbols
    echo = scenario, design, received, symbols
    found = hb.estimate(*echo)
    angles = [found.mean, found.map, hb.music(*echo[:3]), hb.locate(*echo, WAVE).angle]
    assert_allclose(np.append(angles, hb.update(*echo).mean), 0.37, atol=1e-4)
    assert hb.posterior(*echo, [0.36, 0.37, 0.38]).argmax() == 1

    echoes = hb.draw_echoes(scenario, design, angles=0.37, symbols="gaussian")
    clean = (
        dagger(design.w_rf) @ channel(scenario, np.array([0.37])) @ design.beams @ echoes.symbols
    )
    assert_allclose(echoes.received, echoes.gains * clean, atol=0.02)


class UnevenPanel(hb.UPA):
    def response(self, theta, elevation=0.0):
        return super().response(theta, elevation) * np.exp((0.1 + 1j) * np.arange(self.antennas))


@either
def test_two_angles_are_found_through_uneven_gains(reciprocal, rng):
    panel = UnevenPanel(2, 3)
    scenario = hb.Scenario(panel, panel, SKY, None, 1, 1, 1e-4, 1, reciprocal=reciprocal)
    design, a = design_for(scenario, rng), panel.response(0.32, 0.17)
    received = dagger(design.w_rf) @ np.outer(a, a if reciprocal else a.conj()) @ design.beams[0]
    assert_allclose(
        hb.estimate(scenario, design, received, np.eye(2)).map, [[0.32, 0.17]], atol=1e-3
    )
    steps = [
        panel.response(*(x + d)) - panel.response(*(x - d))
        for x in SKY.means
        for d in 1e-6 * np.eye(2)
    ]
    assert_allclose(panel.gradient(*SKY.means[0]), np.divide(steps, 2e-6), atol=1e-7)


SOLVERS = {
    "gradient": partial(hb.optimize, objective="pcrb"),
    "paper": partial(hb.optimize, objective="pcrb", method="alternating"),
    "joint": lambda s, h, r: hb.optimize(
        s, h.replace(antenna_power=0.99 * s.power), r, objective="pcrb"
    ),
    "few bits": lambda s, h, r: hb.optimize(s, h.replace(phase_bits=6), r, objective="pcrb"),
    "fully_digital": hb.baselines.fully_digital,
    "alternating_minimisation": hb.baselines.alternating_minimisation,
}


@either
@pytest.mark.parametrize("name", SOLVERS)
def test_the_solvers_reach_the_optimum_for_uneven_gains(name, reciprocal):
    scenario, (theta, mass) = uneven(reciprocal), dense_grid(small_scenario().prior)
    slopes = (channel(scenario, theta + 1e-6) - channel(scenario, theta - 1e-6)) / 2e-6
    beam = np.linalg.eigh(np.tensordot(mass, dagger(slopes) @ slopes, 1))[1][:, -1:]
    least = plain_pcrb(scenario, hb.Design(beam, [[scenario.power**0.5]], np.eye(4)))
    result = SOLVERS[name](scenario, hb.Hardware(2), 0)
    assert plain_pcrb(scenario, result.design) == close(least, 2e-3)
    assert result.history[-1] == close(plain_pcrb(scenario, result.design), 1e-6)
    assert hb.lower_bound(scenario, hb.Hardware(2)) == close(least, 1e-5)


@either
@pytest.mark.parametrize("name", [*hb.baselines.__all__, "ecrb", "mse"])
def test_every_scheme_keeps_unit_modulus_and_its_rate(name, reciprocal):
    scheme = getattr(hb.baselines, name, partial(hb.optimize, objective=name, effort="quick"))
    options = {"user_angle": 0.2} if name == "direction_alignment" else {}
    result = scheme(scenario := uneven(reciprocal), hb.Hardware(2, 2), 1.0, **options)
    assert not hb.violations(scenario, result.hardware, result.design, 1.0)
    assert result.pcrb == close(plain_pcrb(scenario, result.design), 1e-6)


@either
def test_the_studies_follow_the_response(reciprocal, tmp_path):
    ideal = small_scenario().replace(reciprocal=reciprocal)
    half = ideal.replace(tx=Half(4), echo_gain=4 * ideal.echo_gain)

    def swept(scenario):
        return hb.sweep(scenario, hb.Hardware(), 2, objective="pcrb", cache=tmp_path).result[0]

    before = swept(half)
    assert before.pcrb == close(swept(ideal).pcrb, 1e-6)
    curves = [hb.trade_off(x, hb.Hardware(), 3, objective="pcrb").pcrb for x in (half, ideal)]
    assert_allclose(*curves, rtol=1e-5)
    options = {"blocks": 2, "runs": 2, "objective": "pcrb", "redesign": False}
    assert hb.track(half, hb.Hardware(), **options).design.covariance == pytest.approx(
        hb.track(ideal, hb.Hardware(), **options).design.covariance, abs=1e-6
    )
    disguised = Half(4)  # of the same class and fields, but with another formula
    vars(disguised)["response"] = Uneven(4).response
    assert swept(half.replace(tx=disguised)).design != before.design
    with pytest.raises(hb.InputError, match="response of its own"):
        before.save(tmp_path / "design.npz")


@either
def test_a_line_of_sight_follows_the_response(reciprocal):
    scenario = uneven(reciprocal)
    made = hb.channels.line_of_sight(scenario.tx, scenario.rx, 0.3, 1.0, reciprocal=reciprocal)
    assert_allclose(made, channel(scenario, np.array([0.3])))
