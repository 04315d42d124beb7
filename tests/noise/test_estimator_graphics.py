"""Clean graphics that look like noise are left alone, and noise that looks like them is not."""

import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage import data

import tl1cli
from benchmarks import drawings, graphics
from tests.helpers.pictures import noisy, photo, to_bytes

pytestmark = pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")

DRAWINGS = {
    "shapes": drawings.shapes(),
    "labels": drawings.label_map(0, cells=400),
    "antialiased text": drawings.lettering(0, points=12, smooth=True),
    "checkerboard": np.indices((64, 64)).sum(axis=0) % 2.0,
    "ramp": np.tile(np.linspace(0.2, 0.7, 300), (100, 1)),
    "constant": np.full((64, 64), 0.3),
}


def resized_code(rng, modules=57, factor=2.5):
    return graphics.scaled(graphics.qr_symbol(rng, modules), factor, Image.Resampling.BILINEAR)


def small_code(rng):
    return resized_code(rng, 33, 1.5)


def reduced_page(rng):
    page = graphics.page(rng, "DejaVuSans", 24, 800, "L")
    return graphics.scaled(page, 1 / 4, Image.Resampling.LANCZOS)


def enlarged_sprites(rng):
    return graphics.scaled(graphics.sprite_sheet(rng, 8, 5), 1.5, Image.Resampling.BILINEAR)


def dithered_photo(rng):
    return graphics.error_diffused(to_bytes(photo()), 8, graphics.ATKINSON)


@pytest.mark.parametrize(
    "draw", [resized_code, small_code, reduced_page, enlarged_sprites, dithered_photo]
)
def test_a_clean_graphic_is_left_alone(draw, rng):
    image = draw(rng)
    np.testing.assert_array_equal(graphics.denoised(image), image)


@pytest.mark.parametrize("draw", [resized_code, reduced_page, enlarged_sprites, dithered_photo])
def test_noise_on_a_graphic_is_still_found(draw, rng):
    image = rng.normal(draw(rng) / 255, 0.05)
    assert tl1cli.estimate_noise(image, channel_axis=-1 if image.ndim == 3 else None) > 0.04


def test_noise_on_a_code_is_measured_without_its_modules(rng):
    image = rng.normal(resized_code(rng) / 255, 0.05)
    assert tl1cli.estimate_noise(image) == pytest.approx(0.05, rel=0.3)


def test_noise_that_is_rounded_to_few_levels_is_not_taken_for_dither(rng):
    image = np.rint(7 * rng.normal(photo(), 0.1)) / 7
    assert tl1cli.estimate_noise(image) == pytest.approx(np.std(image - photo()), rel=0.15)


def test_loud_clipped_noise_is_not_taken_for_a_code(rng):
    image = to_bytes(rng.normal(photo(), 0.4))
    assert tl1cli.estimate_noise(image) > 0.25


@pytest.mark.parametrize("name", DRAWINGS)
@pytest.mark.parametrize("method", ["tl1", "auto"])
def test_clean_drawings_come_back_unchanged(name, method):
    image = to_bytes(DRAWINGS[name])
    np.testing.assert_array_equal(tl1cli.denoise(image, method=method), image)


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
def test_texture_is_not_taken_for_camera_noise(name):
    assert tl1cli.solve(getattr(data, name)()).noise != "camera"


def test_hatching_is_not_noise():
    y, x = np.indices((256, 256))
    phase = 0.9 * y + 12 * np.sin(x / 40)
    image = to_bytes(noisy(0.5 + 0.15 * np.sin(phase) + 0.1 * np.sin(0.8 * x + y / 4), 0.004))
    assert tl1cli.psnr(tl1cli.denoise(image), image) > 40


@pytest.mark.parametrize("method", ["tl1", "auto"])
def test_an_engraving_keeps_its_hatching(test_data, method):
    image = tifffile.imread(test_data / "reported/engraving.tif")
    assert tl1cli.psnr(tl1cli.denoise(image, method=method), image) > 35
