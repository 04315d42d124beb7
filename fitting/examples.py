"""One example to fit on: a crop of a picture, exposed and stored, as features with true answers.

A source of noise turns the clean crop into an exposure: several copies (repeats) with independent
noise. To store them is to clip, round or compress them as a file would. The noise network sees the
first repeat, and the differences between repeats give the true noise.

As in tl1cli/noise/cell_grid.py, an image is cut into rows and columns of blocks, each of 4 cells of
8x8 pixels. Pixel values have black at 0 and white near 1, and a noise level is a standard
deviation. An image's fine detail is the typical size of its cells' high-frequency DCT coefficients,
whether from noise or from texture.
"""

from typing import Any, NamedTuple

import numpy as np

from fitting import storage
from fitting.draws import Array, Rng, log_uniform
from fitting.odds import ODDS
from fitting.pictures.canvas import SIDE
from fitting.pictures.kinds import CleanPicture, PictureKind
from fitting.pictures.photographs import photograph
from fitting.pictures.scenes import scene
from fitting.simulator.camera import camera
from fitting.simulator.exposure import Exposure, NoiseSource
from fitting.simulator.gaussian import white
from fitting.targets import measure_targets
from tl1cli.noise import features
from tl1cli.noise.cell_statistics import measure_cells
from tl1cli.pixels.colour import to_luma_chroma

_JPEG_BLOCK_SIDE = 8  # pixels
_CAMERA_COLOUR_CHANCE = 0.8  # by judgement, for any kind of picture

# Noise counts as none if its level is below any of these four floors.
_FLOOR_IN_ROUNDING_STEPS = 0.3  # about the error of rounding itself, which is 1 / sqrt(12) steps
_PHOTOGRAPH_FLOOR = 0.003  # of white: by judgement, the noise that a clean photograph may have
_FLOOR_IN_FINE_DETAIL = 0.01  # by judgement, too faint to be seen beside the image's fine detail
_MIN_FLOOR = 1e-4  # of white, by judgement


class Example(NamedTuple):
    """What the network is shown of one image, and what it should answer.

    The fields are NumPy arrays. In a batch they are tensors, with one more axis in front. Levels
    are multiples of the image's typical fine detail, `features.FeatureScales.level`, like the
    network's.
    """

    cell_features: Any
    """(1, rows, columns, 4, CELL_FEATURES)."""
    block_features: Any
    """(1, rows, columns, BLOCK_FEATURES). The last is 1 for a colour image, and else 0."""
    live: Any
    """(1, rows, columns, 4): whether a cell is mostly visible and not flat, so can show noise."""
    levels: Any
    """(1, rows, columns, 4): the noise level of each cell, in luma or grey."""
    floor: Any
    """The level below which noise counts as none."""
    log_spectra: Any
    """(2, 2, 64): the log of each DCT frequency's amplitude over the level. The first axis is
    before and after JPEG, and the second is luma and chroma."""
    traits: Any
    """(5,): 1 or 0 for each of `network.TRAITS`, of which the first is "noisy"."""


def draw_example(
    rng: Rng, picture: CleanPicture, side: int, *, has_blurred_part: bool = False
) -> Example | None:
    """An example from a random crop of `side` by `side` pixels, with random noise and storage.

    It is None if the image is flat or masked, so that nothing in it could show noise. The odds are
    set by judgement: most images start on JPEG's 8x8 grid, as an uncropped file does.
    `has_blurred_part` blurs the noise away in a part, instead of sometimes masking a part.
    """
    source = _draw_source(rng, picture.kind)
    colour_chance = _CAMERA_COLOUR_CHANCE if source is camera else ODDS[picture.kind].colour_chance
    is_colour = rng.random() < colour_chance
    # With this margin, the final crop can start between the lines of JPEG's grid.
    clean = _augmented_crop(rng, picture, side + _JPEG_BLOCK_SIDE, is_colour)
    level = _draw_level(rng, picture.kind, source)
    exposure = source(rng, clean, level)
    exposure = exposure._replace(repeats=exposure.repeats.astype(np.float32))
    stored = storage.store(rng, exposure, source, picture.kind)

    offsets = rng.integers(_JPEG_BLOCK_SIDE, size=2)  # pixels
    is_off_grid = rng.random() < 0.3
    top, left = offsets if is_off_grid else (0, 0)
    final_crop = np.s_[..., top : top + side, left : left + side]
    exposure = exposure._replace(repeats=exposure.repeats[final_crop])
    stored = stored._replace(pixels=stored.pixels[final_crop])

    # `stored.pixels` is (2, C, h, w), the first two repeats.
    if has_blurred_part:
        image = storage.with_blurred_part(rng, stored.pixels[0], stored.rounding_step)
    else:
        image = storage.sometimes_covered(rng, stored.pixels[0])
    return _to_example(image, exposure, stored, picture.kind)


