"""The tl1-patch method: TL1 shrinkage of groups of similar blocks.

Each form comes with the halo that a tile needs, and the alignment at which it must start.
"""

from tl1cli.core.patch.forms import denoise_frames, denoise_planes, denoise_volume
from tl1cli.core.patch.plans import (
    ALIGNMENT,
    FAST_HALO,
    FRAMES_ALIGNMENT,
    FRAMES_HALO,
    HALO,
    VOLUME_ALIGNMENT,
    VOLUME_HALO,
)

__all__ = [
    "ALIGNMENT",
    "FAST_HALO",
    "FRAMES_ALIGNMENT",
    "FRAMES_HALO",
    "HALO",
    "VOLUME_ALIGNMENT",
    "VOLUME_HALO",
    "denoise_frames",
    "denoise_planes",
    "denoise_volume",
]
