"""Metadata crosses from one format to another, and stays true."""

import itertools
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import ImageOps

from tests.helpers.formats import (
    EXIF_IFD,
    EXPOSURE,
    GPS_IFD,
    ICC,
    MAKE,
    MAKER_NOTE,
    ORIENTATION,
    XMP,
    by_pillow,
    camera_exif,
    noise,
    page_of,
    rewrite,
    with_jpeg_segment,
    with_pillow,
)

RGB = noise((6, 9, 3))
CAMERA_FILE = by_pillow(RGB, "JPEG", exif=camera_exif(), icc_profile=ICC, xmp=XMP, dpi=(300, 150))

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


@pytest.mark.parametrize(
    "route", list(itertools.product(["png", "tiff", "jpeg", "webp"], repeat=2))
)
def test_metadata_crosses_formats(route):
    output, losses = rewrite(rewrite(CAMERA_FILE, route[0])[0], route[1])
    image = with_pillow(output)
    assert (image.info["icc_profile"], image.info["xmp"]) == (ICC, XMP)
    exif = image.getexif()
    assert (exif[ORIENTATION], exif[MAKE]) == (6, "Camera maker")
    assert exif.get_ifd(EXIF_IFD) == {EXPOSURE: 0.125, MAKER_NOTE: b"a maker's own note"}
    assert exif.get_ifd(GPS_IFD)[2] == (51, 30, 0)
    if "webp" not in route:
        assert list(map(float, image.info["dpi"])) == pytest.approx([300, 150], abs=0.02)
        assert "not kept" not in losses


def test_a_maker_note_keeps_its_offset():
    note = b"a maker's own note"
    offset = camera_exif().index(note) - len(b"Exif\0\0")
    tiff, _ = rewrite(rewrite(CAMERA_FILE, "tiff")[0])
    assert tiff.index(note) == page_of(tiff).metadata.exif.index(note) == offset


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation(orientation):
    data = by_pillow(RGB, "PNG", exif=camera_exif(orientation))
    upright = ImageOps.exif_transpose(with_pillow(data))
    assert np.array_equal(page_of(data).pixels, RGB)
    assert np.array_equal(page_of(data).displayed().pixels, upright)
    assert np.array_equal(page_of(rewrite(data, "tiff")[0]).displayed().pixels, upright)
    assert np.array_equal(with_pillow(rewrite(data, "bmp")[0]), upright)


@pytest.mark.parametrize("format", ["jpeg", "png", "tiff", "webp"])
def test_xmp_does_not_list_a_removed_gain_map_or_video(format):
    data = by_pillow(noise((8, 8, 3)), "JPEG", xmp=GAIN_MAP_XMP)
    output, losses = rewrite(with_jpeg_segment(data, 0xE2, b"MPF\0"), format)
    xmp = with_pillow(output).info["xmp"]
    description = ElementTree.fromstring(xmp)[0][0]
    assert (sorted(description.attrib.values()), len(description)) == (["5", "7"], 0)
    assert b"hdrgm" not in xmp
    assert "gain map" in losses
