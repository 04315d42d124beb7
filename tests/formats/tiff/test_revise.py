"""Metadata that the output would make false is corrected or removed."""

import re
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.helpers.formats import as_float, by_tifffile, doubled, noise, rewrite, with_tifffile

DATA = noise((6, 8, 2), "u2", top=4000)

STACK = noise((3, 2, 9, 7), "u2")


def test_gdal_statistics_are_removed_and_the_rest_stays():
    items = '<Item name="STATISTICS_MEAN" sample="0">9</Item><Item name="UNITS">m</Item>'
    data = by_tifffile(
        noise((4, 4)), extratags=[(42112, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>")]
    )
    root = ElementTree.fromstring(with_tifffile(rewrite(data)[0]).pages[0].tags[42112].value)
    assert [(item.get("name"), item.text) for item in root] == [("UNITS", "m")]


def test_a_stated_range_stays_only_while_it_holds():
    data = by_tifffile(np.full((4, 4), 5, "u2"), extratags=[(280, "H", 1, 5), (281, "H", 1, 5)])
    output, losses = rewrite(data, change=lambda page: page.with_pixels(page.pixels + 1))
    tags = with_tifffile(output).pages[0].tags
    assert (280 in tags, 281 in tags, "range" in losses) == (True, False, True)


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_ome_states_the_byte_order_of_the_output_and_no_old_checksum(dtype):
    stack = noise((2, 5, 6), dtype)
    xml = with_tifffile(by_tifffile(stack, ome=True)).ome_metadata
    xml = xml.replace("<Pixels ", '<Pixels BigEndian="true" ')
    xml = xml.replace("</Pixels>", '<Plane TheC="0"><HashSHA1>ab</HashSHA1></Plane></Pixels>')
    output = with_tifffile(
        rewrite(by_tifffile(stack, description=xml, metadata=None, byteorder=">"))[0]
    )
    assert re.findall(r'BigEndian="(\w+)"', output.ome_metadata) == [
        str(output.byteorder == ">").lower()
    ]
    assert "HashSHA1" not in output.ome_metadata
    assert np.array_equal(output.asarray(), stack)


def test_micro_manager_blocks_go_when_the_type_changes(test_data):
    (path,) = (test_data / "reported").glob("*MMStack*")
    output, losses = rewrite(path, change=as_float)
    assert "Micro-Manager's summary" in losses
    assert [series.dtype for series in with_tifffile(output).series] == ["f4", "f4"]


def test_instruments_pixel_sizes_do_not_outlive_enlarging():
    tags = [(34682, "s", 0, "[Scan]\r\nPixelWidth=1e-9\r\n")]
    source = by_tifffile(
        DATA[..., 0], extratags=tags, description="Aperio |MPP = 0.5|", metadata=None
    )
    output, losses = rewrite(source, change=doubled)
    page = with_tifffile(output).pages[0]
    assert (page.description, 34682 in page.tags) == ("Aperio |MPP = 0.25|", False)
    assert "FEI" in losses


def test_ome_output_has_its_new_type_and_no_link_to_the_input():
    ome = with_tifffile(by_tifffile(STACK, ome=True, metadata={"UUID": "1"})).ome_metadata
    link = '<TiffData><UUID FileName="noisy.ome.tif">urn:uuid:1</UUID></TiffData></Pixels>'
    ome = ome[: ome.index("<TiffData")] + link + "</Image></OME>"
    data = by_tifffile(STACK, description=ome, metadata=None)
    output = with_tifffile(rewrite(data, change=as_float)[0])
    assert "noisy.ome.tif" not in output.ome_metadata
    assert 'Type="float"' in output.ome_metadata
    np.testing.assert_allclose(output.asarray(), STACK / 65535, atol=1e-7)
