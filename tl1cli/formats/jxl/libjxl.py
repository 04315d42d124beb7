"""The parts of libjxl's C interface that are used, as its headers have them since version 0.9."""

from ctypes import Structure, c_double, c_float, c_size_t, c_uint8, c_uint32, c_void_p
from typing import Any

from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.bundled import fields, library

lib = library("jpegxl")

SUCCESS, NEED_INPUT, NEED_IMAGE_BUFFER = 0, 2, 5  # of the decoder
COLOR_ENCODING, FULL_IMAGE = 0x100, 0x1000  # its events
NEED_OUTPUT = 2  # of the encoder
ORIGINAL_PROFILE, DATA_PROFILE = 0, 1
EFFORT, COLOUR_TRANSFORM, PREDICTOR = 0, 25, 27  # settings of a frame
_SAMPLE_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}


class BasicInfo(Structure):
    _fields_ = (
        *fields(c_uint32, "have_container xsize ysize bits_per_sample exponent_bits_per_sample"),
        *fields(c_float, "intensity_target min_nits"),
        ("relative_to_max_display", c_uint32),
        ("linear_below", c_float),
        *fields(c_uint32, "uses_original_profile have_preview have_animation orientation"),
        *fields(c_uint32, "num_color_channels num_extra_channels"),
        *fields(c_uint32, "alpha_bits alpha_exponent_bits alpha_premultiplied"),
        ("rest", c_uint8 * 132),
    )


class ColorEncoding(Structure):
    _fields_ = (
        *fields(c_uint32, "color_space white_point"),
        ("white_point_xy", c_double * 2),
        ("primaries", c_uint32),
        ("primaries_xy", c_double * 6),
        ("transfer_function", c_uint32),
        ("gamma", c_double),
        ("rendering_intent", c_uint32),
    )


class PixelFormat(Structure):
    _fields_ = (*fields(c_uint32, "num_channels data_type endianness"), ("align", c_size_t))

    @classmethod
    def of(cls, samples: NDArray[Any]) -> "PixelFormat":
        return cls(samples.shape[2], _SAMPLE_TYPES[samples.dtype.name])


# A JxlBitDepth by which 10-bit samples run to 1023, and are not stretched to fill their type.
AS_IN_CODESTREAM = (c_uint32 * 3)(1, 0, 0)

lib.JxlEncoderFrameSettingsCreate.restype = c_void_p
lib.JxlEncoderDistanceFromQuality.restype = c_float


def buffer_of(samples: NDArray[Any]) -> tuple[c_void_p, c_size_t]:
    return c_void_p(samples.ctypes.data), c_size_t(samples.nbytes)


def check(status: int, step: str) -> None:
    if status != SUCCESS:
        raise ImageError(f"libjxl cannot handle its {step}")