def _draw_source(rng: Rng, kind: PictureKind) -> NoiseSource:
    """A source of noise, chosen by the odds for this kind of picture."""
    weights = ODDS[kind].sources
    chances = np.divide(list(weights.values()), sum(weights.values()))
    return rng.choice(list(weights), p=chances)


def _draw_level(rng: Rng, kind: PictureKind, source: NoiseSource) -> float:
    """The noise level to ask a source for, as a share of white.

    The range is set by judgement: up to 64 of 255 grey levels, and mostly from 1.5. Only generated
    pictures get fainter noise, since a real photograph has some of its own.
    """
    if kind is photograph or rng.random() < 0.7:
        level = log_uniform(rng, 0.006, 0.25)
    else:
        level = log_uniform(rng, 0.0006, 0.25)
    if kind is scene and source is white and rng.random() < 0.25:
        level = log_uniform(rng, 0.002, 0.015)  # as in a good photograph
    return level


def _augmented_crop(rng: Rng, picture: CleanPicture, side: int, is_colour: bool) -> Array:
    """A random (3, side, side) or (1, side, side) crop, varied so that one picture gives many.

    Its channels are shuffled. It may be transposed, given another gamma, and made faint on a
    pedestal, which can lift it above 1. The ranges are set by judgement, down to a contrast of 3%.
    """
    top, left = rng.integers(SIDE - side + 1, size=2)
    channel_order = rng.permutation(3)
    pixels = picture.pixels[channel_order, top : top + side, left : left + side]
    if not is_colour:
        pixels = pixels[:1]
    if rng.random() < 0.5:
        pixels = pixels.swapaxes(1, 2)
    if rng.random() < 0.5:
        gamma = log_uniform(rng, 0.6, 1.8)
        pixels = pixels**gamma
    if rng.random() < 0.25:
        contrast = log_uniform(rng, 0.03, 1)  # a factor on the picture
        pedestal = rng.uniform(0, 0.3)  # a share of white
        pixels = pixels * contrast + pedestal
    return np.ascontiguousarray(pixels)


def _to_example(
    image: storage.CoveredImage, exposure: Exposure, stored: storage.StoredPair, kind: PictureKind
) -> Example | None:
    """The features of an image, with the true noise of the exposure that it was stored from.

    It is None if the image has no live cell. Features and spectra are float16, to save memory.
    """
    # (C, 1, h, w): luma or grey comes first. `measure_cells` takes a stack of crops, here of one.
    planes = to_luma_chroma(image.pixels)[:, None]
    darkest = np.fmin.reduce(planes[0], axis=None)  # fmin and fmax pass over NaN
    brightest = np.fmax.reduce(planes[0], axis=None)
    has_contrast = brightest > darkest  # also false if every pixel is NaN
    if not has_contrast:
        return None
    cells = measure_cells(planes, darkest, brightest)
    if not cells.live.any():
        return None
    scales = features.FeatureScales.of(cells)
    cell_features, block_features = features.network_inputs(cells, scales)

    # The network's unit of level. `scales` has it as a share of brightest - darkest.
    fine_detail = scales.level * (brightest - darkest)
    floor = max(
        _FLOOR_IN_ROUNDING_STEPS * stored.rounding_step,
        _PHOTOGRAPH_FLOOR if kind is photograph else 0,
        _FLOOR_IN_FINE_DETAIL * fine_detail,
        _MIN_FLOOR,
    )
    after_jpeg = stored.pixels if stored.is_jpeg else None
    targets = measure_targets(exposure, after_jpeg, image.is_uncovered, cells.live, floor)
    return Example(
        cell_features=cell_features.astype(np.float16),
        block_features=block_features.astype(np.float16),
        live=cells.live,
        levels=(targets.levels / fine_detail).astype(np.float32),
        floor=np.float32(floor / fine_detail),
        log_spectra=targets.log_spectra.astype(np.float16),
        traits=np.array(targets.traits, np.float32),
    )
