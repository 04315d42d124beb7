"""The real values that GDAL and ImageJ give the samples."""

import numpy as np
import pytest

from tests.helpers.formats import as_float, by_tifffile, noise, page_of, pages_of, rewrite

DATA = noise((6, 8, 2), "u2", top=4000)


def geotiff(data, *bands, **options):
    items = "".join(
        f'<Item name="{role.upper()}" sample="{index}" role="{role}">{value}</Item>'
        for index, band in enumerate(bands)
        for role, value in zip(("scale", "offset"), band, strict=True)
    )
    tags = [(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>"), (42113, "s", 0, "9")]
    return by_tifffile(data, extratags=tags, photometric="minisblack", **options)


@pytest.mark.parametrize("second", [(0.5, -7), (2, 3)])
def test_gdal_scale_and_offset(second):
    data = DATA.copy()
    data[0, 0] = 9
    source = geotiff(data, (0.5, -7), second, planarconfig="contig")
    real = np.where(data == 9, np.nan, data * [0.5, second[0]] + [-7, second[1]])
    assert np.array_equal(page_of(rewrite(source, "npy")[0]).pixels, real, equal_nan=True)
    shown = page_of(rewrite(source)[0]).displayed()
    assert np.array_equal(shown.pixels[1:], real[1:])
    retyped = page_of(rewrite(source, change=as_float)[0])
    assert (retyped.rescale, retyped.calibration) == (None, None)


@pytest.mark.parametrize(
    ("stated", "real"),
    [
        ({"cf": 0, "c0": -32768, "c1": 1}, lambda x: x - 32768),
        ({"cf": 1, "c0": 1, "c1": 2, "c2": 0.5}, lambda x: 1 + 2 * x + x * x / 2),
        ({"cf": 5, "c0": 3, "c1": 0.5}, lambda x: 3 * np.sqrt(x)),
    ],
    ids=["signed", "polynomial", "power"],
)
def test_imagej_calibration_holds_for_every_page(stated, real):
    stack = DATA.transpose(2, 0, 1)
    source = by_tifffile(stack, imagej=True, metadata={"axes": "ZYX", **stated})
    for format in ("npy", "tiff"):
        values = [page.displayed().pixels for page in pages_of(rewrite(source, format)[0])]
        assert np.allclose(values, real(stack.astype(float)))
