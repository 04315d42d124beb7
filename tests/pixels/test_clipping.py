"""An extreme is a clipping level only if values pile up at it."""

import numpy as np
import pytest

from tl1cli.pixels.clipping import Clipping


def with_counts_at_the_top(at_highest, at_next):
    return np.repeat([0, 1, 2], [1, at_next, at_highest])


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_noise_that_was_not_clipped_shows_no_clipping(rng, dtype):
    values = rng.normal(1000, 20, (64, 64)).astype(dtype)
    clipping = Clipping.of(values)
    assert not clipping.is_found
    assert not clipping.marks(values).any()


@pytest.mark.parametrize(("low", "high"), [(-np.inf, 0.75), (0.25, np.inf), (0.25, 0.75)])
def test_each_end_is_found_by_itself(rng, low, high):
    unclipped = rng.normal(0.5, 0.2, (3, 32, 32))
    values = unclipped.clip(low, high)
    clipping = Clipping.of(values)
    assert clipping == (low, high)
    assert clipping.is_found
    np.testing.assert_array_equal(clipping.marks(values), values != unclipped)


def test_the_white_of_12_bits_is_found_in_16(rng):
    values = rng.normal(4000, 100, (64, 64)).clip(0, 4095).astype(np.uint16)
    assert Clipping.of(values) == Clipping(high=4095)


@pytest.mark.parametrize(
    ("at_highest", "at_next", "is_clipped"),
    [(3, 1, False), (4, 1, True), (10, 5, False), (11, 5, True)],
)
def test_a_pile_needs_four_values_and_over_twice_the_next_level(at_highest, at_next, is_clipped):
    assert Clipping.of(with_counts_at_the_top(at_highest, at_next)).is_found == is_clipped


def test_nan_is_ignored():
    values = np.append(with_counts_at_the_top(9, 1), [np.nan] * 20)
    clipping = Clipping.of(values)
    assert clipping == Clipping(high=2)
    assert clipping.marks(values).sum() == 9


@pytest.mark.parametrize("values", [np.empty((0, 5)), np.full(9, np.nan)], ids=["empty", "hidden"])
def test_without_values_nothing_is_clipped(values):
    assert not Clipping.of(values).is_found


def test_a_constant_image_is_clipped_at_both_ends():
    assert Clipping.of(np.full((4, 4), 255, np.uint8)) == (255, 255)
