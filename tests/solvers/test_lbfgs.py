"""L-BFGS on many starts, and the driver that decides which go on."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import rosen, rosen_der

from hbisac.solvers.search.lbfgs import LBFGS, Evaluation
from hbisac.solvers.search.multistart import Schedule, local_maxima, multistart, stalled

LONG = Schedule(steps=8, iterations=80, tolerance=1e-14)


def valley(x, _):
    return Evaluation(1 - rosen(x.T), -rosen_der(x.T).T, np.ones_like(x))


def test_it_follows_rosenbrocks_valley_from_every_start(rng):
    starts = rng.uniform(-2, 2, (30, 2))
    starts.flags.writeable = False
    ends, values = local_maxima(valley, starts, LONG)
    assert_allclose(ends, 1, atol=1e-5)
    assert_allclose(values, valley(ends, None).value)


def test_no_step_goes_down(rng):
    lbfgs = LBFGS(valley, rng.uniform(-2, 2, (30, 2)))
    for _ in range(50):
        before = lbfgs.value
        lbfgs.step()
        assert (lbfgs.value >= before).all()


def test_each_start_climbs_its_own_ill_conditioned_bowl(rng):
    tops, steepness = rng.normal(size=(5, 12)), np.logspace(-2, 2, 12)

    def bowls(x, rows):
        offset = x - tops[rows]
        return Evaluation(1 - offset**2 @ steepness / 2, -offset * steepness, np.ones_like(x))

    assert_allclose(local_maxima(bowls, np.zeros((5, 12)), LONG)[0], tops, atol=1e-5)


def test_the_true_curvature_finds_the_top_in_one_step():
    steepness = np.logspace(-4, 4, 6)[None]

    def bowl(x, _):
        return Evaluation(-(x**2 * steepness).sum(axis=1) / 2, -x * steepness, steepness)

    assert_allclose(local_maxima(bowl, np.full((1, 6), 0.5), Schedule(1, 1, 0))[0], 0, atol=1e-12)


def test_it_leaves_the_neighbourhood_of_a_minimum():
    def wave(x, _):
        return Evaluation(np.cos(x).sum(axis=1), -np.sin(x), np.ones_like(x))

    assert_allclose(local_maxima(wave, np.full((1, 3), np.pi - 1e-3), LONG)[1], 3)


@pytest.mark.parametrize(("iterations", "converges"), [(2, False), (80, True)])
def test_the_last_stage_says_why_it_stopped(iterations, converges):
    lbfgs = LBFGS(valley, np.array([[-1.2, 1.0]]))
    *_, last = multistart(lbfgs, LONG._replace(iterations=iterations))
    assert last.leaving.all() and last.finished == last.converged.all() == converges


def test_halving_saves_calls_and_still_reaches_the_top(rng):
    sizes = []

    def counted(x, rows):
        sizes.append(len(rows))
        return valley(x, rows)

    values = local_maxima(counted, rng.uniform(-2, 2, (32, 2)), LONG._replace(keep=0.5))[1]
    assert (np.array(sizes[1::8]) <= np.maximum(32 / 2 ** np.arange(len(sizes[1::8])), 2)).all()
    assert_allclose(values.max(), 1, atol=1e-10)


def test_starts_that_cannot_pass_the_record_leave_at_once(rng):
    lbfgs = LBFGS(valley, rng.uniform(-2, 2, (5, 2)))
    assert len(list(multistart(lbfgs, LONG._replace(keep=1), record=1e9))) == 1


def test_restarts_have_stalled_once_enough_of_them_gained_nothing():
    records = [np.inf, 2.0, 1.0, 0.9999, 0.9999]
    assert [stalled(records, patience, 1e-3) for patience in range(6)] == [1, 1, 1, 0, 0, 0]
