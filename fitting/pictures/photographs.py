"""The real photographs that the noise network is fitted on. No benchmark scores any of them.

scikit-image's are CC0 or in the public domain. The wallpapers come from Debian's package
lomiri-wallpapers-16.04, and are by those whom they name: Engelhardt's is CC0, the others CC BY 4.0.
"""

import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from skimage import data

from fitting.draws import Array, Rng, blurred, log_uniform
from fitting.pictures.canvas import SIDE

WALLPAPERS = Path("/usr/share/backgrounds")

# A name is either that of a function of skimage.data, or that of a JPEG file among the wallpapers.
FINE_TEXTURES = ("grass", "gravel")
TEXTURES = (*FINE_TEXTURES, "brick")
_SKIMAGE_PICTURES = (
    "chelsea",
    "rocket",
    "coins",
    "immunohistochemistry",
    "retina",
    "hubble_deep_field",
)
_OUTDOOR_WALLPAPERS = (
    "aitzgorri_by_Aitzol_Berasategi.jpg",
    "life_by_Aitzol_Berasategi.jpg",
    "picosdeeuropa_by_Aitzol_Berasategi.jpg",
)
_OTHER_WALLPAPERS = (
    "friends_by_Aitzol_Berasategi.jpg",
    "sunset_by_Aitzol_Berasategi.jpg",
    "Picture_0B_by_freespace.jpg",
    "Wine_by_Jakkub_Mede.jpg",
    "seeding_by_Clements_Engelhardt.jpg",
)


class PhotographSet(NamedTuple):
    """Photographs that are drawn equally often, and are resized within the same range."""

    names: tuple[str, ...]
    share: float
    """How often `photograph` draws from this set."""
    min_zoom: float
    max_zoom: float


# The zooms are set by judgement, to those that leave each set sharp and nearly free of noise.
_SETS = (
    PhotographSet(TEXTURES, share=0.08, min_zoom=0.5, max_zoom=1.2),
    PhotographSet(_SKIMAGE_PICTURES, share=0.17, min_zoom=0.35, max_zoom=0.8),
    PhotographSet(_OUTDOOR_WALLPAPERS, share=0.5, min_zoom=0.12, max_zoom=0.45),
    PhotographSet(_OTHER_WALLPAPERS, share=0.25, min_zoom=0.12, max_zoom=0.35),
)


@cache
def _load(name: str) -> Image.Image:
    """The named photograph in 8-bit RGB. A missing wallpaper ends the program, with advice."""
    if not name.endswith(".jpg"):
        return Image.fromarray(getattr(data, name)()).convert("RGB")
    if not (WALLPAPERS / name).exists():
        sys.exit(f"{WALLPAPERS / name} is missing; install Debian's lomiri-wallpapers-16.04.")
    return Image.open(WALLPAPERS / name).convert("RGB")


def random_crop(rng: Rng, name: str, min_zoom: float, max_zoom: float) -> Array:
    """A random (3, SIDE, SIDE) part of the named photograph, from 0 to 1, after a random zoom.

    A zoom below 1 reduces the photograph. If that leaves it too small, it is extended by mirroring.
    """
    image = _load(name)
    zoom = log_uniform(rng, min_zoom, max_zoom)

    # Sizes and positions are (across, down), as Pillow has them.
    zoomed_size = np.multiply(image.size, zoom).astype(int)
    crop_size = np.minimum(zoomed_size, SIDE)  # in the result's pixels, after the zoom
    source_size = crop_size / zoom  # the same part, in the photograph's own pixels
    room_to_move = np.maximum(image.size - source_size - 1, 0)
    top_left = rng.random(2) * room_to_move
    bottom_right = np.minimum(top_left + source_size, image.size)

    filters = [Image.Resampling.LANCZOS, Image.Resampling.BICUBIC, Image.Resampling.BOX]
    resampling = int(rng.choice(filters))
    crop = image.resize(tuple(crop_size), resampling, box=(*top_left, *bottom_right))
    pixels = np.asarray(crop, np.float32) / 255  # (height, width, 3)

    width, height = crop_size
    pixels = np.pad(pixels, [(0, SIDE - height), (0, SIDE - width), (0, 0)], "symmetric")
    return np.moveaxis(pixels, -1, 0)


def photograph(rng: Rng) -> Array:
    """A (3, SIDE, SIDE) crop of a real photograph, perhaps sharpened, and perhaps flipped.

    It is reduced, so that its own noise is slight. Only the textures, which have next to none, may
    be enlarged a little. The sharpening is set by judgement, to stay as mild as a camera's.
    """
    chosen = _SETS[rng.choice(len(_SETS), p=[each.share for each in _SETS])]
    name = rng.choice(chosen.names)
    pixels = random_crop(rng, name, chosen.min_zoom, chosen.max_zoom)

    sharpening = rng.choice([0, rng.uniform(0, 0.8)])  # the amount of an unsharp mask
    pixels += sharpening * (pixels - blurred(pixels, sigma=1))

    row_step = rng.choice([1, -1])  # -1 turns it upside down
    return pixels[:, ::row_step]
