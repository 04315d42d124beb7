"""Metadata that the output would make false is corrected or removed."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile
from PIL import ImageSequence

from tests.helpers.formats import (
    as_float,
    by_pillow,
    by_tifffile,
    noise,
    page_of,
    rewrite,
    with_jpeg_segment,
    with_pillow,
    with_tifffile,
)

GAIN_MAP_XMP = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><rdf:Description
  xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/" xmlns:xmp="http://ns.adobe.com/xap/1.0/"
  xmlns:Container="http://ns.google.com/photos/1.0/container/"
  xmlns:Item="http://ns.google.com/photos/1.0/container/item/"
  xmlns:Camera='http://ns.google.com/photos/1.0/camera/'
  hdrgm:Version="1.0" xmp:Rating="5" Camera:MotionPhoto='1' Camera:BurstID="7">
 <Camera:MicroVideoOffset>99</Camera:MicroVideoOffset>
 <Container:Directory><rdf:Seq><rdf:li rdf:parseType="Resource">
   <Container:Item Item:Semantic="GainMap" Item:Length="99"/></rdf:li></rdf:Seq>
 </Container:Directory></rdf:Description></rdf:RDF></x:xmpmeta>"""


@pytest.mark.parametrize("format", ["jpeg", "png", "tiff", "webp"])
def test_xmp_does_not_list_a_removed_gain_map_or_video(format):
    data = by_pillow(noise((8, 8, 3)), "JPEG", xmp=GAIN_MAP_XMP)
    output, losses = rewrite(with_jpeg_segment(data, 0xE2, b"MPF\0"), format)
    xmp = with_pillow(output).info["xmp"]
    description = ElementTree.fromstring(xmp)[0][0]
    assert (sorted(description.attrib.values()), len(description)) == (["5", "7"], 0)
    assert b"hdrgm" not in xmp
    assert "gain map" in losses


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


def test_pillow_reads_every_page_of_a_mixed_big_endian_file():
    stream, pages = io.BytesIO(), [noise((5, 6)), noise((5, 6), "f4"), noise((5, 6), "u2")]
    with tifffile.TiffWriter(stream, byteorder=">") as tiff:
        for page in pages:
            tiff.write(page)
    frames = ImageSequence.Iterator(with_pillow(rewrite(stream.getvalue())[0]))
    assert [np.asarray(frame).tolist() for frame in frames] == [page.tolist() for page in pages]


def test_micro_manager_blocks_go_when_the_type_changes(test_data):
    (path,) = (test_data / "reported").glob("*MMStack*")
    output, losses = rewrite(path, change=as_float)
    assert "Micro-Manager's summary" in losses
    assert [series.dtype for series in with_tifffile(output).series] == ["f4", "f4"]


def marked_palette():
    palette = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))
    palette[:, 255] = 65535, 0, 0
    return palette


def test_a_coloured_palette_entry_that_no_pixel_uses_leaves_the_image_grey():
    pixels = noise((5, 6), top=254)
    data = by_tifffile(pixels, photometric="palette", colormap=marked_palette())
    assert page_of(data).colour == "grey"
    assert np.array_equal(with_tifffile(rewrite(data)[0]).asarray(), pixels)


def test_one_coloured_pixel_makes_a_whole_palette_stack_rgb():
    stack = noise((2, 5, 6), top=254)
    stack[1, 0, 0] = 255
    data = by_tifffile(stack, photometric="palette", colormap=marked_palette())
    assert np.array_equal(with_tifffile(rewrite(data)[0]).asarray(), marked_palette().T[stack] >> 8)
