"""PSFs as users hold them: in FFT order, at another step, or one for each channel."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import tl1cli
from tests.helpers.pictures import noisy, photo


def blurred_point(*sigmas, reach=8):
    return ndimage.gaussian_filter(np.pad(np.ones((1,) * len(sigmas)), reach), sigmas)


@pytest.mark.parametrize("shape", [(17, 17), (16, 16)])
def test_a_psf_in_fft_order_is_recognised(shape):
    psf, image = blurred_point(1.5, 2)[: shape[0], : shape[1]], noisy(photo(48), 0.01)
    np.testing.assert_allclose(
        tl1cli.deblur(image, np.fft.ifftshift(psf)), tl1cli.deblur(image, psf), atol=1e-4
    )


def test_a_psf_at_another_step_is_resampled(tl1, rng):
    def write(name, values, step):
        metadata = {"axes": "ZYX", "spacing": step, "unit": "um"}
        tifffile.imwrite(
            name, values.astype("f4"), imagej=True, resolution=(9, 9), metadata=metadata
        )

    clean = np.pad(np.full((3, 10, 10), 400.0), ((6, 6), (8, 8), (8, 8)), constant_values=10)
    write("a.tif", rng.poisson(ndimage.gaussian_filter(clean, 1)), 0.3)
    write("same.tif", blurred_point(1, 1, 1), 0.3)
    write("finer.tif", blurred_point(2, 1, 1), 0.15)
    said = tl1("deblur a.tif -o b.tif --psf same.tif --volume").err
    assert "resampled" not in said
    assert "Doubtful" not in said  # the doubts are for denoising
    assert "resampled by 1 x 1 x 2" in tl1("deblur a.tif -o c.tif --psf finer.tif --volume").err
    np.testing.assert_allclose(tifffile.imread("c.tif"), tifffile.imread("b.tif"), atol=5)


def test_each_channel_has_its_psf(tl1):
    psfs = np.stack([blurred_point(0.7, 0.7), blurred_point(1.2, 1.2), blurred_point(2, 2)]).astype(
        "f4"
    )
    pages = np.stack([noisy(ndimage.convolve(photo(48), psf), 0.01) for psf in psfs]).astype("f4")
    expected = [tl1cli.deblur(page, psf) for page, psf in zip(pages, psfs, strict=True)]
    np.testing.assert_allclose(tl1cli.deblur(pages, psfs, channel_axis=0), expected, atol=1e-5)
    for name, values in (("a.tif", pages), ("psf.tif", psfs), ("two.tif", psfs[:2])):
        tifffile.imwrite(name, values, imagej=True, metadata={"axes": "CYX"})
    tl1("deblur a.tif -o b.tif --psf psf.tif")
    np.testing.assert_allclose(tifffile.imread("b.tif"), expected, atol=1e-5)
    assert "the PSF has 2" in tl1("deblur a.tif --psf two.tif", status=1).err


def test_a_tightly_cut_psf_in_fft_order_is_recognised():
    psf, image = blurred_point(1.5, 1.5)[5:12, 5:12], noisy(photo(48), 0.01)
    np.testing.assert_allclose(
        tl1cli.deblur(image, np.fft.ifftshift(psf)), tl1cli.deblur(image, psf), atol=1e-4
    )
