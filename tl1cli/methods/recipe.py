"""Everything that is decided about an image before it is solved."""

from dataclasses import dataclass
from typing import Literal

from tl1cli.core.differences import PLANE, Weights
from tl1cli.noise.model import NoiseModel
from tl1cli.settings import Settings

Blocks = Literal["flat", "moving", "cubes"]


@dataclass(frozen=True)
class Link:
    """How the pages of a volume learn from each other."""

    coupling: float
    """For a gradient method: the weight of the differences between pages."""
    blocks: Blocks = "flat"
    """For tl1-patch: blocks matched within their page, or in nearby pages too, or cubes."""


def weights_of(link: Link | None) -> Weights:
    return (link.coupling, *PLANE) if link else PLANE


@dataclass(frozen=True)
class Recipe:
    """For one group of channels. It pickles, so pages, slabs and chunks can share one."""

    settings: Settings
    """As given, but with a method in place of "auto"."""
    noise: NoiseModel | None
    """None where nothing depends on it."""
    planes: tuple[Settings | None, ...] = ()
    """For a gradient method: each plane's complete settings, before --strength, or None for a
    plane with nothing to remove."""
    blur: float = 0.0
    """The width of a last Gaussian blur, before --strength; see `band_limit`."""
    link: Link | None = None
    """None for an image."""
    steps: tuple[int, ...] = ()
    """For the chunks of a volume or a store: each plane's least count of ADMM steps."""
