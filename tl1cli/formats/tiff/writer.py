"""Writes pages as Deflate-compressed strips, one page in memory at a time.

The directories come last, when it is known whether the file needs BigTIFF's 64-bit offsets.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.ifd import Directory, Field, Kind, Layout
from tl1cli.formats.page import Page
from tl1cli.formats.samples import pack_bits
from tl1cli.formats.target import Target
from tl1cli.formats.tiff import byte_order, description, tags
from tl1cli.formats.tiff.interpret import flip_chroma_sign
from tl1cli.formats.tiff.tags import Native, Photometric, Tag

CLASSIC_LIMIT = 2**32 - 1
_HEADER_BYTES = 16  # room for either kind of header
_MAX_NOTE_OFFSET = 1 << 20
_DEFLATE, _DEFLATE_LEVEL = 8, 1
_HORIZONTAL_DIFFERENCES = 2
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}
_PHOTOMETRICS = {"rgb": Photometric.RGB, "cmyk": Photometric.SEPARATED}


@dataclass
class _Written:
    directory: Directory
    offsets: list[int]
    byte_counts: list[int]

    def complete(self, layout: Layout) -> Directory:
        self.directory.set_numbers(Tag.STRIP_OFFSETS, layout.offset_kind, self.offsets)
        self.directory.set_numbers(Tag.STRIP_BYTE_COUNTS, layout.offset_kind, self.byte_counts)
        return self.directory


def write(stream: BinaryIO, pages: Iterator[Page], target: Target) -> None:
    stream.write(bytes(_HEADER_BYTES))
    written: list[_Written] = []
    note, keep_order = None, True
    for page in pages:
        native = _native_for(page, target)
        if not written:
            keep_order = byte_order.is_safe_as_big_endian(page.pixels.dtype)
        native = native if keep_order else byte_order.little_endian(native)
        if not written:
            note = _place_maker_note(stream, native.directory)
        written.append(_write_page(stream, page, native))
        for directory, mask in native.masks:
            bilevel = Page((mask != 0).view(np.uint8), full_scale=1)
            as_mask = Native(directory, Photometric.MASK, bilevel.pixels.dtype)
            written.append(_write_page(stream, bilevel, as_mask))
        del page, native  # before the next one is computed
    _write_directories(stream, written, note)


def _native_for(page: Page, target: Target) -> Native:
    dtype = page.pixels.dtype
    native: Native | None = page.metadata.native
    if native is None:
        extra = [0] * (page.channels - 1 if page.colour == "bands" else 0)
        extra += [] if page.alpha is None else [tags.STRAIGHT_ALPHA]
        photometric = _PHOTOMETRICS.get(page.colour, Photometric.MIN_IS_BLACK)
        return Native(tags.from_metadata(page.metadata, target), photometric, dtype, tuple(extra))
    return native if native.dtype == dtype else _for_unit_floats(native, page)


def _for_unit_floats(native: Native, page: Page) -> Native:
    """Brings the tags in line with samples that have become floats on [0, 1]."""
    directory = native.directory.without([*tags.SAMPLE_RANGE, Tag.COLOUR_MAP])
    if text := directory.text(Tag.DESCRIPTION):
        text = description.updated(text, new_type=page.pixels.dtype, palette_became_rgb=False)
        directory.set_text(Tag.DESCRIPTION, text)
    if page.nodata is not None:
        directory.set_text(Tag.GDAL_NODATA, b"nan")
    if native.photometric in (Photometric.PALETTE, Photometric.CIELAB):  # defined for integers only
        extra = () if native.photometric == Photometric.PALETTE else (0, 0)
        native = replace(
            native,
            photometric=Photometric.MIN_IS_BLACK,
            extra_samples=extra + native.extra_samples,
        )
    return replace(native, directory=directory)


def _place_maker_note(stream: BinaryIO, directory: Directory) -> Field | None:
    note = directory.maker_note
    if note is None or not _HEADER_BYTES <= note.offset < _MAX_NOTE_OFFSET:
        return None
    stream.write(bytes(note.offset - _HEADER_BYTES) + note.data)
    return note


def _write_page(stream: BinaryIO, page: Page, native: Native) -> _Written:
    dtype, (height, width) = page.pixels.dtype, page.pixels.shape[:2]
    count = page.channels + (page.alpha is not None)
    is_packed = page.full_scale is not None and dtype.kind == "u"
    bits = int(page.full_scale or 0).bit_length() if is_packed else dtype.itemsize * 8
    # ImageJ and Bio-Formats cannot undo a predictor on other types.
    predict = dtype.kind != "f" and bits in (8, 16)

    written = _Written(native.directory.without(()), [], [])
    strips = list(page.strips())
    for channels in [slice(c, c + 1) for c in range(count)] if native.planar else [slice(None)]:
        for rows in strips:
            samples = _stored_samples(page, rows, native)[..., channels]
            data = _compress(samples, bits, native.directory.order, predict=predict)
            written.offsets.append(stream.tell())
            written.byte_counts.append(len(data))
            stream.write(data)

    for tag, value in (
        (Tag.WIDTH, width),
        (Tag.HEIGHT, height),
        (Tag.ROWS_PER_STRIP, strips[0].stop),
    ):
        written.directory.set_numbers(tag, Kind.LONG, [value])
    shorts = {
        Tag.BITS: [bits] * count,
        Tag.COMPRESSION: [_DEFLATE],
        Tag.PHOTOMETRIC: [native.photometric],
        Tag.SAMPLES: [count],
        Tag.PLANAR: [2 if native.planar else 1],
        Tag.PREDICTOR: [_HORIZONTAL_DIFFERENCES] if predict else [],
        Tag.EXTRA_SAMPLES: list(native.extra_samples),
        Tag.SAMPLE_FORMAT: [_SAMPLE_FORMATS[dtype.kind]] * count,
    }
    for tag, values in shorts.items():
        if values:
            written.directory.set_numbers(tag, Kind.SHORT, values)
    return written


def _stored_samples(page: Page, rows: slice, native: Native) -> NDArray[Any]:
    if page.alpha is not None and native.alpha_index not in (None, page.channels):
        samples = np.insert(page.pixels[rows], native.alpha_index or 0, page.alpha[rows], axis=2)
    else:
        samples = page.samples(rows)
    if native.photometric == Photometric.CIELAB:
        samples = samples.copy()
        flip_chroma_sign(samples)
    return samples


def _compress(samples: NDArray[Any], bits: int, order: str, *, predict: bool) -> bytes | bytearray:
    if predict:
        differences = samples.copy()
        differences[:, 1:] -= samples[:, :-1]
        samples = differences
    if bits < samples.itemsize * 8:
        stored = pack_bits(samples.reshape(len(samples), -1), bits)
    else:
        stored = samples.astype(order + samples.dtype.char, copy=False)
    return imagecodecs.deflate_encode(stored.tobytes(), _DEFLATE_LEVEL)


def _write_directories(stream: BinaryIO, written: list[_Written], note: Field | None) -> None:
    stream.write(bytes(stream.tell() % 2))
    first, order = stream.tell(), written[0].directory.order
    layout = Layout(order, big=True)
    if first + sum(len(layout.pack(page.complete(layout), 0)) for page in written) <= CLASSIC_LIMIT:
        layout = Layout(order)
    for page in written:
        directory, last = page.complete(layout), page is written[-1]
        stream.write(layout.pack(directory, stream.tell(), last=last, placed=note))
    end = stream.tell()
    stream.seek(0)
    stream.write(layout.pack_header(first))
    stream.seek(end)
