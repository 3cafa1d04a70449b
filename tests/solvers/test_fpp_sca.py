import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hbisac.paper.convex import solved
from hbisac.paper.fpp_sca import Subproblem
from hbisac.paper.wmmse import decoder, weight
from tests.support import dagger, gaussian, phases, plain_nats, semidefinite


@pytest.fixture(params=[(1, 2, 2), (3, 1, 1), (3, 3, 2)], ids=str)
def start(request, rng):
    """A feasible point with little rate to spare."""
    carriers, user, streams = request.param
    h, v_rf = 3 * gaussian(rng, carriers, user, 4), phases(rng, 4, 2)
    v_bb = gaussian(rng, carriers, 2, streams)
    v_bb /= np.linalg.norm(v_rf @ v_bb)
    return semidefinite(rng, 4), h, v_rf, v_bb, plain_nats(h, v_rf @ v_bb) - 0.01


def information(a, v_rf, v_bb):
    return np.vdot(v_rf @ v_bb, a @ v_rf @ v_bb).real


@pytest.mark.parametrize("penalty", [0.3, 10])
def test_a_step_solves_the_program_as_written_in_complex_matrices(start, penalty):
    a, h, v_rf, v_bb, rate = start
    v, p, w = cp.Variable((4, 2), complex=True), *(cp.Variable((4, 2), nonneg=True) for _ in "pw")
    xi = 0
    for g, x in zip(h, v_bb, strict=True):
        q, u = decoder(g, v_rf @ x), weight(g, v_rf @ x)
        root = dagger(np.linalg.cholesky(u))
        miss = cp.sum_squares(root @ dagger(q) @ g @ v @ x - root)
        xi += np.linalg.slogdet(u)[1] + len(u) - np.linalg.norm(root @ dagger(q)) ** 2 - miss
    pull = a @ v_rf @ (v_bb @ dagger(v_bb)).sum(axis=0)
    gain = 2 * cp.real(cp.sum(cp.multiply(pull.conj(), v)))
    constraints = [
        sum(cp.sum_squares(v @ x) for x in v_bb) <= 1,
        xi / len(h) >= rate,
        cp.square(cp.abs(v)) <= 1 + p,
        2 * cp.real(cp.multiply(v_rf.conj(), v)) - 1 >= 1 - w,
    ]
    program = cp.Problem(cp.Maximize(gain - penalty * cp.sum(p + w) / 8), constraints)
    assert solved(program)
    step = Subproblem(h, 2, rate).step(a, v_rf, v_bb, penalty)
    reached = 2 * np.vdot(pull, step.v_rf).real - penalty * step.slack
    assert reached == pytest.approx(program.value, abs=1e-5)


def test_steps_stay_feasible_and_raise_the_penalised_objective(start):
    a, h, v_rf, v_bb, rate = start
    program, values = Subproblem(h, 2, rate), [information(a, v_rf, v_bb)]
    for _ in range(10):
        step = program.step(a, v_rf, v_bb, 2.0)
        assert np.mean(np.abs(step.v_rf - v_rf) ** 2) <= step.slack + 1e-6
        v_rf = step.v_rf
        assert np.linalg.norm(v_rf @ v_bb) <= 1 + 1e-6
        assert plain_nats(h, v_rf @ v_bb) >= rate - 1e-6
        values.append(information(a, v_rf, v_bb) - 2 * np.mean(np.abs(np.abs(v_rf) ** 2 - 1)))
    assert np.diff(values).min() > -1e-5
    assert values[-1] > values[0] + 1e-3


def test_a_vast_penalty_freezes_the_phases(start):
    a, h, v_rf, v_bb, rate = start
    assert_allclose(Subproblem(h, 2, rate).step(a, v_rf, v_bb, 1e5).v_rf, v_rf, atol=2e-3)


def test_a_program_with_no_solution_gives_no_step(start):
    a, h, v_rf, v_bb, rate = start
    assert Subproblem(h, 2, rate + 50).step(a, v_rf, v_bb, 1.0) is None
