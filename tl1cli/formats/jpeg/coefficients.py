"""Reads a JPEG's quantised coefficients, with jpeglib."""

import io
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Lock

import numpy as np

from tl1cli.errors import ImageError
from tl1cli.formats.common.contents import on_disk
from tl1cli.pixels.coefficients import Coefficients, Component, NoCoefficients

# The kind of libjpeg that has already decoded the file, and so will not stop at a fault in it.
_LIBJPEG = "turbo210"
_TURN = Lock()  # jpeglib keeps its state in globals
_STANDARD_ERROR = 2


def read_coefficients(data: bytes, *, is_ycbcr: bool) -> Coefficients:
    """`data` is a file of one or three components, which is known to decode."""
    try:
        import jpeglib
    except ImportError as error:
        raise ImageError(f"--deblock needs jpeglib ({error}); run: pip install jpeglib") from error

    try:
        with _TURN, _silenced(), jpeglib.version(_LIBJPEG), ExitStack() as files:
            coded = jpeglib.read_dct(on_disk(io.BytesIO(data), files))
            luma, chroma, tables = coded.load()
    except OSError as error:
        raise NoCoefficients("jpeglib cannot read its coefficients") from error
    planes = [plane for plane in (luma, *chroma) if plane is not None]
    # A sampling factor counts a component's blocks in a unit, down and across.
    subsamplings = (coded.samp_factor.max(axis=0) // coded.samp_factor).tolist()
    components = (
        Component(plane, tables[number].astype(np.float32).clip(1), (down, across))
        for plane, number, (down, across) in zip(
            planes, coded.quant_tbl_no, subsamplings, strict=True
        )
    )
    return Coefficients(tuple(components), is_ycbcr)


@contextmanager
def _silenced() -> Iterator[None]:
    """libjpeg prints its remarks on harmless oddities, which would name no file."""
    original = os.dup(_STANDARD_ERROR)
    sink = os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(sink, _STANDARD_ERROR)
        yield
    finally:
        os.dup2(original, _STANDARD_ERROR)
        os.close(original)
        os.close(sink)
