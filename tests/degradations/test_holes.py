"""`tl1cli.inpaint`."""

import numpy as np
import pytest
from skimage.restoration import inpaint_biharmonic

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tl1cli.engine import tiler


def scattered(side, share=0.5):
    return np.random.default_rng(1).random((side, side)) < share


@pytest.mark.parametrize(("method", "gain"), [("auto", 0.5), ("tl1", -1), ("tv", -3)])
def test_fills_about_as_well_as_biharmonic_or_better(method, gain):
    clean, missing = photo(80), scattered(80)
    found = tl1cli.inpaint(np.where(missing, 7, clean), missing, method=method)
    np.testing.assert_array_equal(found[~missing], clean[~missing])
    assert decibels(found, clean) > decibels(inpaint_biharmonic(clean, missing), clean) + gain


def test_what_was_in_the_holes_is_no_matter():
    clean, missing = to_bytes(colour_photo(40)), scattered(40, 0.2)
    black, white = (
        tl1cli.inpaint(
            np.where(missing[..., None], np.uint8(value), clean), missing, channel_axis=-1
        )
        for value in (0, 255)
    )
    np.testing.assert_array_equal(black, white)
    assert decibels(black / 255, clean / 255) > 32


def test_fills_gaps_by_default_and_only_in_their_channels():
    clean = colour_photo(40).astype(np.float32)
    f = clean.copy()
    f[9, 9, 0], f[20:22, 5], f[30, 30] = np.nan, np.inf, -3.4e38
    found, kept = tl1cli.inpaint(f, channel_axis=-1), np.abs(f) < 2
    np.testing.assert_array_equal(found[kept], clean[kept])
    np.testing.assert_allclose(found, clean, atol=0.1)


def test_a_mask_leaves_other_gaps_alone():
    f, missing = photo(32), scattered(32, 0.1)
    f[~missing & (f > 0.8)] = np.nan
    np.testing.assert_array_equal(np.isnan(tl1cli.inpaint(f, missing)), np.isnan(f))


def test_a_masked_array_marks_the_holes():
    clean, missing = photo(32), scattered(32, 0.1)
    found = tl1cli.inpaint(np.ma.array(clean * ~missing, mask=missing))
    np.testing.assert_array_equal(found, tl1cli.inpaint(clean, missing))


@pytest.mark.parametrize(
    "asked", [{"denoise": True}, {"sigma": 0.05}, {"denoise": True, "method": "tl1"}]
)
def test_denoises_when_asked(asked):
    clean, missing = photo(80), np.zeros((80, 80), bool)
    missing[40:43] = True
    f = noisy(clean, 0.05)
    found = tl1cli.inpaint(f, missing, **asked)
    assert decibels(found[~missing], clean[~missing]) > decibels(f, clean) + 3


def test_a_hole_larger_than_a_tile_is_filled_smoothly(monkeypatch):
    monkeypatch.setattr(tiler, "TILE_SIDE", 40)
    ramp = np.tile(np.linspace(0, 1, 160), (160, 1))
    missing = np.pad(np.ones((140, 140), bool), 10)
    np.testing.assert_allclose(tl1cli.inpaint(ramp, missing, method="tl1"), ramp, atol=0.1)


def test_one_known_pixel_is_enough():
    f = np.full((9, 12), np.nan)
    f[3, 4] = 0.25
    np.testing.assert_array_equal(tl1cli.inpaint(f), 0.25)


@pytest.mark.parametrize(
    ("missing", "message"), [(np.ones((16, 16)), "no pixel is known"), (np.ones((16, 9)), "9 x 16")]
)
def test_impossible_masks(missing, message):
    with pytest.raises(ValueError, match=message):
        tl1cli.inpaint(photo(16), missing)
