"""The mixes of kinds of picture that the fit uses, and the drawing of a picture from a mix."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from fitting.draws import Array, Rng
from fitting.pictures import variants
from fitting.pictures.dithering import dithered
from fitting.pictures.drawings import drawing
from fitting.pictures.graphics import matrix_code, tiny_type
from fitting.pictures.photographs import photograph
from fitting.pictures.pixel_art import pixel_art
from fitting.pictures.scenes import scene, smooth_scene
from fitting.pictures.specimens import body_slice, head_slices, micrograph, tissue_section

# A kind of picture is the function that makes such pictures.
PictureKind = Callable[[Rng], Array]
# The share of each kind. They add up to 1, and are all set by judgement.
Mix = Mapping[PictureKind, float]

GENERAL: Mix = {
    scene: 0.27,
    photograph: 0.23,
    micrograph: 0.13,
    body_slice: 0.11,
    drawing: 0.1,
    variants.blurred_picture: 0.07,
    smooth_scene: 0.05,
    variants.for_few_values: 0.04,
}
# Mostly medical scans, whose anatomy can be as fine as their noise.
SCANS: Mix = {head_slices: 0.55, body_slice: 0.25, micrograph: 0.1, scene: 0.1}
# Clean pictures that look like noise.
GRAPHICS: Mix = {matrix_code: 0.27, tiny_type: 0.27, pixel_art: 0.26, dithered: 0.2}
# Pictures whose noise looks like those graphics.
GRAPHIC_LIKE_NOISE: Mix = {variants.for_graphic_like_noise: 1}
# Pictures whose noise is easily taken for detail, or whose detail for noise.
DISGUISED_NOISE: Mix = {
    tissue_section: 0.35,
    variants.for_enlarging: 0.4,
    variants.for_rendering: 0.25,
}


class CleanPicture(NamedTuple):
    """A picture before any noise is added to it."""

    pixels: Array
    """(3, SIDE, SIDE) float32 RGB, from 0 to 1."""
    kind: PictureKind
    """The function that made it, by which odds.py chooses its noise."""


def draw_picture(rng: Rng, mix: Mix) -> CleanPicture:
    """A new picture, clipped to 0 to 1, of a kind that is chosen by the shares of the mix."""
    kind = rng.choice(list(mix), p=list(mix.values()))
    pixels = kind(rng).clip(0, 1).astype(np.float32)
    return CleanPicture(pixels, kind)
