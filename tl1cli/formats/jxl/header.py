"""The header of a codestream (ISO/IEC 18181-1, annex D), which imagecodecs does not give."""

from collections.abc import Sequence

from tl1cli.formats.common.checks import animated, damaged, truncated
from tl1cli.formats.common.kinds import unsupported
from tl1cli.frozen import frozen

SIGNATURE = b"\xff\x0a"
_ALPHA, _SPOT_COLOUR, _BLACK, _COLOUR_FILTER = 0, 2, 4, 5  # kinds of extra channel
_RGB, _GREY = 0, 1
_D65, _SRGB_PRIMARIES, _SRGB_TRANSFER = 1, 1, 13
_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}

# A number is coded as a choice of one of four ranges, each of a least value and a count of bits.
_Ranges = Sequence[tuple[int, int]]
_SIDE = ((1, 9), (1, 13), (1, 18), (1, 30))
_PREVIEW_SIDE = ((1, 6), (65, 8), (321, 10), (1345, 12))
_PREVIEW_EIGHTHS = ((16, 0), (32, 0), (1, 5), (33, 9))
_INTEGER_BITS = ((8, 0), (10, 0), (12, 0), (1, 6))
_FLOAT_BITS = ((32, 0), (16, 0), (24, 0), (1, 6))
_CHANNEL_COUNT = ((0, 0), (1, 0), (2, 4), (1, 12))
_CHANNEL_SHIFT = ((0, 0), (3, 0), (4, 0), (1, 3))
_NAME_LENGTH = ((0, 0), (0, 4), (16, 5), (48, 10))
_FILTER_NUMBER = ((1, 0), (0, 2), (3, 4), (19, 8))
_ENUMERATION = ((0, 0), (1, 0), (2, 4), (18, 6))


@frozen(kw_only=True)
class JxlHeader:
    """What the header of a JPEG XL codestream says. The defaults are those of the standard."""

    width: int
    height: int
    orientation: int = 1  # as in EXIF
    bits: int = 8
    is_float: bool = False
    is_grey: bool = False
    extra_channels: int = 0
    alpha_index: int | None = None  # among those
    is_premultiplied: bool = False
    is_xyb: bool = True  # whether it is coded in libjxl's own colour space, as lossy files are
    has_profile: bool = False
    is_srgb: bool = True

    @property
    def samples(self) -> int:
        """Of a pixel, with alpha but no other extra channel."""
        return (1 if self.is_grey else 3) + (self.alpha_index is not None)

    @property
    def has_other_channels(self) -> bool:
        return self.extra_channels > (self.alpha_index is not None)

    @property
    def dtype(self) -> str:
        if self.is_float or self.bits > 16:
            return "f2" if self.bits == 16 else "f4"
        return "u2" if self.bits > 8 else "u1"


class _Bits:
    """Reads from the lowest bit of each byte up."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._position = 0

    def take(self, count: int) -> int:
        start, self._position = self._position, self._position + count
        if self._position > 8 * len(self._data):
            raise truncated()
        covering = self._data[start // 8 : self._position // 8 + 1]
        return int.from_bytes(covering, "little") >> start % 8 & (1 << count) - 1

    def flag(self) -> bool:
        return bool(self.take(1))

    def number(self, ranges: _Ranges = _ENUMERATION) -> int:
        least, count = ranges[self.take(2)]
        return least + self.take(count)


def header_of(codestream: bytes) -> JxlHeader:
    """Animations and CMYK are refused."""
    bits = _Bits(codestream)
    if bits.take(16) != int.from_bytes(SIGNATURE, "little"):
        raise damaged("it holds no JPEG XL codestream")
    width, height = _size(bits)
    if bits.flag():  # all else is as by default
        return JxlHeader(width=width, height=height)
    orientation = _rare_fields(bits) if bits.flag() else 1
    depth, is_float = _depth(bits)
    bits.flag()  # whether 16 bits do for the decoder's buffers
    extras = [_extra_channel(bits) for _ in range(bits.number(_CHANNEL_COUNT))]
    kinds = [kind for kind, _ in extras]
    if _BLACK in kinds:
        raise unsupported("CMYK JPEG XL")
    alpha_index = kinds.index(_ALPHA) if _ALPHA in kinds else None
    is_xyb = bits.flag()
    is_default_colour = bits.flag()
    has_profile = not is_default_colour and bits.flag()
    space = _RGB if is_default_colour else bits.number()
    return JxlHeader(
        width=width,
        height=height,
        orientation=orientation,
        bits=depth,
        is_float=is_float,
        is_grey=space == _GREY,
        extra_channels=len(extras),
        alpha_index=alpha_index,
        is_premultiplied=alpha_index is not None and extras[alpha_index][1],
        is_xyb=is_xyb,
        has_profile=has_profile,
        is_srgb=is_default_colour or (not has_profile and _names_srgb(bits, space)),
    )


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.flag()

    def side() -> int:
        return 8 * (1 + bits.take(5)) if is_small else bits.number(_SIDE)

    height = side()
    if ratio := _RATIOS.get(bits.take(3)):
        return height * ratio[0] // ratio[1], height
    return side(), height


def _rare_fields(bits: _Bits) -> int:
    """Gives the orientation, and reads on past the sizes that follow it."""
    orientation = 1 + bits.take(3)
    if bits.flag():  # a size to be shown at
        _size(bits)
    if bits.flag():  # a preview's height, the ratio of its sides, and without that its width
        side = _PREVIEW_EIGHTHS if bits.flag() else _PREVIEW_SIDE
        bits.number(side)
        if not bits.take(3):
            bits.number(side)
    if bits.flag():
        raise animated("JPEG XL")
    return orientation


def _depth(bits: _Bits) -> tuple[int, bool]:
    """The bits of a sample, and whether it is a float."""
    if not bits.flag():
        return bits.number(_INTEGER_BITS), False
    depth = bits.number(_FLOAT_BITS)
    bits.take(4)  # those of its exponent
    return depth, True


def _extra_channel(bits: _Bits) -> tuple[int, bool]:
    """Its kind, and for alpha whether the colours are multiplied by it."""
    if bits.flag():  # all is as by default
        return _ALPHA, False
    kind = bits.number()
    _depth(bits)
    bits.number(_CHANNEL_SHIFT)
    bits.take(8 * bits.number(_NAME_LENGTH))
    if kind == _SPOT_COLOUR:
        bits.take(4 * 16)  # red, green, blue and opacity
    if kind == _COLOUR_FILTER:
        bits.number(_FILTER_NUMBER)
    return kind, kind == _ALPHA and bits.flag()


def _names_srgb(bits: _Bits, space: int) -> bool:
    if space not in (_RGB, _GREY) or bits.number() != _D65:
        return False
    if space == _RGB and bits.number() != _SRGB_PRIMARIES:
        return False
    has_gamma = bits.flag()
    return not has_gamma and bits.number() == _SRGB_TRANSFER
