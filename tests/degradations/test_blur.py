"""`tl1cli.deblur`."""

import io

import nibabel
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy, wiener

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import SHADING, colour_photo, noisy, photo, to_bytes
from tests.helpers.science import save_scaled
from tl1cli.engine import tiler

SHAKE = np.zeros((9, 9))
SHAKE[[0, 1, 2, 3, 4, 4, 5, 6, 7, 8], [2, 2, 3, 4, 4, 5, 6, 6, 5, 3]] = [
    3,
    1,
    1,
    1,
    1,
    1,
    1,
    1,
    1,
    1,
]
SHAKE /= SHAKE.sum()


def shaken(clean, sigma=0.01):
    """As a camera gives it, with the sharp picture of the same field."""
    return noisy(signal.convolve(clean, SHAKE, "valid"), sigma), clean[4:-4, 4:-4]


def drawing():
    y, x = np.indices((80, 80))
    return 0.2 + 0.5 * (np.hypot(y - 34, x - 44) < 20) + 0.2 * (x + y // 2 > 70)


@pytest.mark.parametrize(
    ("method", "gain"), [("tl1", 1.5), ("tv", 1), ("tl1-patch", 2), ("auto", 2)]
)
def test_beats_the_best_wiener_filter(method, gain):
    clean = photo(96)
    f = noisy(ndimage.convolve(clean, SHAKE, mode="wrap"), 0.01)
    peer = max(decibels(wiener(f, SHAKE, b), clean) for b in np.geomspace(1e-4, 0.1, 10))
    assert decibels(tl1cli.deblur(f, SHAKE, method=method), clean) > peer + gain


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_borders_do_not_ring(method):
    f, clean = shaken(photo(96))
    rim = np.pad(np.zeros((72, 72), bool), 8, constant_values=True)
    found, wrapped = (
        decibels(tl1cli.deblur(f, SHAKE, method=method, boundary=boundary)[rim], clean[rim])
        for boundary in (None, "periodic")
    )
    assert found > max(decibels(f[rim], clean[rim]) + 5, wrapped + 8)


def test_a_drawing_comes_out_far_better_than_by_tv(backend):
    f, clean = shaken(drawing())
    tv = max(decibels(tl1cli.deblur(f, SHAKE, method="tv", mu=mu), clean) for mu in (200, 400, 800))
    assert decibels(tl1cli.deblur(f, SHAKE, backend=backend), clean) > tv + 5


def test_jpeg_rounding_is_not_taken_for_detail():
    clean, stream = photo(128), io.BytesIO()
    Image.fromarray(to_bytes(ndimage.gaussian_filter(clean, 1.6))).save(stream, "jpeg", quality=80)
    f = np.asarray(Image.open(stream))
    assert decibels(tl1cli.deblur(f, "gaussian:1.6") / 255, clean) > decibels(f / 255, clean) + 1.5


def test_scale_and_offset_are_no_matter():
    f, _ = shaken(photo(64))
    np.testing.assert_allclose(
        (tl1cli.deblur(500 * f + 1e4, SHAKE) - 1e4).clip(0) / 500,
        tl1cli.deblur(f, SHAKE).clip(0),
        atol=2e-3,
    )


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_strength_smooths_and_zero_returns_the_input(method):
    f, _ = shaken(photo(56))
    weak, strong = (tl1cli.deblur(f, SHAKE, method=method, strength=s) for s in (0.5, 3))
    assert np.abs(np.diff(strong)).mean() < 0.9 * np.abs(np.diff(weak)).mean()
    np.testing.assert_array_equal(tl1cli.deblur(f, SHAKE, method=method, strength=0), f)


def test_colour_keeps_its_type_and_axis():
    clean = colour_photo(64)
    f = to_bytes(noisy(ndimage.convolve(clean, SHAKE[..., None]), 0.01)).transpose(2, 0, 1)
    found = tl1cli.deblur(f, SHAKE, channel_axis=0)
    assert (found.shape, found.dtype) == (f.shape, np.uint8)
    before, after = (decibels(each.transpose(1, 2, 0) / 255, clean) for each in (f, found))
    assert after > before + 5


def test_hidden_pixels_stay_and_do_not_spread():
    f, clean = shaken(photo(72))
    f[20:24, 30:36], f[50, 9] = np.nan, 1000
    found = tl1cli.deblur(f, SHAKE, mask=f != 1000)
    assert found[50, 9] == 1000
    np.testing.assert_array_equal(np.isnan(found), np.isnan(f))
    assert decibels(found[f < 9], clean[f < 9]) > decibels(f[f < 9], clean[f < 9]) + 5


def test_tiles_leave_no_seams_and_threads_no_trace(monkeypatch):
    f, _ = shaken(photo(168))
    whole = tl1cli.deblur(f, SHAKE)
    monkeypatch.setattr(tiler, "TILE_SIDE", 80)
    one, two = (tl1cli.deblur(f, SHAKE, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one, two)
    assert 0 < np.abs(one - whole)[76:84, 10:-10].max() < 0.01


def test_photon_counts_in_a_stack():
    z, y, x = np.indices((16, 40, 40))
    clean = 0.3 + 60.0 * ((np.hypot(z - 8, y - 14) < 2) | (np.hypot(z - 6, x - 26) < 2))
    psf = ndimage.gaussian_filter(np.pad([[[1.0]]], 6), (2, 1.2, 1.2), mode="constant")
    counts = np.random.default_rng(0).poisson(ndimage.convolve(clean, psf)).astype(np.uint16)
    found = tl1cli.deblur(counts, psf, volume=True)
    assert found.sum() == counts.sum()
    padded = np.pad(counts.astype(np.float32), 6, "symmetric")
    peers = (richardson_lucy(padded, psf, n, clip=False)[6:-6, 6:-6, 6:-6] for n in (5, 20))
    assert decibels(found, clean) > max(decibels(peer, clean) for peer in peers)


def test_faint_photon_noise_is_weighed_as_such():
    y, x = np.indices((96, 96))
    clean = 5 + 2000 * np.exp(-(((np.hypot(y - 48, x - 40) - 25) / 2) ** 2))
    counts = np.random.default_rng(0).poisson(ndimage.gaussian_filter(clean, 1.5)).astype(float)
    found, as_white = (tl1cli.deblur(counts, "gaussian:1.5", noise=n) for n in ("auto", "white"))
    assert decibels(found, clean) > decibels(as_white, clean) + 1
    assert found.sum() == pytest.approx(counts.sum())
    assert found.min() >= 0


def test_peaks_that_overflow_the_type_are_reported():
    light = ndimage.gaussian_filter(np.pad([[[6000.0]]], 12), 1.5)
    counts = np.random.default_rng(0).poisson(light).astype(np.uint8)
    with pytest.warns(tl1cli.ConvergenceWarning, match="overflow uint8"):
        tl1cli.deblur(counts, "gaussian:1.5", volume=True)


@pytest.mark.parametrize("method", ["tl1", "auto"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 7), (3, 3)])
@pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")
def test_tiny_and_blank_images(shape, method):
    psf = np.ones((1, min(shape[1], 3)))
    assert np.isfinite(tl1cli.deblur(noisy(np.ones(shape), 0.1), psf, method=method)).all()
    np.testing.assert_array_equal(tl1cli.deblur(np.full(shape, 0.3), psf, method=method), 0.3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psf": np.ones((33, 3))}, "larger than the image"),
        ({"method": "mcp"}, "only denoises"),
        ({"method": "tl1-patch", "mu": 3}, "use --strength"),
        ({"noise": "rician"}, "only denoises"),
        ({"boundary": "wrap"}, "--boundary must be"),
        ({"volume": True}, "expected a 3-D array"),
    ],
)
def test_impossible_requests(options, message):
    with pytest.raises(ValueError, match=message):
        tl1cli.deblur(photo(32), **{"psf": SHAKE} | options)


def test_deblurring_keeps_values_below_the_stored_zero(tl1, rng):
    save_scaled(rng.poisson(ndimage.gaussian_filter(SHADING, 1)).astype(float), 1, 600)
    tl1("deblur a.nii -o b.nii --psf gaussian:1 --noise poisson")
    assert np.std(nibabel.load("b.nii").get_fdata().T - SHADING) < 12
