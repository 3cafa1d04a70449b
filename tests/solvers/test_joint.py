"""The joint solver, whatever its objective: gradients, feasibility, and known optima."""

import itertools

import numpy as np
import pytest

import hbisac as hb
from hbisac.metrics.confusion import Confusion, confusion
from hbisac.metrics.ecrb import ExpectedCRB
from hbisac.metrics.pcrb import PosteriorCRB
from hbisac.paper.digital import complete
from hbisac.problem import Problem
from hbisac.solvers import joint
from hbisac.solvers.joint.lagrangian import Lagrangian
from hbisac.solvers.joint.streams import digital_shape
from hbisac.solvers.search.highest_rate import highest_rate
from tests.support import (
    BEST_KNOWN,
    SCENARIOS,
    SEEDS,
    assert_feasible,
    close,
    gaussian,
    searches,
    shorten,
    small_scenario,
)

HARDWARE = {
    "partial": hb.Hardware(2, 2),
    "one chain": hb.Hardware(1, 1),
    "full": hb.Hardware(3, 2, "full"),
    "dft": hb.Hardware(2, 3, "dft"),
    "whole dft": hb.Hardware(4, 4, "dft"),
    "digital tx": hb.Hardware(None, 2),
    "digital rx": hb.Hardware(2, None),
    "digital": hb.Hardware(),
}
METRICS = {"ecrb": hb.ecrb, "mse": confusion}
every_hardware = pytest.mark.parametrize("hardware", HARDWARE.values(), ids=HARDWARE)


def assert_gradient(problem, objective):
    rng, rows = np.random.default_rng(1), np.arange(2)
    v_rf, w_rf = (side.random(2, rng) for side in problem.wirings)
    lagrangian = Lagrangian(problem, objective, w_rf)
    lagrangian.multiplier[:] = 0.7
    x = lagrangian.point(v_rf, gaussian(rng, 2, *digital_shape(problem)))
    steps = 1e-6 * np.eye(x.shape[1])
    rises = [lagrangian(x + d, rows).value - lagrangian(x - d, rows).value for d in steps]
    gradient = lagrangian(x, rows).gradient
    np.testing.assert_allclose(gradient.T, np.array(rises) / 2e-6, atol=1e-6 * abs(gradient).max())


@every_hardware
@pytest.mark.parametrize("objective", [Confusion, ExpectedCRB])
@pytest.mark.parametrize(("carriers", "min_rate"), [(1, 0.0), (1, 9.0), (3, 9.0)])
def test_the_gradient_matches_finite_differences(hardware, objective, carriers, min_rate):
    scenario = small_scenario(carriers=carriers)
    assert_gradient(Problem(scenario, hardware, min_rate), objective(scenario))


def test_the_gradient_matches_through_the_interpolation():
    scenario = small_scenario(tx=17).replace(rx=hb.ULA(24, 0.8))
    assert_gradient(Problem(scenario, hb.Hardware(2, 3), 9.0), ExpectedCRB(scenario))


@every_hardware
@pytest.mark.parametrize("objective", METRICS)
@pytest.mark.parametrize(("carriers", "share"), [(2, 0.0), (1, 0.8), (3, 0.8), (2, 1.0)])
def test_a_design_is_feasible_up_to_the_highest_rate(
    hardware, objective, carriers, share, monkeypatch
):
    # A search that is cut short leans hardest on the repair.
    shorten(monkeypatch, iterations=4)
    scenario = small_scenario(carriers=carriers)
    min_rate = share * hb.max_rate(scenario, hardware)
    result = hb.optimize(scenario, hardware, min_rate, objective=objective)
    assert_feasible(result)
    assert result.objective == objective
    assert (np.diff(result.history) <= 0).all()
    assert result.history[-1] == close(METRICS[objective](scenario, result.design), 1e-12)
    if share < 1:
        assert result.history[-1] < result.history[0]


@every_hardware
@pytest.mark.parametrize(
    ("objective", "bits", "carriers", "share"),
    [("ecrb", 1, 1, 0.0), ("ecrb", 2, 3, 0.8), ("ecrb", 1, 2, 1.0), ("mse", 2, 1, 0.8)],
)
def test_a_few_bit_design_is_feasible(hardware, objective, bits, carriers, share, monkeypatch):
    shorten(monkeypatch, iterations=4, starts=4, turns=2)
    scenario, hardware = small_scenario(carriers=carriers), hardware.replace(phase_bits=bits)
    min_rate = share * hb.max_rate(scenario, hardware)
    result = hb.optimize(scenario, hardware, min_rate, objective=objective)
    assert_feasible(result)
    assert result.history[-1] == close(METRICS[objective](scenario, result.design), 1e-12)


@pytest.mark.parametrize("bits", [1, 2])
@pytest.mark.parametrize("means", [[-0.6, 0.4], [0.1, 0.9], [-0.3, -0.1]])
def test_few_bits_match_brute_force(bits, means):
    scenario = small_scenario()
    scenario = scenario.replace(prior=scenario.prior.replace(means=means))
    hardware = hb.Hardware(1, 2, phase_bits=bits)
    # One phase of each chain is arbitrary.
    entries = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    least = min(
        hb.ecrb(
            scenario,
            hb.Design([[1], [a], [b], [c]], [[0.5**0.5]], [[1, 0], [d, 0], [0, 1], [0, e]]),
        )
        for a, b, c, d, e in itertools.product(entries, repeat=5)
    )
    assert any(x.ecrb == close(least, 1e-6) for x in searches(scenario, hardware, objective="ecrb"))


@pytest.mark.parametrize(("name", "tx", "rx", "min_rate", "best"), BEST_KNOWN)
def test_the_papers_objective_nears_its_known_optimum(name, tx, rx, min_rate, best):
    problem, rng = Problem(SCENARIOS[name], hb.Hardware(tx, rx), min_rate), np.random.default_rng(0)
    v_rf, w_rf = (side.random(1, rng)[0] for side in problem.wirings)
    known = complete(problem, highest_rate(problem) if min_rate else v_rf, w_rf)
    ends = (joint.minimise(problem, PosteriorCRB(problem.scenario), known, rng) for _ in SEEDS)
    assert any(end.history[-1] < 1.01 * best for end in ends)
