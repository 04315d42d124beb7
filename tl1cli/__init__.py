"""Image denoising with Transformed-l1 (TL1) gradient regularisation.

The names in `__all__` are the public API. Submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tl1cli.api.denoising import denoise, estimate_noise, solve
    from tl1cli.api.fitting import fit
    from tl1cli.api.restoring import deblur, inpaint, upscale
    from tl1cli.errors import ConvergenceWarning
    from tl1cli.methods.solution import Solution
    from tl1cli.metrics import psnr, ssim
    from tl1cli.noise.simulate import add_noise
    from tl1cli.parameters import Parameters

__version__ = "0.4.0"
__all__ = [
    "ConvergenceWarning",
    "Parameters",
    "Solution",
    "add_noise",
    "deblur",
    "denoise",
    "estimate_noise",
    "fit",
    "inpaint",
    "psnr",
    "solve",
    "ssim",
    "upscale",
]

# Imported on first use, so that `tl1 --help` does not wait for NumPy.
_HOMES = {
    "ConvergenceWarning": "errors",
    "Parameters": "parameters",
    "Solution": "methods.solution",
    "add_noise": "noise.simulate",
    "deblur": "api.restoring",
    "denoise": "api.denoising",
    "estimate_noise": "api.denoising",
    "fit": "api.fitting",
    "inpaint": "api.restoring",
    "psnr": "metrics",
    "solve": "api.denoising",
    "ssim": "metrics",
    "upscale": "api.restoring",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
