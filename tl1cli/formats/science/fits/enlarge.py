"""Makes a header true of pixels that are a whole number of times finer.

The coordinates follow Greisen and Calabretta (2002), with the distortions of SIP (Shupe et al.
2005) and of look-up tables, the plate solutions of the Digitized Sky Survey, and IRAF's keywords.
"""

import re

from tl1cli.errors import ImageError
from tl1cli.formats.science.fits.header import FitsHeader

_SYSTEM = re.compile(r"(?:(?:CTYPE|CRPIX|CRVAL|CDELT)[12]|(?:CD|PC)[12]_[12])([A-Z]?)")
_MATRIX = re.compile(r"(CD|PC)(?:(\d+)_(\d+)([A-Z]?)|00(\d)00(\d))")
_SIP_TERM = re.compile(r"[AB]P?_(\d+)_(\d+)")
# Keywords, by the power of the factor that multiplies them.
_POWERS = {
    1: r"C?NPIX[12]|[XY]PIXELS|LTM[12]_\d|[AB]_DMAX|(CP|D2IM)ERR[12]",
    -1: r"[XY]PIX(EL)?SZ|PIXSIZE[12]|PIXSCAL[E12]|SECPIX[12]?|IDCSCALE",
    -2: r"PIXAR_(SR|A2)",
}
_POSITIONS = r"LTV[12]"
_SECTIONS = r"(DATA|TRIM|BIAS)SEC"
_BINNING = r"[XY]BINNING|CCDSUM|CCDBIN[12]"
BAYER_CARDS = r"BAYERPAT|COLORTYP|[XY]BAYROFF"
_LEVELS = r"SATURATE|SATLEVEL"
# A flux or a count that is not per solid angle, which a name such as "sr" or "beam" would show.
_AMOUNT = re.compile(
    r"PIX|SPAXEL|\b(ERG|ADU|DN|COUNT|CT|CPS|ELECTRON|E(?![-+]?\d)|PHOTON|\w?JY|\w*MAGG(Y|IE))S?\b"
)
_NO_AMOUNT = re.compile(r"SR\b|STER|BEAM|ARC|DEG|\b(MAG|MAS|K?PC)(\b|\d)|^PIX\w*$")


def is_per_pixel(header: FitsHeader) -> bool:
    unit = header.text("BUNIT")
    return bool(_AMOUNT.search(unit)) and not _NO_AMOUNT.search(unit)


def enlarge(header: FitsHeader, factor: int, *, shares_values: bool = False) -> list[str]:
    """Returns names for what had to go. With `shares_values`, values fall with a pixel's area."""
    for key in header.matching(r"C[PQ]DIS[12][A-Z]?"):
        if key.startswith("CQ") or header.text(key) != "LOOKUP":
            raise ImageError(f"its distortion ({key} = {header.get(key)}) cannot be enlarged")
    _enlarge_systems(header, factor)
    for key in header.matching(_SIP_TERM):
        header.scale(key, factor ** (1 - sum(map(int, re.findall(r"\d+", key)))))
    for power, pattern in _POWERS.items():
        for key in header.matching(pattern):
            header.scale(key, factor**power)
    for key in header.matching(_LEVELS) if shares_values else ():
        header.scale(key, factor**-2)
    for key in header.matching(_POSITIONS):
        header[key] = _position(header.number(key, 0), factor)
    for key in header.matching(_SECTIONS):
        header[key] = re.sub(
            r"(\d+):(\d+)", lambda span: _span(span, factor), header.text(key), count=2
        )
    return ["the binning"] if header.remove(_BINNING) else []


def enlarge_distortion_table(header: FitsHeader, factor: int) -> None:
    """Its own coordinates are the picture's pixels."""
    for axis in range(1, header.get("NAXIS") + 1):
        header[f"CRVAL{axis}"] = _position(header.number(f"CRVAL{axis}", 0), factor)
        header[f"CDELT{axis}"] = header.number(f"CDELT{axis}", 1) * factor


def _enlarge_systems(header: FitsHeader, factor: int) -> None:
    """A header may have several coordinate systems, whose keywords end in a letter."""
    systems = {found[1] for key in header if (found := _SYSTEM.fullmatch(key))}
    with_cd = set()
    for found in filter(None, map(_MATRIX.fullmatch, list(header))):
        row, column = (int(found[2] or found[5]) <= 2), (int(found[3] or found[6]) <= 2)
        if found[1] == "CD":
            with_cd.add(found[4] or "")
        # CDELT multiplies the rows of PC, and takes the factor for the first two.
        header.scale(found[0], factor ** ((row and found[1] == "PC") - column))
    for system in sorted(systems):
        for axis in "12":
            centre, step = f"CRPIX{axis}{system}", f"CDELT{axis}{system}"
            header[centre] = _position(header.number(centre, 0), factor)
            if system not in with_cd or step in header:
                header[step] = header.number(step, 1) / factor


def _position(old: float, factor: int) -> float:
    """The first pixel's centre is at 1, so its corner, which stays, is at 1/2."""
    return (old - 0.5) * factor + 0.5


def _span(span: re.Match[str], factor: int) -> str:
    """From the first to the last pixel, which may run backwards."""
    first, last = int(span[1]), int(span[2])
    ends = (min(first, last) - 1) * factor + 1, max(first, last) * factor
    return "{}:{}".format(*(ends if first <= last else ends[::-1]))
