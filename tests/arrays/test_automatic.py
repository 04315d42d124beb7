"""The noise estimate and the choice of parameters."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import tl1cli
from benchmarks import drawings
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes

DRAWINGS = {
    "shapes": drawings.shapes(),
    "labels": drawings.label_map(0, cells=400),
    "antialiased text": drawings.lettering(0, points=12, smooth=True),
    "checkerboard": np.indices((64, 64)).sum(axis=0) % 2.0,
    "ramp": np.tile(np.linspace(0.2, 0.7, 300), (100, 1)),
    "constant": np.full((64, 64), 0.3),
}


@pytest.mark.parametrize("sigma", [0.02, 0.1, 0.3])
def test_estimate_on_a_photograph(sigma):
    assert tl1cli.estimate_noise(noisy(photo(320), sigma)) == pytest.approx(sigma, rel=0.04)


def test_borders_masks_and_saturation_do_not_fool_the_estimate():
    image = noisy(photo(256), 0.05)
    y, x = np.indices(image.shape)
    framed = np.pad(image, 70, constant_values=0.5)
    masked = np.where(np.hypot(y - 128, x - 128) < 70, image, 0)
    saturated = to_bytes(noisy(2 * photo(256), 0.05))
    speck = np.pad(image, ((1500, 300), (200, 1700)))
    for each in (framed, masked, saturated, speck):
        assert tl1cli.estimate_noise(each) == pytest.approx(0.05, rel=0.08)


@pytest.mark.parametrize("clean", [drawings.blobs(3), drawings.lettering(3)], ids=["blobs", "text"])
def test_black_and_white_clipping_does_not_fool_it(clean):
    image = to_bytes(noisy(clean, 0.1))
    assert tl1cli.estimate_noise(image) == pytest.approx(0.1, rel=0.05)
    blind, told = (decibels(tl1cli.denoise(image, sigma=s) / 255, clean) for s in (None, 0.1))
    assert blind == pytest.approx(told, abs=0.3)


@pytest.mark.parametrize("name", DRAWINGS)
@pytest.mark.parametrize("method", ["tl1", "auto"])
def test_clean_drawings_come_back_unchanged(name, method):
    image = to_bytes(DRAWINGS[name])
    np.testing.assert_array_equal(tl1cli.denoise(image, method=method), image)


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
def test_texture_is_not_taken_for_camera_noise(name):
    assert tl1cli.solve(getattr(data, name)()).noise != "camera"


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_correlated_noise_is_recognised_and_removed(method):
    clean = ndimage.zoom(colour_photo(), (2, 2, 1), order=1) * 0.8 + 0.1
    clean[:, :128] = clean[0, 0]
    grain = ndimage.gaussian_filter(noisy(0 * clean, 1), (0.8, 0.8, 0))
    image = clean + 0.02 * grain / grain.std()
    result = tl1cli.solve(image, channel_axis=-1, method=method)
    as_white = tl1cli.denoise(image, channel_axis=-1, method=method, noise="white")
    assert result.noise == "camera"
    assert decibels(result.image, clean) > decibels(as_white, clean) + 2


def loss_against_a_grid(clean):
    image = noisy(clean, 0.1).astype(np.float32)
    best = max(
        decibels(tl1cli.denoise(image, a=a, mu=(a + 1) / (a * weight)), clean)
        for a in (0.4, 1, 10)
        for weight in (0.05, 0.07, 0.1, 0.14, 0.2)
    )
    return best - decibels(tl1cli.denoise(image), clean)


def test_choice_for_a_photograph_is_close_to_the_best_of_a_grid():
    assert loss_against_a_grid(photo()) < 0.3


def test_choice_for_label_maps_is_close_to_the_best_of_a_grid():
    """Few pixels decide a drawing's error, so the estimate of it scatters from map to map."""
    losses = [loss_against_a_grid(drawings.label_map(seed)) for seed in range(3, 8)]
    assert np.mean(losses) < 0.3
    assert max(losses) < 0.6


@pytest.mark.parametrize(
    ("clean", "method"),
    [(photo(), "tl1-patch"), (drawings.shapes(), "tl1")],
    ids=["photo", "shapes"],
)
def test_method_auto_follows_the_picture(clean, method):
    image = noisy(clean, 0.05)
    result = tl1cli.solve(image, method="auto")
    assert result.method == method
    np.testing.assert_array_equal(result.image, tl1cli.denoise(image, method=method))


@pytest.mark.parametrize("given", [{"sigma": 0.08}, {"a": 0.7}, {"mu": 31.0}])
@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_what_is_given_is_kept_and_the_record_reproduces_the_run(given, method):
    image = noisy(photo(96), 0.1)
    result = tl1cli.solve(image, method=method, **given)
    assert {name: getattr(result, name) for name in given} == pytest.approx(given)
    again = tl1cli.denoise(image, method=method, sigma=result.sigma, a=result.a, mu=result.mu)
    np.testing.assert_allclose(again, result.image, atol=1e-5)


@pytest.mark.parametrize(("gain", "offset"), [(4000, 0), (1e-12, 0), (300, -1000), (1, 1e7)])
@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_scale_and_offset_do_not_matter(gain, offset, method):
    image = noisy(photo(96), 0.05)
    moved = (tl1cli.denoise(gain * image + offset, method=method) - offset) / gain
    assert np.abs(moved - tl1cli.denoise(image, method=method)).mean() < 1e-5


def test_twelve_bits_in_sixteen():
    image = np.rint(4095 * noisy(photo(96), 0.05).clip(0, 1)).astype(np.uint16)
    dim, bright = tl1cli.denoise(image), tl1cli.denoise(16 * image)
    assert np.abs(bright / 16 - dim).max() <= 1


def test_a_quiet_strip_or_a_stray_extreme_does_not_set_the_level():
    wedge, lid, stray = (noisy(photo(320), 0.06) for _ in range(3))
    wedge[:24] = np.linspace(0, 1, 320)
    lid[-32:] = noisy(np.full((32, 320), 0.5), 0.004)
    stray[0, 0] = -99999
    for each, level in ((wedge, 0.06), (lid, 0.06 * 0.9**0.5), (stray, 0.06)):  # root mean squares
        assert tl1cli.estimate_noise(each) == pytest.approx(level, rel=0.05)


def test_noise_is_measured_between_dense_gaps():
    image = noisy(photo(), 0.1)
    image[::6] = np.nan
    assert tl1cli.estimate_noise(image) == pytest.approx(0.1, rel=0.1)


def test_noise_is_found_through_jpeg_compression():
    stream = io.BytesIO()
    Image.fromarray(tl1cli.add_noise(data.camera(), 0.04, seed=0)).save(stream, "jpeg", quality=75)
    assert tl1cli.estimate_noise(np.asarray(Image.open(stream))) == pytest.approx(0.04, rel=0.15)
