"""JPEG 2000, against Pillow's reading and writing."""

import imagecodecs
import numpy as np
import pytest

from tests.helpers.formats import (
    ICC,
    XMP,
    by_numpy,
    by_pillow,
    by_pypng,
    noise,
    page_of,
    rewrite,
    with_pillow,
)
from tl1cli.errors import ImageError
from tl1cli.formats import open_image
from tl1cli.formats.common.boxes import Box, content_of, packed, parse
from tl1cli.formats.jpeg2000 import boxes

PRIMARIES = (0.64, 0.33, 1, 0.3, 0.6, 1, 0.15, 0.06, 1)
KINDS = {"grey": (9, 14), "grey+alpha": (9, 14, 2), "rgb": (9, 14, 3), "rgba": (9, 14, 4)}


@pytest.mark.parametrize("shape", KINDS.values(), ids=KINDS)
def test_samples_come_back_exactly(shape):
    samples = noise(shape)
    source = by_pillow(samples, "JPEG2000")
    page = page_of(source)
    assert (page.alpha is not None) == (shape[-1] in (2, 4))
    assert np.array_equal(page.samples(), np.atleast_3d(samples))
    output, losses = rewrite(source)
    assert np.array_equal(with_pillow(output), samples)
    assert not losses


def test_cmyk():
    source = by_pillow(with_pillow(by_pillow(noise((9, 14, 3)), "PNG")).convert("CMYK"), "TIFF")
    output, _ = rewrite(source, "jpeg2000")
    assert (page_of(output).colour, with_pillow(output).mode) == ("cmyk", "CMYK")
    assert np.array_equal(with_pillow(output), with_pillow(source))


def test_twelve_bits_keep_their_full_scale():
    samples = noise((9, 14), "u2", top=4095)
    page = page_of(rewrite(imagecodecs.jpeg2k_encode(samples, bitspersample=12))[0])
    assert page.full_scale == 4095
    assert np.array_equal(page.pixels, samples)


@pytest.mark.parametrize("samples", [noise((9, 14), "i2"), noise((3, 4, 3), "u2"), noise((1, 1))])
def test_other_samples(samples):
    assert np.array_equal(page_of(rewrite(by_numpy(samples), "jpeg2000")[0]).pixels, samples)


def test_two_bits():
    samples = noise((9, 14), top=3)
    page = page_of(rewrite(by_pypng(samples, greyscale=True, bitdepth=2), "jpeg2000")[0])
    np.testing.assert_allclose(page.scale.to_unit(page.pixels), samples / 3)


def test_floats_are_refused():
    with pytest.raises(ImageError, match="cannot hold float32"):
        rewrite(by_numpy(noise((9, 14), "f4")), "jpeg2000")


def test_a_profile_is_kept_and_not_applied():
    linear = bytes(
        imagecodecs.cms_profile("rgb", gamma=1.0, whitepoint=(0.31, 0.33, 1), primaries=PRIMARIES)
    )
    samples = noise((9, 14, 3))
    output, _ = rewrite(by_pillow(samples, "PNG", icc_profile=linear), "jpeg2000")
    assert page_of(output).metadata.icc == linear
    assert np.array_equal(page_of(output).pixels, samples)


def test_resolution_xmp_and_other_boxes_are_kept():
    source = by_pillow(noise((9, 14, 3)), "JPEG", dpi=(300, 150), xmp=XMP, icc_profile=ICC)
    output = rewrite(source, "jpeg2000")[0] + packed([Box(b"xml ", b"<place/>")])
    again, losses = rewrite(output)
    assert with_pillow(again).info["dpi"] == pytest.approx((300, 150), abs=0.1)
    assert page_of(again).metadata.xmp == XMP
    assert b"<place/>" in again
    assert not losses
    assert "XML" in rewrite(output, "png")[1]


def test_a_quality_makes_it_lossy_and_says_so():
    source = by_pillow(noise((64, 64)), "JPEG2000")
    output, warning = rewrite(source, quality=20)
    assert "lossy" in warning
    assert len(output) < 0.8 * len(source)


@pytest.mark.parametrize("is_bare", [False, True])
def test_a_file_cut_short_or_too_large_is_refused_from_its_header(is_bare):
    source = by_pillow(noise((32, 32)), "JPEG2000", no_jp2=is_bare)
    assert page_of(source).pixels.shape == (32, 32)
    with pytest.raises(ImageError, match="truncated"):
        open_image(source[:-40])
    with pytest.raises(ImageError, match="over the limit"):
        open_image(source, max_pixels=1000)


def test_the_quality_refers_to_the_range_of_the_data():
    samples = noise((64, 64), "u2", top=4000)
    output, _ = rewrite(by_numpy(samples), "jpeg2000", quality=60)
    assert 0 < np.std(page_of(output).pixels - samples.astype(float)) < 0.02 * 4000


def test_signed_depth_and_colours_among_bands_are_kept():
    samples = noise((9, 14, 5), "i2") // 16
    source = imagecodecs.jpeg2k_encode(
        samples, bitspersample=12, colorspace=imagecodecs.JPEG2K.CLRSPC.SRGB, planar=False
    )
    output, _ = rewrite(source)
    header = parse(content_of(parse(output), b"jp2h"))
    assert content_of(header, b"ihdr")[10] == 0x80 + 11
    assert boxes.colour_space(header) == (boxes.SRGB, b"")
    assert np.array_equal(imagecodecs.jpeg2k_decode(output), samples)
