"""Everything that is decided about an image before it is solved."""

from dataclasses import dataclass

from tl1cli.noise.model import NoiseModel
from tl1cli.settings import Settings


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
