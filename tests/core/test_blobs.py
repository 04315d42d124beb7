"""The kernel that marks blobs and its twin, against the test's definition in plain loops."""

import numpy as np
import pytest
from scipy import ndimage

from tl1cli.core import kernels
from tl1cli.core.blobs import BlobTest

RING = [(0, y, x) for y in range(-4, 5) for x in range(-4, 5) if y * y + x * x in (16, 18)]


def by_definition(test, residual, result, weights):
    """For a width of 1.3, whose ring has a radius of 4 and whose mask is 3x3."""

    def moved(place, step):
        return tuple(np.clip(np.add(place, step), 0, np.subtract(result.shape, 1)))

    blurred = ndimage.gaussian_filter(residual, 1.3, mode="constant", truncate=3, axes=(1, 2))
    ring = [*RING, (4, 0, 0), (-4, 0, 0)] if test.joins_pages else RING
    confidence = np.zeros(result.shape)
    for place in np.ndindex(result.shape):
        scale = weights[place] / test.level
        score = abs(blurred[place]) * scale
        cross = [(0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0)]
        centre = np.mean([result[moved(place, step)] for step in cross])
        around = {moved(place, step) for step in ring} - {place}
        rises = [np.sign(blurred[place]) * (centre - result[other]) for other in around]
        prominence = min(scale * min(rises, default=0), 120 - scale * max(rises, default=0))
        evidence = score + 1.5 * max(prominence, 0)
        confidence[place] = min(evidence - test.threshold, score - test.min_score) / 0.7
    return ndimage.maximum_filter(confidence.clip(0, 1), (1, 3, 3))


@pytest.mark.parametrize("joins_pages", [False, True])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 37), (6, 9, 18)])
def test_the_mask_follows_its_definition(monkeypatch, rng, backend, shape, joins_pages):
    monkeypatch.setattr(kernels, "available", lambda: backend == "native")
    residual, result = rng.normal(size=(2, *shape)).astype(np.float32)
    result[..., 5::7] *= 20  # ink
    weights = rng.uniform(0.5, 2, shape).astype(np.float32)
    test = BlobTest(1.3, level=0.2, threshold=3, min_score=1.5, joins_pages=joins_pages)
    expected = by_definition(test, residual, result, weights)
    np.testing.assert_allclose(test.mask(residual, result, weights), expected, atol=1e-4)
    assert result.size == 1 or 0 < expected.mean() < 1


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (3, 90, 17)])
def test_what_is_marked_goes_back_blurred(rng, shape):
    residual, result = rng.normal(size=(2, *shape)).astype(np.float32)
    residual[..., ::30, :2] += 20
    test = BlobTest(2.8, level=0.1, threshold=6, min_score=3)
    marked = test.mask(residual, result, None) * residual
    expected = ndimage.gaussian_filter(marked, 0.65 * 2.8, truncate=3, axes=(-2, -1))
    np.testing.assert_allclose(test.found_in(residual, result, None), expected, atol=1e-5)
    assert residual.size == 1 or expected.any()


def test_noise_alone_is_hardly_ever_a_blob(rng):
    noise = rng.normal(size=(512, 512)).astype(np.float32)
    level = ndimage.gaussian_filter(noise, 1.3).std()
    test = BlobTest(1.3, level, threshold=5, min_score=2.3)
    assert test.mask(noise, np.zeros_like(noise), None).mean() < 1e-4
