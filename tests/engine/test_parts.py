"""--chroma-strength."""

import numpy as np
import pytest

import tl1cli
from tests.helpers.colour import CHROMA_METHODS, COLOURS, NOISY_COLOURS, chroma, denoised_rgb, luma
from tests.helpers.pictures import noisy, photo
from tl1cli import engine
from tl1cli.settings import Settings


@pytest.mark.parametrize("options", [*CHROMA_METHODS, {"a": 1, "mu": 30}], ids=str)
@pytest.mark.parametrize("name", NOISY_COLOURS)
def test_each_strength_acts_on_its_own_planes(name, options):
    image = NOISY_COLOURS[name]
    usual = denoised_rgb(image, **options)
    np.testing.assert_array_equal(denoised_rgb(image, chroma_strength=1, **options), usual)

    stronger = denoised_rgb(image, chroma_strength=3, **options)
    np.testing.assert_allclose(luma(stronger), luma(usual), atol=1e-5)
    assert chroma(image - stronger).std() > 1.02 * chroma(image - usual).std()

    only_luma = denoised_rgb(image, chroma_strength=0, **options)
    np.testing.assert_allclose(luma(only_luma), luma(usual), atol=1e-5)
    np.testing.assert_allclose(chroma(only_luma), chroma(image), atol=1e-5)

    only_chroma = denoised_rgb(image, strength=0, chroma_strength=1, **options)
    np.testing.assert_allclose(luma(only_chroma), luma(image), atol=1e-5)
    assert chroma(only_chroma - COLOURS).std() < 0.85 * chroma(image - COLOURS).std()


def test_grey_has_no_chroma():
    image = noisy(photo(64), 0.05)
    for strength in (0, 1):
        with pytest.warns(tl1cli.ConvergenceWarning, match="--chroma-strength has no effect"):
            result = tl1cli.denoise(image, strength=strength, chroma_strength=3)
        np.testing.assert_array_equal(result, tl1cli.denoise(image, strength=strength))


def test_grey_that_is_stored_as_rgb_has_no_blotches_to_remove():
    image = np.dstack([noisy(photo(64), 0.05)] * 3)
    result = tl1cli.solve(image, channel_axis=-1, strength=0, chroma_strength=1)
    assert result.unchanged == "no noise found in its chroma"


def test_a_last_blur_follows_each_strength(rng):
    image = rng.poisson(10 * COLOURS) / 10
    assert engine.plan(engine.Image.of(image, -1), Settings()).main_part.choice.blur
    result = denoised_rgb(image, chroma_strength=0)
    assert chroma(result - COLOURS).std() > 0.8 * chroma(image - COLOURS).std()
    assert luma(result - COLOURS).std() < 0.7 * luma(image - COLOURS).std()
