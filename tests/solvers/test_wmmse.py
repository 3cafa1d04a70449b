import numpy as np
import pytest
from numpy.testing import assert_allclose

from hbisac.paper.wmmse import decoder, error_matrix, minorant, surrogate, weight
from tests.support import close, dagger, gaussian, phases, plain_nats, semidefinite


@pytest.fixture(params=[(1, 3, 2), (4, 1, 3), (12, 4, 2)], ids=str)
def link(request, rng):
    carriers, user, streams = request.param
    return gaussian(rng, carriers, user, 5), phases(rng, 5, 3), gaussian(rng, carriers, 3, streams)


def test_the_error_matrix_matches_a_simulation(rng):
    h, beams, q = gaussian(rng, 3, 4), gaussian(rng, 4, 2), gaussian(rng, 3, 2)
    symbols = gaussian(rng, 2, 100_000)
    error = dagger(q) @ (h @ beams @ symbols + gaussian(rng, 3, 100_000)) - symbols
    expected = error @ dagger(error) / 100_000
    assert_allclose(error_matrix(h, beams, q), expected, atol=0.015 * np.abs(expected).max())


def test_the_best_decoder_and_weight_give_the_rate(link):
    h, v_rf, v_bb = link
    beams = v_rf @ v_bb
    q, u = decoder(h, beams), weight(h, beams)
    assert_allclose(np.linalg.inv(error_matrix(h, beams, q)), u, atol=1e-9)
    assert surrogate(h, beams, q, u).mean() == close(plain_nats(h, beams), 1e-12)


def test_any_other_decoder_or_weight_gives_less(rng, link):
    h, v_rf, v_bb = link
    beams = v_rf @ v_bb
    q, u = decoder(h, beams), weight(h, beams)
    best = surrogate(h, beams, q, u)
    for size in (1e-3, 1):
        assert (surrogate(h, beams, q + size * gaussian(rng, *q.shape), u) < best).all()
        assert (surrogate(h, beams, q, u + size * semidefinite(rng, u.shape[-1])) < best).all()


@pytest.mark.parametrize("size", [0, 1e-3, 0.1, 3])
def test_the_minorant_is_the_surrogate_and_stays_under_the_rate(rng, link, size):
    h, v_rf, v_bb = link
    bound, move = minorant(h, v_rf, v_bb), size * gaussian(rng, *v_rf.shape)
    d, beams, moved = move.ravel(), v_rf @ v_bb, (v_rf + move) @ v_bb
    value = bound.value + 2 * np.vdot(bound.slope, d).real - np.linalg.norm(bound.factor @ d) ** 2
    assert value == close(surrogate(h, moved, decoder(h, beams), weight(h, beams)).mean(), 1e-10)
    assert value <= plain_nats(h, moved) + 1e-12
