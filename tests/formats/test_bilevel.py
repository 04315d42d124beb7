"""Black-and-white images keep one bit in every format that has it."""

import numpy as np
import pytest

from tests.helpers.formats import (
    by_pillow,
    by_tifffile,
    noise,
    page_of,
    rewrite,
    with_pillow,
    with_tifffile,
)
from tl1cli.errors import ImageError

SCAN = noise((20, 29)) > 99
FAXES = ["group4", "group3", "tiff_ccitt", "packbits", "tiff_lzw", "raw", "tiff_adobe_deflate"]
FILES = {
    **{format: by_pillow(SCAN, format) for format in ("PNG", "BMP", "PPM")},
    **{name: by_pillow(SCAN, "TIFF", compression=name) for name in FAXES},
    "min-is-white": by_pillow(SCAN, "TIFF", compression="group4", tiffinfo={262: 0}),
}


def inverted(page):
    return page.with_pixels(255 - page.pixels)


def greyed(page):
    return page.with_pixels(page.pixels // 2 + 9)


@pytest.mark.parametrize("name", FILES)
def test_a_two_valued_result_keeps_one_bit_and_its_compression(name):
    before, after = with_pillow(FILES[name]), with_pillow(rewrite(FILES[name], change=inverted)[0])
    assert page_of(FILES[name]).bilevel
    assert (after.mode, after.info.get("compression")) == ("1", before.info.get("compression"))
    assert np.array_equal(after, ~SCAN)


@pytest.mark.parametrize("name", ["PNG", "BMP", "PPM", "group4"])
def test_a_result_with_greys_gets_eight_bits(name):
    assert np.array_equal(
        with_pillow(rewrite(FILES[name], change=greyed)[0]), np.where(SCAN, 136, 9)
    )


@pytest.mark.parametrize("format", ["png", "bmp", "pnm", "tiff"])
def test_conversions_keep_one_bit(format):
    source = FILES["PNG" if format == "tiff" else "min-is-white"]
    np.testing.assert_array_equal(with_pillow(rewrite(source, format)[0]), SCAN, strict=True)


@pytest.mark.parametrize("options", [{}, {"ome": True}])
def test_a_stack_has_one_type(options):
    stack = np.array([SCAN, ~SCAN])
    data, changes = by_tifffile(stack, **options), iter([inverted, greyed])
    np.testing.assert_array_equal(with_tifffile(rewrite(data)[0]).asarray(), stack, strict=True)
    output = with_tifffile(rewrite(data, change=lambda page: next(changes)(page))[0]).asarray()
    assert np.array_equal(output, [~SCAN * 255, np.where(SCAN, 9, 136)])


def test_pbm_is_not_given_greys():
    with pytest.raises(ImageError, match="only black and white"):
        rewrite(FILES["PPM"], change=greyed, suffix=".pbm")
