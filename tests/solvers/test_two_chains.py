import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hbisac.paper.two_chains import spanning, two_chains
from tests.support import gaussian


@given(st.lists(st.complex_numbers(max_magnitude=1e6), min_size=1, max_size=16))
@example([0, 0])
@example([1, 0, -1j])
def test_two_chains_send_any_beam(entries):
    beam = np.array(entries, complex)
    v_rf, v_bb = two_chains(beam)
    assert v_rf.shape == (len(beam), 2)
    assert_allclose(np.abs(v_rf), 1, atol=1e-15)
    assert np.abs((v_rf @ v_bb)[:, 0] - beam).max() <= 1e-14 * np.abs(beam).max() + 1e-300


@pytest.mark.parametrize(("columns", "chains"), [(1, 2), (1, 5), (2, 4), (3, 7)])
def test_the_precoder_spans_the_beams(rng, columns, chains):
    beams = gaussian(rng, 9, columns)
    v_rf = spanning(beams, chains)
    assert v_rf.shape == (9, chains)
    assert_allclose(np.abs(v_rf), 1, atol=1e-15)
    assert_allclose(v_rf @ np.linalg.lstsq(v_rf, beams)[0], beams, atol=1e-12)
