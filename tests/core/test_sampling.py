"""Each rule of sampling, against its definition worked out the slow way."""

import math
from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from tl1cli.core import sampling

SIZES = list(product(range(1, 41), range(1, 14)))  # (total, count)


def part_edges(total, count):
    """The exact edges of `count` equal parts of the interval from 0 to `total`."""
    return [Fraction(part * total, count) for part in range(count + 1)]


def test_midpoints_are_the_cells_that_hold_the_middles_of_equal_parts():
    for total, count in SIZES:
        edges = part_edges(total, count)
        middles = [(edges[part] + edges[part + 1]) / 2 for part in range(count)]
        assert sampling.midpoints(total, count) == [math.floor(middle) for middle in middles]


def test_evenly_spaced_items_repeat_only_if_there_are_too_few():
    assert sampling.evenly_spaced("abcdef", 3) == list("bdf")
    assert sampling.evenly_spaced("ab", 4) == list("aabb")


def test_first_to_last_rounds_equal_steps_down():
    for total, count in product(range(1, 41), range(2, 14)):
        picks = sampling.first_to_last(total, count)
        assert (picks[0], picks[-1]) == (0, total - 1)
        assert picks == sorted(set(picks))
        exact = [Fraction(step * (total - 1), count - 1) for step in range(count)]
        # Floating point may put a whole number just below itself.
        assert all(any(0 <= place - pick <= 1 for pick in picks) for place in exact)
        assert len(picks) <= count


def test_spread_out_takes_one_index_from_each_part():
    for total, count in SIZES:
        picks = sampling.spread_out(total, count).tolist()
        assert len(picks) == min(total, count)
        assert picks == sorted(set(picks))
        edges = part_edges(total, len(picks))
        for part, pick in enumerate(picks):
            assert edges[part] - 1 <= pick < edges[part + 1]


def test_spread_out_does_not_line_up_on_a_grid():
    side = 20
    assert len({pick % side for pick in sampling.midpoints(side * side, side)}) == 1
    assert len({pick % side for pick in sampling.spread_out(side * side, side)}) > side / 2


def test_strides_against_a_search_for_the_smallest():
    for total, most in SIZES:
        smallest = next(step for step in range(1, total + 1) if len(range(0, total, step)) <= most)
        assert sampling.smallest_stride(total, most) == smallest
        assert sampling.stride_for(total, most) == smallest + (total % most == 0)


def test_thinned_views_keep_within_their_bounds():
    for total, count in SIZES:
        values = np.arange(total)
        at_most = sampling.thinned(values, count)
        at_least = sampling.thinned_to_at_least(values, count)
        assert 1 <= len(at_most) <= count
        assert min(total, count) <= len(at_least) <= 2 * count
        for view in (at_most, at_least):
            assert view.base is values
            assert view[0] == 0
            assert len(set(np.diff(view))) <= 1


def test_thinned_pixels_are_about_as_many_as_asked_for():
    for total, about in SIZES:
        picks = sampling.thinned_pixels(np.arange(total), about)
        assert min(total, about) / 2 <= len(picks) <= 2 * about
        assert all(step % 2 == 1 for step in np.diff(picks))
        if total <= about:
            assert len(picks) == total


def test_thinned_pixels_reach_every_column_of_an_even_width():
    columns = np.tile(np.arange(64), 256)
    assert set(sampling.thinned_pixels(columns, 256)) == set(range(64))


def test_random_picks_are_different_indices_and_always_the_same():
    for total, count in SIZES:
        picks = sampling.random_picks(total, count).tolist()
        assert len(set(picks)) == len(picks) == min(total, count)
        assert set(picks) <= set(range(total))
        assert picks == sampling.random_picks(total, count).tolist()


def test_random_picks_from_a_generator_reach_every_index_equally(rng):
    picks = np.concatenate([sampling.random_picks(10, 3, rng) for _ in range(1000)])
    assert np.bincount(picks) == pytest.approx(np.full(10, 300), rel=0.2)


def test_random_picks_within_a_mask_reach_just_that_on_every_page(rng):
    mask = rng.random((2, 3, 4)) < 0.5
    picks = sampling.random_within_mask(5, mask, 2000).tolist()
    assert len(picks) == 2000
    assert picks == sorted(picks)
    assert set(picks) == set(np.flatnonzero(np.stack([mask] * 5)))
    assert picks == sampling.random_within_mask(5, mask, 2000).tolist()


def test_centred_spans_are_as_near_to_the_midpoints_as_the_axis_allows():
    for length, side, count in product(range(1, 20), range(1, 24), range(1, 5)):
        fitting = min(side, length)
        spans = sampling.centred_spans(length, side, count)
        for span, middle in zip(spans, sampling.midpoints(length, count), strict=True):
            distances = [abs(start + side // 2 - middle) for start in range(length - fitting + 1)]
            nearest = distances.index(min(distances))
            assert span == slice(nearest, nearest + fitting)


def test_diagonal_boxes_run_from_corner_to_corner():
    boxes = sampling.diagonal_boxes((30, 60), (10, 20), 3)
    assert boxes == [np.s_[0:10, 0:20], np.s_[10:20, 20:40], np.s_[20:30, 40:60]]
