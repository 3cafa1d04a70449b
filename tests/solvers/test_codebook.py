from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hbisac as hb
from hbisac.metrics.pcrb import receive_matrix
from hbisac.model.wiring import dft_matrix
from hbisac.paper.codebook import best_columns
from tests.support import ARRAYS, SENSING, close, semidefinite

DFT = np.fft.fft(np.eye(12))


def test_the_codebook_is_the_unnormalised_dft():
    assert_allclose(dft_matrix(12), DFT, atol=1e-14)


@pytest.mark.parametrize("chains", [1, 3, 6, 12])
def test_no_subset_of_columns_has_a_lower_pcrb(chains):
    design = hb.Design(ARRAYS["v_rf"], ARRAYS["v_bb"], DFT)
    subsets = combinations(range(12), chains)
    least = min(hb.pcrb(SENSING, design.replace(w_rf=DFT[:, q])) for q in subsets)
    w_rf = best_columns(receive_matrix(SENSING, design.beams), chains)
    assert hb.pcrb(SENSING, design.replace(w_rf=w_rf)) == close(least, 1e-12)


def test_a_stack_is_ranked_matrix_by_matrix(rng):
    stack = np.array([semidefinite(rng, 5) for _ in range(4)])
    assert_allclose(best_columns(stack, 2), [best_columns(b, 2) for b in stack])
