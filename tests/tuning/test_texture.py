"""tl1-patch where faint texture leaves no flat place, and the noise is correlated."""

import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from skimage import data

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import photo
from tl1cli.methods import patch


def with_blotches(clean, rng):
    noise = gaussian_filter(rng.normal(size=clean.shape), 0.6)
    return clean + 0.04 * noise / noise.std()


def with_and_without_the_rule(image, monkeypatch):
    found = tl1cli.denoise(image, method="tl1-patch")
    monkeypatch.setattr(patch, "is_densely_textured", lambda *_: False)
    return found, tl1cli.denoise(image, method="tl1-patch")


def test_faint_texture_is_kept_better_without_the_margin(rng, monkeypatch):
    clean = gaussian_filter(data.gravel()[:256, :256] / 255, 1)
    found, usual = with_and_without_the_rule(with_blotches(clean, rng), monkeypatch)
    assert decibels(clean, found) > decibels(clean, usual) + 0.5


@pytest.mark.parametrize("scale", [1e-24, 1e22])
def test_texture_is_recognised_on_any_scale(rng, scale):
    clean = gaussian_filter(data.gravel()[:256, :256] / 255, 1)
    image = with_blotches(clean, rng)
    plain, scaled = (tl1cli.denoise(image * s, method="tl1-patch") / s for s in (1, scale))
    assert decibels(clean, scaled) == pytest.approx(decibels(clean, plain), abs=0.1)


def test_a_photograph_with_flat_places_keeps_the_margin(rng, monkeypatch):
    found, usual = with_and_without_the_rule(with_blotches(photo(256), rng), monkeypatch)
    np.testing.assert_array_equal(found, usual)


@pytest.mark.parametrize("name", ["brain22a", "brain53a"])
def test_real_sections_come_close_to_the_best_blur(test_data, name):
    frame, clean = (
        np.float32(Image.open(next(test_data.glob(f"fields/sem/{folder}/{name}.*"))))
        for folder in ("noisy", "clean")
    )
    blur = max(decibels(clean, gaussian_filter(frame, w)) for w in np.arange(0.5, 2, 0.1))
    assert decibels(clean, tl1cli.denoise(frame, method="auto")) > blur - 0.3
