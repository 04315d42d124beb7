"""Leica's files made by hand, and any microscope's file as OME-TIFF."""

import struct
from importlib.util import find_spec

import ome_types
import pytest

from tests.helpers.formats import rewrite, with_tifffile

needs_czi = pytest.mark.skipif(not find_spec("pylibCZIrw"), reason="no wheel for this Python")
LEICA = "LeicaLASX_wavelength-sweep_example.lif"
TILES = '><Tile PosX="0.01" PosY="0.02"/><Tile PosX="0.01003" PosY="0.02"/>'


def converted(source):
    """Each image of the OME-TIFF: its array by tifffile, and its description by ome-types."""
    tiff = with_tifffile(rewrite(source, "tiff")[0])
    arrays = [series.asarray() for series in tiff.series]
    return list(zip(arrays, ome_types.from_xml(tiff.ome_metadata).images, strict=True))


def names(image):
    return [channel.name for channel in image.pixels.channels]


def lif(array, axes, channels, bits=None, copies=1, tiles=">"):
    """`axes` has the DimID of each of the array's axes, and 0 for that of `channels`."""
    bits = bits or 8 * array.itemsize
    stride = array.strides[axes.index(0)]
    described = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{bits}" '
        f'LUTName="L{i}" BytesInc="{i * stride}"/>'
        for i, tag in enumerate(channels)
    )
    dimensions = "".join(
        f'<DimensionDescription DimID="{id}" NumberOfElements="{n}" Origin="0" '
        f'Length="{(n - 1) * id}e-6" Unit="m" BytesInc="{step}"/>'
        for id, n, step in zip(axes, array.shape, array.strides, strict=True)
        if id
    )
    data = (array if array.base is None else array.base).tobytes()
    series = (
        f'<Element Name="S"><Data><Image><ImageDescription><Channels>{described}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription>"
        f'<Attachment Name="TileScanInfo" {tiles}</Attachment></Image></Data>'
        f'<Memory Size="{len(data)}" MemoryBlockID="M"/></Element>'
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a">'
        f"<Children>{series * copies}</Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    return head + struct.pack("<IIBQBI", 0x70, 16, 0x2A, len(data), 0x2A, 1) + b"M\0" + data
