"""The options that `deblur`, `inpaint` and `upscale` share, or do without."""

from typing import Annotated

from tl1cli.cli.options import EVERYDAY, NOISE, option
from tl1cli.settings import Method, NoiseKind

UNUSED = (
    *("alpha", "gamma", "curvature", "params", "despeckle", "keep_flux", "destripe"),
    *("noise_map", "noise_from", "sigma_map", "together", "strict", "channels", "dtype"),
    *("eta", "beta", "tol_inner", "max_inner", "boundary", "paper", "history"),
    *("grain", "chroma_strength", "deblock", "flatten"),
)
UNUSED_WITHOUT_BLUR = (*UNUSED, "volume", "spacing", "mask", "no_data")

AutoMethod = Annotated[
    Method, option(EVERYDAY, "auto (default), tl1-patch, tl1 or tv.", metavar="NAME")
]
Noise = Annotated[
    NoiseKind | None, option(NOISE, "auto (default), white, camera or poisson.", metavar="KIND")
]
Strength = Annotated[
    float | None, option(EVERYDAY, "1 is automatic, and more is smoother.", metavar="X")
]
