"""`tl1cli.upscale`."""

import numpy as np
import pytest
from PIL import Image
from skimage import data

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tl1cli.engine import tiler


def resized(image, side):
    picture = Image.fromarray(image.astype(np.float32))
    return np.asarray(picture.resize((side, side), Image.Resampling.BICUBIC))


@pytest.mark.parametrize(("scale", "method"), [(2, "auto"), (3, "tl1"), (4, "tv")])
def test_beats_bicubic_and_shrinks_back_to_the_input(scale, method):
    clean = photo(96)
    small = resized(clean, 96 // scale)
    found = tl1cli.upscale(small, scale, method=method)
    assert decibels(found, clean) > decibels(resized(small, 96), clean) + 0.5
    np.testing.assert_allclose(resized(found, len(small))[2:-2, 2:-2], small[2:-2, 2:-2], atol=1e-3)


def test_a_drawing_gets_its_hard_edges_back():
    y, x = np.indices((96, 96))
    clean = 0.2 + 0.5 * (np.hypot(y - 40, x - 50) < 25) + 0.2 * (x > 70)
    assert decibels(tl1cli.upscale(resized(clean, 48), 2), clean) > 45


def test_so_does_a_drawing_with_thin_parts():
    clean = data.shepp_logan_phantom()[2:-2, 2:-2]
    assert decibels(tl1cli.upscale(resized(clean, 198), 2), clean) > 45


def test_denoises_when_asked():
    clean = photo(96)
    small = noisy(resized(clean, 48), 0.05)
    plain, denoised = (tl1cli.upscale(small, 2, denoise=asked) for asked in (False, True))
    assert decibels(denoised, clean) > decibels(plain, clean) + 2


def test_type_axis_and_gaps_carry_over():
    found = tl1cli.upscale(to_bytes(colour_photo(15))[:9].transpose(2, 0, 1), 3, channel_axis=0)
    assert (found.shape, found.dtype) == ((3, 27, 45), np.uint8)
    f = photo(16)
    f[3, 5] = np.nan
    assert np.argwhere(np.isnan(tl1cli.upscale(f, 2))).tolist() == [
        [6, 10],
        [6, 11],
        [7, 10],
        [7, 11],
    ]
    assert tl1cli.upscale(np.ma.masked_invalid(f), 2).mask.sum() == 4


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (2, 3)])
@pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")
def test_tiny_images_keep_their_mean(shape):
    f = noisy(np.ones(shape), 0.1)
    assert tl1cli.upscale(f, 4).mean() == pytest.approx(f.mean(), abs=1e-4)


def test_tiles_leave_no_seams(monkeypatch):
    f = photo(64)
    whole = tl1cli.upscale(f, 2, method="tl1")
    monkeypatch.setattr(tiler, "TILE_SIDE", 64)
    assert 0 < np.abs(tl1cli.upscale(f, 2, method="tl1") - whole)[60:68].max() < 0.01


@pytest.mark.parametrize("scale", [1, 5, 2.5, "2", None])
def test_other_scales_are_refused(scale):
    with pytest.raises(ValueError, match="must be 2, 3 or 4"):
        tl1cli.upscale(photo(8), scale)
