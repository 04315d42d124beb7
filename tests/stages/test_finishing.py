"""--grain."""

import numpy as np
import pytest

import tl1cli
from tests.helpers.colour import CAMERA, CHROMA_METHODS, denoised_rgb, luma
from tests.helpers.pictures import noisy, photo


@pytest.mark.parametrize("options", CHROMA_METHODS[:2], ids=str)
def test_grain_puts_back_that_share_of_the_luma_alone(options):
    plain = denoised_rgb(CAMERA, **options)
    expected = plain + 0.4 * luma(CAMERA - plain)[..., None]
    np.testing.assert_allclose(denoised_rgb(CAMERA, grain=0.4, **options), expected, atol=1e-5)


@pytest.mark.parametrize("options", [{}, {"volume": True}, {"method": "tl1-lowrank"}], ids=str)
def test_grain_in_grey_pages_volumes_and_series(options):
    image = noisy(np.stack([photo(48)] * 8) if options else photo(48), 0.05)
    plain = tl1cli.denoise(image, **options)
    result = tl1cli.denoise(image, grain=0.25, **options)
    np.testing.assert_allclose(result, 0.75 * plain + 0.25 * image, atol=1e-5)
