"""The samples of one page as strips, and the tags that say how they are stored."""

from collections.abc import Iterator
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.common.page import Page
from tl1cli.formats.common.samples import pack_bits
from tl1cli.formats.embedded.ifd import Directory, FieldType
from tl1cli.formats.tiff import bilevel
from tl1cli.formats.tiff.interpret import flip_chroma_sign
from tl1cli.formats.tiff.tags import Native, Photometric, Tag

UNCOMPRESSED, _DEFLATE = 1, 8
_DEFLATE_LEVEL = 1
_HORIZONTAL_DIFFERENCES = 2
_SAMPLE_FORMATS = {"u": 1, "i": 2, "f": 3}


def encode(page: Page, native: Native, *, raw: bool = False) -> tuple[Directory, Iterator[bytes]]:
    """The page's directory, but for the places of its strips. `raw` gives one, uncompressed."""
    dtype, (height, width) = page.pixels.dtype, page.pixels.shape[:2]
    count = page.channels + (page.alpha is not None)
    is_packed = page.full_scale is not None and dtype.kind == "u"
    bits = int(page.full_scale or 0).bit_length() if is_packed else dtype.itemsize * 8
    bits = 1 if page.bilevel else bits
    is_fax = page.bilevel and native.compression in bilevel.COMPRESSIONS
    compression = UNCOMPRESSED if raw else native.compression if is_fax else _DEFLATE
    # ImageJ and Bio-Formats cannot undo a predictor on other types.
    predict = compression == _DEFLATE and dtype.kind != "f" and bits in (8, 16)
    strips = list(page.strips()) if compression == _DEFLATE else [slice(0, height)]

    directory = native.directory.without(())
    for tag, value in (
        (Tag.WIDTH, width),
        (Tag.HEIGHT, height),
        (Tag.ROWS_PER_STRIP, strips[0].stop),
    ):
        directory.set_numbers(tag, FieldType.LONG, [value])
    shorts = {
        Tag.BITS: [bits] * count,
        Tag.COMPRESSION: [compression],
        Tag.PHOTOMETRIC: [native.photometric],
        Tag.SAMPLES: [count],
        Tag.PLANAR: [2 if native.planar else 1],
        Tag.PREDICTOR: [_HORIZONTAL_DIFFERENCES] if predict else [],
        Tag.EXTRA_SAMPLES: list(native.extra_samples),
        Tag.SAMPLE_FORMAT: [_SAMPLE_FORMATS[dtype.kind]] * count,
    }
    for tag, values in shorts.items():
        if values:
            directory.set_numbers(tag, FieldType.SHORT, values)

    def coded() -> Iterator[bytes]:
        for channels in [slice(c, c + 1) for c in range(count)] if native.planar else [slice(None)]:
            for rows in strips:
                samples = _stored_samples(page, rows, native)[..., channels]
                data = _stored_bytes(samples, bits, directory.order, predict=predict)
                yield data if raw else bytes(imagecodecs.deflate_encode(data, _DEFLATE_LEVEL))

    return directory, iter([bilevel.compress(page.pixels, compression)]) if is_fax else coded()


def _stored_samples(page: Page, rows: slice, native: Native) -> NDArray[Any]:
    if page.alpha is not None and native.alpha_index not in (None, page.channels):
        samples = np.insert(page.pixels[rows], native.alpha_index or 0, page.alpha[rows], axis=2)
    else:
        samples = page.samples(rows)
    if native.photometric == Photometric.CIELAB:
        samples = samples.copy()
        flip_chroma_sign(samples)
    return samples


def _stored_bytes(samples: NDArray[Any], bits: int, order: str, *, predict: bool) -> bytes:
    if predict:
        differences = samples.copy()
        differences[:, 1:] -= samples[:, :-1]
        samples = differences
    if bits < samples.itemsize * 8:
        return pack_bits(samples.reshape(len(samples), -1), bits).tobytes()
    return samples.astype(order + samples.dtype.char, copy=False).tobytes()
