"""Mosaics of filters are found, and each of their sites is denoised as a plane."""

import numpy as np
import pytest
import tifffile
from astropy.io import fits

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, to_bytes
from tests.helpers.science import level, use_small_chunks, zarr_store

Y, X = np.indices((64, 64))


def mosaic_of(rgb, pattern):
    mosaic = np.empty(rgb.shape[:2])
    for (y, x), colour in zip(np.ndindex(2, 2), pattern, strict=True):
        mosaic[y::2, x::2] = rgb[y::2, x::2, "RGB".index(colour)]
    return mosaic


@pytest.mark.parametrize("pattern", ["RGGB", "GBRG"])
def test_a_plain_mosaic_does_as_well_as_its_planes(pattern):
    clean = mosaic_of(colour_photo(128)[:, :127] * [0.5, 1, 0.3], pattern)
    image, by_hand = noisy(clean, 0.02), np.empty_like(clean)
    for y, x in np.ndindex(2, 2):
        by_hand[y::2, x::2] = tl1cli.denoise(image[y::2, x::2])
    with pytest.warns(tl1cli.ConvergenceWarning, match="Bayer mosaic"):
        found = tl1cli.denoise(image)
    np.testing.assert_array_equal(found, tl1cli.denoise(image, bayer=pattern))
    assert decibels(found, clean) > decibels(by_hand, clean) - 0.05
    with pytest.raises(ValueError, match="--bayer none"):
        tl1cli.upscale(image, 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("pattern", [X % 2, (X + 3 * Y) / 100], ids=["columns", "slope"])
def test_other_patterns_are_no_mosaic(pattern):
    image = noisy(0.2 * pattern, 0.005)
    np.testing.assert_array_equal(tl1cli.denoise(image), tl1cli.denoise(image, bayer="none"))


def test_a_header_makes_a_mosaic_of_a_faint_one(tl1, rng):
    clean = np.full((96, 96), 1000.0)
    clean[16:80:2, 16:80:2] += 60
    fits.writeto("a.fits", rng.normal(clean, 30).astype("u2"), fits.Header({"BAYERPAT": "RGGB"}))
    tl1("denoise a.fits -o b.fits")
    inside = fits.getdata("b.fits")[24:72, 24:72] - 1000.0
    assert [inside[i::2, i::2].mean() for i in (0, 1)] == pytest.approx([60, 0], abs=6)
    assert "Bayer mosaic" in tl1("deblur a.fits --psf gaussian:1", status=1).err


def test_a_mosaic_in_a_store_is_one_in_every_chunk(tl1, monkeypatch):
    image = to_bytes(noisy(mosaic_of(colour_photo(96), "RGGB"), 0.03))[None, :95]
    zarr_store("a.zarr", image, levels=1, chunks=(1, 33, 96))
    use_small_chunks(monkeypatch)
    tl1("denoise a.zarr -o b.zarr --bayer RGGB")
    assert decibels(level("b.zarr")[0] / 255, tl1cli.denoise(image[0], bayer="RGGB") / 255) > 50


def test_a_real_mosaic_is_recognised(test_data):
    mosaic = tifffile.imread(test_data / "fields/bayer/openisp_rggb.tif")
    with pytest.warns(tl1cli.ConvergenceWarning, match="Bayer mosaic"):
        tl1cli.denoise(mosaic[200:456, 200:456], method="tv")


def test_a_mosaic_in_a_corner_of_its_canvas_is_recognised():
    canvas = np.zeros((320, 320))
    canvas[:96, :96] = noisy(mosaic_of(colour_photo(96) * [0.5, 1, 0.3], "RGGB"), 0.02)
    with pytest.warns(tl1cli.ConvergenceWarning, match="Bayer mosaic"):
        tl1cli.denoise(canvas, method="tv")


X_TRANS = "GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG"


def by_sites(image, period):
    result = np.empty_like(image)
    for y, x in np.ndindex(period, period):
        result[y::period, x::period] = tl1cli.denoise(image[y::period, x::period])
    return result


@pytest.mark.parametrize("start", [0, 1, 5])
def test_x_trans_is_found_in_any_phase(start):
    sites = np.tile(np.reshape(["RGB".index(name) for name in X_TRANS], (6, 6, 1)), (25, 25, 1))
    mosaic = np.take_along_axis(colour_photo(150) * [0.5, 1, 0.6], sites, axis=2)[..., 0]
    clean = mosaic[start : start + 143, 2 : 2 + 140]
    image = noisy(clean, 0.02)
    with pytest.warns(tl1cli.ConvergenceWarning, match="X-Trans mosaic, and is solved as 36"):
        found = tl1cli.denoise(image)
    assert decibels(found, clean) > decibels(by_sites(image, 6), clean) - 0.2


def test_a_header_names_an_x_trans_mosaic(tl1, rng):
    is_red = np.tile(np.reshape(list(X_TRANS), (6, 6)) == "R", (20, 20))
    image = rng.normal(1000 + 12 * is_red, 30).astype("u2")
    fits.writeto("a.fits", image, fits.Header({"BAYERPAT": X_TRANS}))
    tl1("denoise a.fits -o b.fits")
    result = fits.getdata("b.fits")
    assert result[is_red].mean() - result[~is_red].mean() == pytest.approx(12, abs=2)
    assert result[is_red].std() < 10
    assert "is a colour mosaic" in tl1("upscale a.fits --scale 2", status=1).err


def test_polarised_light_shows_its_mosaic_but_a_fixed_pattern_is_none():
    pattern = np.tile([[0.04, 0], [0, -0.04]], (64, 64))
    image = noisy(0.5 + pattern * (np.arange(128) < 50), 0.02)
    with pytest.warns(tl1cli.ConvergenceWarning, match="four filters"):
        np.testing.assert_array_equal(tl1cli.denoise(image), by_sites(image, 2))
    fixed = noisy(0.5 + np.tile([[0.05, 0.02], [-0.02, -0.05]], (64, 64)), 0.02)
    np.testing.assert_array_equal(tl1cli.denoise(fixed), tl1cli.denoise(fixed, bayer="none"))
