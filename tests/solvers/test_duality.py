import numpy as np
import pytest
from numpy.testing import assert_allclose

from hbisac.paper.duality import Market, exact_modes, fill_at, modes, solve_dual
from tests.support import close, dagger, gaussian, plain_nats, semidefinite

each_shape = pytest.mark.parametrize("shape", [(1, 4, 3), (1, 1, 4), (5, 2, 4), (3, 3, 3)], ids=str)


@each_shape
@pytest.mark.parametrize("split", [modes, exact_modes])
def test_the_modes_rebuild_the_channel(rng, shape, split):
    h = gaussian(rng, *shape)
    gains, directions = split(h)
    assert_allclose(directions * gains[:, None] @ dagger(directions), dagger(h) @ h, atol=1e-12)


@each_shape
@pytest.mark.parametrize("rate", [0.1, 1.5, 8])
@pytest.mark.parametrize("exact", [False, True])
def test_the_slopes_match_finite_differences(rng, shape, rate, exact):
    h, prices, step = gaussian(rng, 6, *shape), rng.uniform(0.05, 1, (6, shape[-1])), 1e-6
    here, up, down = (fill_at(h, prices + x, rate, exact) for x in (0, step, -step))
    assert [plain_nats(*pair) for pair in zip(h, here.beams, strict=True)] == close(
        [rate] * 6, 1e-9
    )
    assert_allclose(here.slope, (up.power - down.power) / (2 * step), rtol=1e-5)
    assert_allclose(here.power, (up.cost - down.cost) / (2 * step), rtol=1e-6)


@pytest.fixture
def stack(rng):
    a = np.array([semidefinite(rng, 3) for _ in range(8)])
    return a, gaussian(rng, 8, 2, 3, 3) * np.geomspace(2, 30, 8)[:, None, None, None]


def test_there_is_no_duality_gap(stack):
    a, h = stack
    dual = solve_dual(a, h, 3.0)
    for i, (beams, top) in enumerate(zip(dual.filling.beams, dual.top, strict=True)):
        information = np.vdot(beams, a[i] @ beams).real + np.vdot(top, a[i] @ top).real
        assert dual.value[i] == close(information, 1e-8)
        assert np.vdot(beams, beams).real + np.vdot(top, top).real == close(1, 1e-9)


@pytest.mark.parametrize("margin", [1e-12, 0.3, 1e9])
def test_a_stack_from_any_guess_is_solved_as_its_problems_are_alone(stack, margin):
    a, h = stack
    alone = [solve_dual(a[[i]], h[[i]], 3.0).value[0] for i in range(8)]
    assert_allclose(solve_dual(a, h, 3.0, margin=np.full(8, margin)).value, alone, rtol=1e-9)


def test_the_multipliers_are_the_prices_of_rate_and_power(stack):
    a, h = stack
    dual, step = solve_dual(a, h, 3.0), 1e-5
    up, down = (solve_dual(a, h, 3.0 + x).value for x in (step, -step))
    assert_allclose((down - up) / (2 * step), 2 * dual.filling.level, atol=1e-7)
    up, down = (p * solve_dual(a, h * np.sqrt(p), 3.0).value for p in (1 + step, 1 - step))
    assert_allclose((up - down) / (2 * step), dual.price, rtol=1e-6)


def test_a_rate_out_of_reach_buys_its_extra_power_at_a_rising_price(stack):
    a, h = stack
    dual = solve_dual(a, h, 25.0, market=Market(np.full(len(a), 2.0), np.full(len(a), 15.0)))
    beams = dual.filling.beams
    information = np.einsum("bkfs,bfg,bkgs->b", beams.conj(), a, beams).real
    assert dual.filling.power.min() > 1
    extra = dual.filling.power - 1
    assert_allclose(dual.value, information - 2 * extra - 15 * extra**2, rtol=1e-9)
