"""Tells the pictures of a FITS file from the planes that only say something about them."""

import re
from collections.abc import Sequence

from tl1cli.formats.science.fits.header import FitsHeader

ERRORS, VARIANCES, INVERSE_VARIANCES = "errors", "variances", "inverse variances"
DISTORTIONS = "a distortion table"

# No standard names them. These are the words of HST, JWST, ESO, Rubin, SDSS, NOIRLab and astropy.
_WORDS = {
    DISTORTIONS: "WCSDVARR|D2IMARR|DX|DY",
    INVERSE_VARIANCES: "IVAR|IVM|INV(ERSE)?VAR(IANCE)?",
    VARIANCES: "(CO)?VAR(IANCE)?S?|STAT|MSE",
    ERRORS: r"\w*ERR(OR)?S?|UNC(ERT\w*)?|SIG(MA)?|STD(DEV)?|RMSE?|NOISE|SNR",
    "weights": r"WHT|WGT|WT(MAP)?|WEIGHT\w*|CONF(IDENCE)?|COV(ERAGE|MAP)?|N?HITS?"
    r"|N?EXP(MAP|TIME|OSURES?)?|TIME|N?SAMP|NIMAGE|AREA",
    "flags": r"\w*DQ|DQ\w*|\w*MASKS?|MSK|\w*FLAGS?|FLG|QUAL(ITY)?|BPM|BAD\w*|CON|CTX|CONTEXT"
    r"|SEG(M|MAP|MENTATION)?|LABELS?",
}
# These may as well name a picture, so they count only beside one that has another name.
_AMBIGUOUS = re.compile(r"(EXP(OSURE)?|TIME|NOISE|AREA|SEG|SIG|SNR)\W*\d*")
_NAMING_CARDS = ("EXTNAME", "EXTTYPE", "HDUCLAS2", "PRODTYPE")
_PICTURE = re.compile(r"SCI|IM|DATA|FLUX|CCD|CHIP|AMP|DET|FRAME|PRIMARY|COMPRESSED_IMAGE|$")


def side_plane_kinds(headers: Sequence[FitsHeader]) -> list[str | None]:
    """What each image holds, as words for a message; None for a picture."""
    names = [header.text("EXTNAME") for header in headers]
    kinds = [_kind(header) for header in headers]
    if all(kinds):
        kinds = [None if _AMBIGUOUS.fullmatch(n) else k for n, k in zip(names, kinds, strict=True)]
    # Beside SCI, whatever else has a name of its own is there for its sake.
    return [
        kind or ("auxiliary data" if "SCI" in names and not _PICTURE.match(name) else None)
        for name, kind in zip(names, kinds, strict=True)
    ]


def _kind(header: FitsHeader) -> str | None:
    words = re.findall("[A-Z0-9]+", " ".join(map(header.text, _NAMING_CARDS)))
    words += [word.rstrip("0123456789") for word in words]
    for kind, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            return kind
    return None
