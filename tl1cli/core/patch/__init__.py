"""The tl1-patch filter: TL1 shrinkage of groups of similar blocks, after BM3D (Dabov et al. 2007).

Start with passes.py, which holds the algorithm. The other files are:

    forms.py        the entry points, for a picture, a volume and a time-lapse
    plans.py        the tuned numbers: which passes each effort makes
    blocks.py       where a pass looks for similar blocks
    margins.py      the padding that lets the blocks cover every pixel
    matching.py     the search for similar blocks
    transforms.py   the DCT and Haar bases, and the noise level of each DCT frequency
    filtering.py    the shrinkage of each group, and the sum of the results
    native.py       matching and filtering by the C kernel
    time_lapse.py   the use of neighbouring pages, whose motion motion.py finds

A large image is denoised in tiles. For each entry point, a HALO says how many pixels a tile must
read beyond those that it writes, and it must start at a multiple of the ALIGNMENT.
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
