"""How often each kind of picture gets each source of noise, and how often it is in colour.

The odds are set by judgement. Each kind mostly gets the noise that such pictures really have, and
the basic kinds get some of the others too, so that the network cannot go by the subject alone.
"""

from collections.abc import Mapping
from typing import NamedTuple

from fitting.pictures import variants
from fitting.pictures.dithering import dithered
from fitting.pictures.drawings import drawing
from fitting.pictures.graphics import matrix_code, tiny_type
from fitting.pictures.kinds import PictureKind
from fitting.pictures.photographs import photograph
from fitting.pictures.pixel_art import pixel_art
from fitting.pictures.scenes import scene, smooth_scene
from fitting.pictures.specimens import body_slice, head_slices, micrograph, tissue_section
from fitting.simulator.camera import camera
from fitting.simulator.counts import filtered_photons, path_traced, photons, rare_events
from fitting.simulator.exposure import NoiseSource
from fitting.simulator.gaussian import blotchy, correlated, enlarged, noiseless, varying, white
from fitting.simulator.lookalikes import bilevel_print, coarsely_rounded, strong_skewed
from fitting.simulator.scanners import mri_magnitude, speckle, tomography


class Odds(NamedTuple):
    """How the examples of one kind of picture are drawn."""

    sources: Mapping[NoiseSource, int]
    """The relative weight of each source of noise. They need not add up to 100."""
    colour_chance: float
    """The chance that an example has three channels rather than one."""


_PHOTOGRAPH_SOURCES = {
    noiseless: 19,
    white: 24,
    correlated: 8,
    varying: 9,
    photons: 11,
    filtered_photons: 8,
    speckle: 2,
    tomography: 1,
    camera: 15,
    blotchy: 3,
}
_MICROGRAPH_SOURCES = {
    noiseless: 8,
    white: 14,
    correlated: 7,
    varying: 6,
    photons: 55,
    speckle: 4,
    camera: 2,
    mri_magnitude: 2,
    tomography: 2,
}
_BODY_SOURCES = {
    noiseless: 8,
    white: 10,
    correlated: 5,
    varying: 7,
    photons: 7,
    speckle: 13,
    mri_magnitude: 26,
    tomography: 26,
}
_NOISE_ON_ARTWORK = {white: 30, correlated: 5, varying: 6, photons: 12, speckle: 2, camera: 4}
_DRAWING_SOURCES = {noiseless: 36, **_NOISE_ON_ARTWORK, mri_magnitude: 3, tomography: 2}
# About half of the graphics stay clean, so that their look alone says nothing about noise.
_GRAPHIC_SOURCES = {noiseless: 60, **_NOISE_ON_ARTWORK}

ODDS: Mapping[PictureKind, Odds] = {
    scene: Odds(_PHOTOGRAPH_SOURCES, colour_chance=0.25),
    photograph: Odds(_PHOTOGRAPH_SOURCES, colour_chance=0.25),
    micrograph: Odds(_MICROGRAPH_SOURCES, colour_chance=0.08),
    body_slice: Odds(_BODY_SOURCES, colour_chance=0),
    head_slices: Odds(
        {noiseless: 6, white: 8, correlated: 10, mri_magnitude: 70, tomography: 6},
        colour_chance=0,
    ),
    tissue_section: Odds(
        {noiseless: 4, white: 16, correlated: 56, photons: 8, filtered_photons: 16},
        colour_chance=0,
    ),
    drawing: Odds(_DRAWING_SOURCES, colour_chance=0.15),
    smooth_scene: Odds(
        {correlated: 8, varying: 52, speckle: 8, filtered_photons: 32},
        colour_chance=0.1,
    ),
    variants.blurred_picture: Odds(
        {noiseless: 5, white: 10, photons: 15, camera: 20, blotchy: 50},
        colour_chance=0.5,
    ),
    variants.for_few_values: Odds({rare_events: 50, bilevel_print: 50}, colour_chance=0),
    variants.for_graphic_like_noise: Odds(
        {
            coarsely_rounded: 26,
            strong_skewed: 32,
            rare_events: 5,
            speckle: 17,
            varying: 8,
            camera: 12,
        },
        colour_chance=0.15,
    ),
    variants.for_enlarging: Odds({enlarged: 1}, colour_chance=0.3),
    variants.for_rendering: Odds({path_traced: 1}, colour_chance=0.85),
    matrix_code: Odds(_GRAPHIC_SOURCES, colour_chance=0.2),
    tiny_type: Odds(_GRAPHIC_SOURCES, colour_chance=0.2),
    pixel_art: Odds(_GRAPHIC_SOURCES, colour_chance=0.6),
    dithered: Odds(_GRAPHIC_SOURCES, colour_chance=0.5),
}
