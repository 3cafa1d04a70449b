import cvxpy as cp
import numpy as np
import pytest

import hbisac as hb
from hbisac.paper.digital import digital_stage
from hbisac.paper.ofdm import digital_stage_convex
from tests.support import ARRAYS, NARROWBAND, SCENARIOS, close, plain_rate

V, W = ARRAYS["v_rf"], ARRAYS["w_partial"]


@pytest.mark.parametrize("v_rf", [V, V[:, [0, 1, 2, 0]]], ids=["full rank", "a repeated column"])
@pytest.mark.parametrize(
    ("name", "rate"), [("sensing", 0), ("narrowband", 2.5), ("ofdm", 1), ("ofdm", 5.5), ("ofdm", 7)]
)
def test_the_convex_program_has_the_closed_forms_optimum(name, rate, v_rf):
    scenario = SCENARIOS[name]
    convex = digital_stage_convex(scenario, v_rf, W, rate)
    closed = digital_stage(scenario, v_rf, W, rate)
    assert hb.pcrb(scenario, convex) == close(hb.pcrb(scenario, closed), 1e-5)
    assert plain_rate(scenario, convex) >= rate - 1e-6
    assert convex.power == close(1, 1e-9)


def test_a_rate_out_of_reach_is_refused():
    with pytest.raises(hb.InfeasibleRateError):
        digital_stage_convex(NARROWBAND, V, W, 5.7)


def test_a_failure_of_the_solver_is_raised_by_name(monkeypatch):
    def fail(*args, **kwargs):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    with pytest.raises(hb.SolverError, match="Clarabel"):
        digital_stage_convex(NARROWBAND, V, np.eye(12), 2.5)
