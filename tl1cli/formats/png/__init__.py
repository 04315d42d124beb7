"""PNG. libpng codes the pixels; the chunks around them are copied as they are."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.common.checks import check_size, read_exactly, trailer_after, truncated
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.samples import grey_if_neutral, pack_bits
from tl1cli.formats.common.target import Capacity, Target
from tl1cli.formats.png import ancillary, chunks, text
from tl1cli.formats.png.chunks import PngHeader, Structure

CAPACITY = Capacity(
    bits=16,
    metadata=("icc", "exif", "xmp", "comment", "resolution"),
    max_side=1_000_000,  # libpng reads no more
    cicp=True,
    grey_full_scales=(3, 15),
)
_FLAT_SHARE = 0.8  # of the samples equal the one above, in a drawing


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    header = PngHeader.unpack(read_exactly(stream, chunks.HEADER_END))
    check_size(header.width, header.height, max_pixels)
    structure = Structure.read(stream)
    return Contents([lambda: _load(stream, header, structure)], warnings=structure.warnings)


def _load(stream: BinaryIO, header: PngHeader, structure: Structure) -> Page:
    found = structure.chunks
    sizes = text.content_sizes(found)
    try:
        # libpng expands palettes to RGB, colour keys to alpha, and 1, 2 or 4 bits to 8.
        samples = imagecodecs.png_decode(structure.for_decoder(stream))
    except imagecodecs.PngError as error:
        if structure.end is None:
            raise truncated() from error
        raise
    full_scale = None
    if header.colour_type == chunks.PALETTE and all(chunk.name != b"iCCP" for chunk in found):
        samples = grey_if_neutral(samples)
    elif header.colour_type == chunks.GREY and header.bits in (2, 4) and samples.ndim == 2:
        full_scale = 2**header.bits - 1
        samples //= 255 // full_scale
    page = Page.of_samples(samples, full_scale=full_scale)
    metadata = ancillary.to_metadata(found, sizes, header, PngHeader.of(page))
    if structure.end is not None:
        trailer = trailer_after(stream, structure.end)
        metadata = replace(metadata, left_behind=metadata.left_behind + trailer)
    return replace(page, metadata=metadata, bilevel=header.bits == 1 and page.is_two_valued)


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    page = next(pages)
    header = PngHeader.of(page)
    stream.write(chunks.SIGNATURE)
    chunks.write(stream, b"IHDR", header.pack())
    for chunk in ancillary.from_page(page, target):
        chunks.write(stream, *chunk)
    stream.write(_encoded(page, header.bits)[chunks.HEADER_END :])


def _encoded(page: Page, bits: int) -> memoryview:
    """A PNG file with nothing but the pixels, made several times faster than by the defaults.

    What is left of a photograph after Paeth prediction has no repeats worth a search, so run-length
    and Huffman coding do as well as full deflate. Drawings do repeat, and get the search.
    """
    # imagecodecs writes only 8 and 16 bits. PNG filters packed rows as if they were 8-bit grey.
    samples = pack_bits(page.pixels, bits) if bits < 8 else page.samples()
    samples = samples.ravel().reshape(samples.shape)  # it checks the stride of every axis
    png = imagecodecs.PNG
    options: dict[str, Any] = {"level": 1, "strategy": png.STRATEGY.RLE, "filter": png.FILTER.PAETH}
    if _is_drawing(page.pixels):
        options = {"level": 5, "filter": png.FILTER.UP}
    # Its own buffer has no room for each row's filter byte, and overflows on narrow noise.
    room: Any = np.empty(3 * samples.nbytes + 1024, np.uint8).data
    return memoryview(imagecodecs.png_encode(samples, out=room, **options))


def _is_drawing(pixels: NDArray[Any]) -> bool:
    step = len(pixels) // 32 + 1
    same = pixels[1::step] == pixels[:-1:step]
    return bool(np.count_nonzero(same) >= _FLAT_SHARE * same.size)
