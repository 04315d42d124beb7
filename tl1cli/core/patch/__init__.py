"""The tl1-patch method: TL1 shrinkage of groups of similar blocks."""

from tl1cli.core.patch.passes import ALIGNMENT, HALO, denoise_planes

__all__ = ["ALIGNMENT", "HALO", "denoise_planes"]
