"""Every format's metadata stays true of pages that are given larger or filled pixels."""

import io

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers.formats import (
    EXIF_IFD,
    MAKER_NOTE,
    by_numpy,
    by_pillow,
    by_tifffile,
    doubled,
    noise,
    page_of,
    png_chunk,
    rewrite,
    with_pillow,
    with_png_chunks,
    with_tifffile,
)

STACK = noise((2, 5, 9, 7), "u2")


@pytest.mark.parametrize("source", ["JPEG", "PNG", "TIFF"])
@pytest.mark.parametrize("format", ["jpeg", "png", "tiff"])
def test_an_enlarged_photo_keeps_its_printed_size(source, format):
    exif = Image.Exif()
    exif[EXIF_IFD] = {40962: 8, 40963: 6, MAKER_NOTE: b"a maker's own note"}
    xmp = b'<a tiff:ImageWidth="8"><tiff:XResolution>150/1</tiff:XResolution></a>'
    data = rewrite(
        by_pillow(noise((6, 8, 3)), "JPEG", dpi=(150, 150), exif=exif, xmp=xmp), source.lower()
    )[0]
    output = with_pillow(rewrite(data, format, change=doubled)[0])
    assert (output.size, output.info["dpi"]) == ((16, 12), pytest.approx((300, 300), 1e-3))
    assert output.getexif().get_ifd(EXIF_IFD) == {**exif[EXIF_IFD], 40962: 16, 40963: 12}
    assert output.info["xmp"] == xmp.replace(b"8", b"16").replace(b"150", b"300")


def test_png_scale_chunk():
    data = with_png_chunks(by_pillow(noise((4, 4)), "PNG"), png_chunk(b"sCAL", b"\x011e-3\x000.5"))
    assert png_chunk(b"sCAL", b"\x010.0005\x000.25") in rewrite(data, change=doubled)[0]


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True}, {}])
def test_an_enlarged_stack_keeps_its_axes_and_extent(options):
    stated = {"axes": "TZYX", "unit": "um", "spacing": 3, "PhysicalSizeX": 0.25}
    data = by_tifffile(STACK, resolution=(4, 4), metadata=stated, **options)
    output = with_tifffile(rewrite(data, change=doubled)[0])
    assert (output.series[0].axes, output.series[0].shape) == ("TZYX", (2, 5, 18, 14))
    assert output.pages[-1].resolution == (8, 8)
    assert "ome" not in options or 'PhysicalSizeX="0.125"' in output.ome_metadata


def test_regions_drawn_on_the_small_image_are_removed():
    stated = {"Labels": ["a", "b"], "ROI": b"Iout" + bytes(60), "xorigin": 3}
    output, losses = rewrite(by_tifffile(STACK[:, 0], imagej=True, metadata=stated), change=doubled)
    kept = with_tifffile(output).imagej_metadata
    assert (kept["Labels"], kept["xorigin"], "ROI" in kept) == (["a", "b"], 6, False)
    assert "regions of interest" in losses


@pytest.mark.parametrize("shape", [(9, 7), (9, 7, 1), (2, 9, 7, 4), (2, 5, 9, 7)])
def test_an_enlarged_array_keeps_its_other_axes(shape):
    expected = [2 * n if n in (9, 7) else n for n in shape]
    assert (
        list(np.load(io.BytesIO(rewrite(by_numpy(noise(shape)), change=doubled)[0])).shape)
        == expected
    )


@pytest.mark.parametrize(("raster_type", "corner"), [(1, (500, 900)), (2, (492.5, 907.5))])
def test_an_enlarged_map_stays_in_place(raster_type, corner):
    """With 2, coordinates are those of the centres of pixels, and the first centre moves."""
    keys = (34735, "H", 8, (1, 1, 0, 1, 1025, 0, 1, raster_type))
    matrix = (30, 0, 0, 500, 0, -30, 0, 900, *[0] * 7, 1)
    ties = [(33550, "d", 3, (30, 30, 0)), (33922, "d", 6, (0, 0, 0, 500, 900, 0))]
    data = by_tifffile(noise((4, 4)), extratags=[keys, *ties, (34264, "d", 16, matrix)])
    tags = with_tifffile(rewrite(data, change=doubled)[0]).pages[0].tags
    assert (tags[33550].value, tags[33922].value) == ((15, 15, 0), (0, 0, 0, *corner, 0))
    assert tags[34264].value[:8] == (15, 0, 0, corner[0], 0, -15, 0, corner[1])


def masked_map():
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as tiff:
        tiff.write(np.array([[0, 5, 6, 0]], "u1"), extratags=[(42113, "s", 0, "0")], metadata=None)
        tiff.write(np.array([[1, 1, 0, 1]], bool), photometric="mask", subfiletype=4, metadata=None)
    return stream.getvalue()


def test_gaps_and_masks_are_enlarged():
    def enlarged(page):
        return page.with_enlarged_pixels(np.full((2, 8), 9, "u1"))

    image, mask = (
        page.asarray() for page in with_tifffile(rewrite(masked_map(), change=enlarged)[0]).pages
    )
    assert image.tolist() == [[0, 0, 9, 9, 9, 9, 0, 0]] * 2
    assert mask.tolist() == [[1, 1, 1, 1, 0, 0, 1, 1]] * 2


def test_filled_pixels_are_no_longer_gaps():
    def filled(page):
        return page.with_filled_pixels(
            np.array([[0, 5, 7, 8]], "u1"), np.array([[1, 0, 1, 0]], bool)
        )

    page = page_of(rewrite(masked_map(), change=filled)[0])
    assert (page.pixels.tolist(), page.visible.tolist()) == ([[1, 5, 7, 0]], [[1, 1, 1, 0]])
