"""A result says truly what the search went through, and why it stopped."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hbisac as hb
from hbisac.paper.digital import complete
from hbisac.problem import Problem
from hbisac.solvers import gradient
from hbisac.solvers.search.efforts import EFFORTS
from tests.scenes import small_scene
from tests.support import NARROWBAND, shorten, small_scenario


@pytest.mark.parametrize("effort", ["quick", "normal", "thorough"])
def test_the_history_is_the_best_design_after_each_iteration(effort, monkeypatch):
    leaders, search = [], gradient.search
    monkeypatch.setattr(gradient, "search", lambda *x: leaders.extend(search(*x)) or leaders)
    request = NARROWBAND, hb.Hardware(3, 6), 4.5
    result = hb.optimize(*request, effort=effort, objective="pcrb")
    designs = filter(None, (complete(Problem(*request), x.v_rf, x.w_rf) for x in leaders))
    pcrbs = [hb.pcrb(NARROWBAND, design) for design in designs]
    assert len(pcrbs) > 2
    assert_allclose(result.history, np.minimum.accumulate([*pcrbs, result.pcrb]), rtol=2e-4)


def test_a_climb_on_the_grid_has_its_start_in_the_history():
    scenario, hardware = small_scenario(), hb.Hardware(2, 2, phase_bits=2)
    start = hb.optimize(scenario, hardware, 4.0, objective="pcrb", effort="quick")
    result = hb.optimize(scenario, hardware, 1.0, objective="pcrb", start=start.design)
    assert_allclose(result.history, [start.pcrb, result.pcrb])


def two_users(**options):
    hardware = hb.Hardware(3, 2, phase_bits=2)
    return hb.optimize(small_scene(), hardware, 1.0, objective="pcrb", **options)


def test_few_bits_report_the_limit_on_the_continuous_search(monkeypatch):
    shorten(monkeypatch, iterations=1)
    assert two_users().stop_reason == "iteration limit"


@pytest.mark.parametrize("turns", [0, 1, 2, 5])
def test_few_bits_have_not_converged_while_the_last_turn_gains(turns, monkeypatch):
    shorten(monkeypatch, turns=turns)
    result = two_users()
    gains = result.history[-2] > 1.001 * result.history[-1]
    assert gains or turns, "the first turn improves on a design that only meets the rates"
    assert result.stop_reason == "iteration limit" or not gains


def test_a_climb_on_the_grid_reports_a_spent_budget(monkeypatch):
    request = small_scenario(), hb.Hardware(2, 2, phase_bits=2), 1.0
    start = hb.optimize(*request, objective="pcrb", effort="quick").design
    assert hb.optimize(*request, objective="pcrb", start=start).stop_reason == "converged"
    monkeypatch.setitem(EFFORTS, "normal", EFFORTS["normal"]._replace(grid=0))
    assert hb.optimize(*request, objective="pcrb", start=start).stop_reason == "iteration limit"
