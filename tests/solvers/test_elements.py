import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from hbisac.model.wiring import partial_combiner
from hbisac.paper.elements import best_element, sweep, sweep_receiver
from tests.support import close, dagger, gaussian, phases, semidefinite

CIRCLE = np.exp(2j * np.pi * np.arange(3600) / 3600)


def gathered(m, x):
    return np.einsum("...i,ij,...j->...", x.conj(), m, x).real


@pytest.mark.parametrize("n", range(5))
def test_the_update_is_the_best_of_all_phases(rng, n):
    m, x = semidefinite(rng, 5), phases(rng, 5)
    trials = np.where(np.arange(5) == n, CIRCLE[:, None], x)
    assert best_element(m, x, n) == pytest.approx(CIRCLE[gathered(m, trials).argmax()], abs=1e-3)


def test_sweeps_never_lose_and_leave_their_input_alone(rng):
    m, start = semidefinite(rng, 7), phases(rng, 20, 7)
    start.flags.writeable = False
    values = [gathered(m, sweep(m, start, rounds)) for rounds in range(6)]
    assert np.diff(values, axis=0).min() > -1e-12
    assert (values[-1] > values[0]).all()


def test_a_matrix_of_rank_one_is_solved_exactly(rng):
    u = gaussian(rng, 6)
    m = np.outer(u, u.conj())
    assert gathered(m, sweep(m, phases(rng, 6), 50)) == close(np.abs(u).sum() ** 2, 1e-12)


def test_an_element_with_no_pull_keeps_unit_modulus(rng):
    assert_allclose(np.abs(sweep(np.eye(3), phases(rng, 3))), 1)


@pytest.mark.parametrize("chains", [1, 2, 3, 6])
def test_no_single_phase_improves_a_swept_receiver(rng, chains):
    b, start = semidefinite(rng, 6), phases(rng, 6)
    wired = block_diag(*start.reshape(chains, -1, 1))
    assert_allclose(partial_combiner(start, chains), wired)
    w_rf = sweep_receiver(b, wired, rounds=300)
    assert_allclose(np.abs(w_rf), np.abs(wired), atol=1e-15)
    for n in range(6):
        trials = w_rf * np.where(np.arange(6) == n, CIRCLE[:, None], 1)[..., None]
        values = np.trace(dagger(trials) @ b @ trials, axis1=1, axis2=2).real
        assert values.max() <= values[0] + 1e-10
