import numpy as np
import pytest
from numpy.testing import assert_allclose

from hbisac._util import linalg
from tests.support import dagger, gaussian


@pytest.mark.parametrize("mix", [np.eye(3), np.diag([1e-12, 1, 1e12]), np.ones((3, 3))])
def test_the_basis_is_orthonormal_and_spans_the_columns(rng, mix):
    x = gaussian(rng, 6, 3) @ mix
    basis, to_basis = linalg.orthonormal_basis(x)
    unit = x / np.linalg.norm(x, axis=0)
    assert_allclose(basis @ dagger(basis), unit @ np.linalg.pinv(unit, rcond=1e-10), atol=1e-12)
    assert_allclose(x @ to_basis, basis, atol=1e-12)


@pytest.mark.parametrize("shape", [(1, 5, 2), (4, 5, 3)])
def test_joining_and_thinning_keep_the_total_covariance(rng, shape):
    x = gaussian(rng, *shape)
    factor = linalg.thin(linalg.side_by_side(x))
    assert factor.shape[1] <= 5
    assert_allclose(factor @ dagger(factor), sum(z @ dagger(z) for z in x), atol=1e-12)


def test_the_phase_of_any_zero_is_one():
    assert_allclose(linalg.phase(np.array([0, -0.0, -2, 1e-320j])), [1, 1, -1, 1j], atol=1e-15)


def test_the_real_form_acts_as_the_complex_matrix(rng):
    m, x = gaussian(rng, 3, 4), gaussian(rng, 4)
    assert_allclose(linalg.real_form(m) @ np.r_[x.real, x.imag], np.r_[(m @ x).real, (m @ x).imag])
