"""The parts of avif.h that are used. Within libavif 1, structures grow only at the end."""

from ctypes import (
    Structure,
    c_char_p,
    c_int,
    c_size_t,
    c_uint8,
    c_uint16,
    c_uint32,
    c_uint64,
    c_void_p,
    string_at,
)
from typing import Any

from tl1cli.formats.common.bundled import exports, fields, library

YUV444, YUV400 = 1, 4
RGB_FORMATS = {1: 7, 2: 8, 3: 0, 4: 1}  # by the samples in a pixel
IDENTITY, BT601 = 0, 6  # matrices from RGB to YUV
LOSSLESS = 100


class Data(Structure):
    _fields_ = (("data", c_void_p), ("size", c_size_t))

    def __bytes__(self) -> bytes:
        return string_at(self.data, self.size) if self.size else b""


class AvifImage(Structure):
    """The leading fields of libavif's `avifImage`."""

    _fields_ = (
        *fields(c_uint32, "width height depth yuvFormat yuvRange yuvChromaSamplePosition"),
        ("yuvPlanes", c_void_p * 3),
        ("yuvRowBytes", c_uint32 * 3),
        ("imageOwnsYUVPlanes", c_int),
        ("alphaPlane", c_void_p),
        *fields(c_uint32, "alphaRowBytes imageOwnsAlphaPlane alphaPremultiplied"),
        ("icc", Data),
        *fields(c_uint16, "colorPrimaries transferCharacteristics matrixCoefficients"),
    )


class RgbImage(Structure):
    _fields_ = (
        *fields(c_uint32, "width height depth format chromaUpsampling chromaDownsampling"),
        *fields(c_int, "avoidLibYUV ignoreAlpha alphaPremultiplied isFloat maxThreads"),
        ("pixels", c_void_p),
        ("rowBytes", c_uint32),
        ("room", c_uint8 * 64),  # for later fields, since this one is allocated here
    )


class Encoder(Structure):
    _fields_ = (
        *fields(c_int, "codecChoice maxThreads speed keyframeInterval"),
        ("timescale", c_uint64),
        *fields(c_int, "repetitionCount extraLayerCount quality qualityAlpha"),
    )


def loaded() -> Any:
    """The library; None if its functions are hidden, or its structures may be others."""
    if not exports("avif", "avifVersion"):
        return None
    lib = library("avif")
    lib.avifVersion.restype = lib.avifResultToString.restype = c_char_p
    has_grey_pixels = hasattr(lib, "avifRGBFormatIsGray")
    return lib if lib.avifVersion().startswith(b"1.") and has_grey_pixels else None
