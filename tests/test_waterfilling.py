import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hbisac._util.waterfilling import level_for_rate, waterfill
from tests.support import close

positives = st.floats(1e-3, 1e3)


@pytest.mark.parametrize(
    ("noise", "power", "expected"),
    [
        ([1, 4, 6, 3], 10, [5, 2, 0, 3]),
        ([5, 4, 3, 6], 10, [2, 3, 4, 1]),
        ([5, 4, 3, 6], 5, [2 / 3, 5 / 3, 8 / 3, 0]),
    ],
)
def test_the_examples_published_by_mathworks(noise, power, expected):
    assert waterfill(noise, power) == pytest.approx(expected, abs=1e-14)


@given(st.lists(positives, min_size=1, max_size=12), positives)
def test_the_water_is_level_and_all_used(noise, power):
    noise = np.array(noise)
    powers = waterfill(noise, power)
    assert powers.min() >= 0
    assert powers.sum() == close(power, 1e-12)
    assert (noise + powers)[powers > 0] == close((noise + powers).min(), 1e-12)


def test_a_small_power_is_not_lost_beside_a_large_noise():
    assert waterfill([1e20, 2e20, 1e20], 1.0) == pytest.approx([0.5, 0, 0.5])


def test_a_dead_channel_gets_nothing():
    assert waterfill([np.inf, 1.0], 2.0) == pytest.approx([0, 2])


def test_each_row_is_filled_on_its_own():
    assert waterfill([[1, 4, 6, 3], [5, 4, 3, 6]], 10).tolist() == [[5, 2, 0, 3], [2, 3, 4, 1]]


@given(st.lists(positives, min_size=1, max_size=12), st.floats(0.01, 40))
def test_the_level_gives_the_rate(gains, nats):
    gains = np.array(gains)
    level = level_for_rate(gains, nats)
    assert np.log(np.maximum(level * gains, 1)).sum() == close(nats, 1e-9)
