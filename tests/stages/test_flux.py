"""--keep-flux."""

import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from benchmarks.faint import DIM
from tests.helpers.faint import FIELD, frame
from tests.helpers.files import read_rows


def test_kept_flux_leaves_no_noisy_squares(rng):
    image = frame(rng)
    truth = FIELD.scene(DIM)
    error = tl1cli.denoise(image, keep_flux=True) - truth
    near_spots = ndimage.binary_dilation(FIELD.profile > 0.9, iterations=5)
    beside_spots = near_spots & (FIELD.profile < 0.02)
    assert error[beside_spots].std() < 0.3 * np.std(image - truth)


def test_sparse_counts_are_denoised_and_keep_their_flux(rng):
    points = np.zeros((192, 192))
    points[32::64, 32::64] = 12
    truth = 0.03 + ndimage.gaussian_filter(points, 1.5)
    counts = np.float32(rng.poisson(truth))
    result = tl1cli.denoise(counts, keep_flux=True)
    apertures = ndimage.maximum_filter(points, 13) > 0
    assert np.std(result - truth) < 0.4 * np.std(counts - truth)
    assert result.min() >= 0
    assert result[apertures].sum() == pytest.approx(truth[apertures].sum(), rel=0.1)
    assert result.sum() == pytest.approx(counts.sum(), rel=0.01)


def test_despeckle_warns_that_it_takes_flux(tl1, rng):
    points = np.zeros((128, 128))
    points[32::64, 32::64] = 1200
    np.save("a.npy", np.float32(rng.normal(1000 + ndimage.gaussian_filter(points, 0.55), 15)))
    assert "sharp stars" in tl1("denoise a.npy -o b.npy --keep-flux --despeckle").err
    assert "sharp stars" not in tl1("denoise a.npy -o b.npy --keep-flux").err


def star_field(noise, rng, peak=4):
    points = np.zeros((192, 192))
    points[16::32, 16::32] = 1
    stars = ndimage.gaussian_filter(points, 1.3)
    stars *= 15 * peak / stars.max()
    grain = ndimage.gaussian_filter(rng.standard_normal(points.shape), 0.7 * (noise == "blurred"))
    image = (
        rng.poisson(225 + stars) if noise == "photons" else 225 + stars + 15 * grain / grain.std()
    )
    return image.astype(np.float32), ndimage.maximum_filter(points, 9) > 0


@pytest.mark.parametrize("noise", ["white", "photons", "blurred"])
@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_faint_stars_keep_their_flux(rng, noise, method):
    image, apertures = star_field(noise, rng)
    result = tl1cli.denoise(image, method=method, keep_flux=True)
    labels, count = ndimage.label(apertures)
    before, after = (
        ndimage.sum(each - 225, labels, range(1, count + 1)) for each in (image, result)
    )
    assert np.median(np.abs(after - before)) < 0.5 * before.std()  # of the noise in those sums
    assert after.sum() == pytest.approx(before.sum(), rel=0.05)
    assert result[~ndimage.maximum_filter(apertures, 13)].std() < 7.5


def test_keeping_flux_raises_no_doubt(tl1, rng):
    np.save("a.npy", star_field("white", rng, peak=6)[0])
    tl1("denoise a.npy -o b.npy --keep-flux")
    assert not read_rows("b.npy.metrics.csv")[0]["doubts"]


def test_keeping_flux_does_not_put_the_rician_floor_back(rng):
    air = np.hypot(*rng.normal(0, 40, (2, 96, 96)))
    assert np.median(tl1cli.denoise(air, noise="rician", sigma=40, keep_flux=True)) < 15
