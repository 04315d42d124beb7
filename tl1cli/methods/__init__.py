"""The methods, and the one interface through which the engine chooses among them and runs them.

A method chooses its parameters from a sample of an image, and then solves the image block by block.

    interface.py   `Method` and `Solver`: what the engine may ask of each
    case.py        `Case` and `LossyCase`: the samples on which parameters are chosen
    link.py        `Link`: how the pages of a volume are joined
    solution.py    `Solution`: a result, and the record of how it was made

The denoisers:

    gradient.py              tl1, and the other penalties on differences between neighbours
    gradient_parameters.py   chooses their parameters, from the trial solves of gradient_trials.py
    gradient_volumes.py      couples the pages of a volume for them
    gradient_warnings.py     what to say if their solve may not have converged
    patch.py                 tl1-patch
    lowrank.py               tl1-lowrank
    halved_chroma.py         lets a denoiser solve a page's chroma at half size

The solvers for a degraded picture:

    gradient_restoration.py  tl1 and tv for deblurring, inpainting and enlarging
    patch_restoration.py     tl1-patch for the same
    deblocking.py            --deblock, with the tuned parameters of deblocking_recipes.py

This file is the registry, which finds a method by its name.
"""

from importlib import import_module
from typing import Final

from tl1cli.methods.case import PIECE_COUNT, PIECE_SIDE, Case, LossyCase
from tl1cli.methods.interface import Method, Solver, Trial
from tl1cli.methods.link import MAX_COUPLING, MIN_LINK_GAIN, Link, Spacing, coupling_of
from tl1cli.pixels.grouping import Grouping
from tl1cli.settings import Settings

__all__ = [
    "MAX_COUPLING",
    "MIN_LINK_GAIN",
    "PIECE_COUNT",
    "PIECE_SIDE",
    "Case",
    "Link",
    "LossyCase",
    "Method",
    "Solver",
    "Spacing",
    "Trial",
    "coupling_of",
    "named_by",
]

# The module whose `METHOD` has each name. Any other name is a penalty of gradient.py.
_MODULES = {"tl1-patch": "patch", "tl1-lowrank": "lowrank"}
# The methods among which --method auto chooses.
_AUTO: Final = ("tl1", "tl1-patch", "tl1-lowrank")


def named_by(
    settings: Settings, grouping: Grouping | None = None
) -> list[tuple[type[Method], Settings]]:
    """The methods that --method stands for: several for "auto", and otherwise one.

    Each class comes with a copy of the settings that names it. With a `grouping`, such as pages or
    a series, only the methods that serve it are listed.
    """
    if settings.method == "auto":
        candidates = [settings.for_method(name) for name in _AUTO]
    else:
        candidates = [settings]

    found = []
    for candidate in candidates:
        # A module is imported only when it is named, so that a run starts sooner.
        module = _MODULES.get(candidate.method, "gradient")
        method = import_module(f"{__name__}.{module}").METHOD
        if grouping is None or grouping in method.groupings:
            found.append((method, candidate))
    return found
