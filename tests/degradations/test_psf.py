"""PSFs as users hold them: named, measured, in FFT order, at another step or by channel."""

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import tl1cli
from tests.helpers.pictures import noisy, photo
from tl1cli.degradations.psf import check_fits, prepare


def spot(shape, centre, sigma=1.5):
    offsets = np.indices(shape) - np.reshape(centre, (-1, *[1] * len(shape)))
    return np.exp(-(offsets**2).sum(axis=0) / (2 * sigma**2))


def response(psf, side=41):
    """What the PSF makes of a point in the middle."""
    return ndimage.convolve(np.pad([[1.0]], side // 2), psf / psf.sum())


IDEAL = response(spot((15, 15), (7, 7)))
GRAIN = np.random.default_rng(0).normal(0, 2, (31, 31))


@pytest.mark.parametrize(
    "given",
    [
        "gaussian:1.5",
        spot((16, 14), (8, 7)),
        spot((16, 14), (7, 6)),
        spot((31, 25), (9, 16)),
        np.rint(60000 * spot((21, 21), (10, 10)) + 900).astype(np.uint16),
        1000 * spot((31, 31), (12, 19)) + 100 + GRAIN,
        spot((15, 15), (7, 7))[None],
    ],
    ids=["named", "even", "even-low", "off-centre", "background", "bead", "one-page"],
)
def test_every_form_of_a_spot_gives_the_same_blur(given):
    psf = prepare(given, axes=2)
    assert psf.sum() == pytest.approx(1)
    assert np.abs(response(psf) - IDEAL).sum() < 0.04


@pytest.mark.parametrize(
    "exact",
    [
        np.ones((5, 5)),
        np.ones((1, 9)),
        spot((9, 9), (4, 4), 2),
        spot((13, 13), (6, 6), 2),
        np.array([[1, 1, 1], [1, 4, 1], [1, 1, 1]]),
        np.diag([9, 2, 1, 1, 1, 2, 1]),
    ],
    ids=["box", "line", "cut-at-2-sigma", "cut-at-3-sigma", "plateau", "trail"],
)
def test_an_exact_kernel_is_only_normalised(exact):
    np.testing.assert_allclose(response(prepare(exact, 2)), response(exact), atol=1e-7)


def test_camera_shake_kernels_stay_in_place(test_data):
    for path in sorted((test_data / "restoration/kernels").glob("*.npy")):
        np.testing.assert_allclose(
            response(prepare(np.load(path), 2)), response(np.load(path)), atol=1e-7
        )


def test_named_shapes_have_their_sizes():
    assert 1 / prepare("disk:6", 2).max() == pytest.approx(np.pi * 36, rel=0.01)
    np.testing.assert_allclose(prepare("motion:5,0", 2), np.full((1, 5), 0.2))
    np.testing.assert_allclose(prepare("motion:5,90", 2), np.full((5, 1), 0.2))
    rising = prepare("motion:9,45", 2)
    assert rising[0, -1] > 0 == rising[0, 0]
    assert prepare("gaussian:2,1,0.5", 3).shape == (17, 9, 5)
    assert prepare("disk:2", 3).shape == (1, 5, 5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.zeros((5, 5)), "all zero"),
        (np.full((3, 3), np.nan), "NaN"),
        (-np.ones((3, 3)), "no light"),
        (np.ones((3, 3, 3)), "--volume"),
        (np.zeros((0, 3)), "array of numbers"),
        *(
            (name, "a named PSF is")
            for name in ("gaussian", "gaussian:0", "disk:nan", "motion:9", "disk:1e9", "box:3")
        ),
    ],
)
def test_an_impossible_psf_is_explained(given, message):
    with pytest.raises(ValueError, match=message):
        prepare(given, axes=2)


def test_a_psf_may_be_deeper_than_the_stack_only_if_its_light_is_not():
    check_fits(prepare(spot((41, 9, 9), (20, 4, 4)), 3), (9, 16, 16))
    for psf, shape in ((np.ones((12, 3, 3)), (9, 16, 16)), (np.ones((3, 17)), (16, 16))):
        with pytest.raises(ValueError, match="larger than the image"):
            check_fits(prepare(psf, len(shape)), shape)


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
