"""Clean graphics that look like noise are left alone, and noise that looks like them is not."""

import numpy as np
import pytest
from PIL import Image

import tl1cli
from benchmarks import graphics
from fitting import dithering, examples, pictures
from fitting import graphics as simulated
from tests.helpers.pictures import photo, to_bytes

pytestmark = pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")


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


def test_the_simulator_diffuses_errors_as_the_textbook_loop_does(rng):
    grey = rng.uniform(60, 195, (20, 30))
    shares = np.zeros(12)
    shares[[0, 3, 4]] = 1 / 2, 1 / 4, 1 / 4  # right, below left, below
    levels = dithering.diffused(grey[None] / 51, shares)[0]
    expected = graphics.error_diffused(grey, 6, graphics.SIERRA_LITE)
    np.testing.assert_array_equal(51 * levels, expected)


@pytest.mark.parametrize(
    "maker", [simulated.code, simulated.tiny_type, simulated.pixel_art], ids=lambda f: f.__name__
)
def test_the_simulator_draws_each_graphic_both_clean_and_noisy(maker, rng):
    picture = pictures.draw_picture(rng, {maker: 1})
    drawn = [examples.draw_example(rng, picture, 32) for _ in range(20)]
    assert {example.traits[0] for example in drawn if example} == {0, 1}
