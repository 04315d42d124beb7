"""What befalls an exposure on its way to a file: JPEG, clipping, rounding, borders and masks.

An exposure is several copies (repeats) of one picture, with independent noise. What is stored
becomes an example for fitting the noise network. Pixel values have black at 0 and white near 1. An
option that is listed twice in `rng.choice` is twice as likely.
"""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image

from fitting.draws import Array, Rng, blurred, log_uniform, smooth_field
from fitting.pictures.drawings import drawing
from fitting.pictures.graphics import matrix_code, tiny_type
from fitting.pictures.kinds import PictureKind
from fitting.pictures.photographs import photograph
from fitting.pictures.scenes import scene
from fitting.simulator.camera import camera
from fitting.simulator.exposure import Exposure, NoiseSource
from fitting.simulator.gaussian import blotchy

_KINDS_OFTEN_IN_JPEG = (scene, photograph, drawing, matrix_code, tiny_type)


class StoredPair(NamedTuple):
    """Two repeats of an exposure, as files of the same format would hold them.

    The network sees the first. The second shows how much of the noise compression has left.
    """

    pixels: Array
    """(2, C, h, w)."""
    rounding_step: float
    """The step between the grey levels that the format rounds to, or 0 if it does not round."""
    is_jpeg: bool


class CoveredImage(NamedTuple):
    """An image of which a part may have been replaced by something without noise."""

    pixels: Array
    """(C, h, w) float32, with NaN where a pixel is masked."""
    is_uncovered: Array
    """(h, w): a mask of the pixels that still hold their noise."""


def store(rng: Rng, exposure: Exposure, source: NoiseSource, kind: PictureKind) -> StoredPair:
    """The first two repeats of an exposure, in JPEG or in a lossless format.

    The chance of JPEG is set by judgement: high for a camera's output, lower for other photographs
    and for documents, and slight for the rest, such as scientific images.
    """
    pair = exposure.repeats[:2]
    is_colour = pair.shape[1] > 1
    is_from_camera = source is camera or (source is blotchy and is_colour)
    if is_from_camera:
        jpeg_chance = 0.7
    elif kind in _KINDS_OFTEN_IN_JPEG:
        jpeg_chance = 0.16
    else:
        jpeg_chance = 0.03

    if rng.random() < jpeg_chance:
        return _stored_in_jpeg(rng, pair, is_from_camera)
    if exposure.count_step > 0:  # the values are whole photon counts, times `count_step`
        # They need no rounding. One time in three they saturate: at white, or at 3 counts if more.
        saturation = rng.choice([np.inf, np.inf, max(1, 3 * exposure.count_step)])
        return StoredPair(np.minimum(pair, saturation), rounding_step=0, is_jpeg=False)
    return _stored_losslessly(rng, pair)


def _stored_in_jpeg(rng: Rng, pair: Array, is_from_camera: bool) -> StoredPair:
    """Both of (2, C, h, w) repeats after JPEG, at one random quality and chroma subsampling.

    The qualities are set by judgement: up to 98, and down to about 65 for cameras or else 35.
    """
    # A loss is 100 minus the quality.
    light_loss = log_uniform(rng, 2, 30)
    heavy_loss = rng.uniform(10, 35 if is_from_camera else 65)
    quality = 100 - int(rng.choice([light_loss, heavy_loss]))
    subsampling = int(rng.integers(3))  # Pillow's numbers for 4:4:4, 4:2:2 and 4:2:0
    decoded = np.stack([_through_jpeg(repeat, quality, subsampling) for repeat in pair])
    return StoredPair(decoded, rounding_step=1 / 255, is_jpeg=True)


def _through_jpeg(pixels: Array, quality: int, subsampling: int) -> Array:
    """(C, h, w) pixels, clipped to 0 to 1, encoded as a JPEG file and decoded again."""
    grey_levels = np.rint(255 * pixels.clip(0, 1)).astype(np.uint8)
    is_colour = len(grey_levels) > 1
    image = Image.fromarray(np.moveaxis(grey_levels, 0, -1) if is_colour else grey_levels[0])
    file = io.BytesIO()
    image.save(file, "jpeg", quality=quality, subsampling=subsampling)
    channels_last = np.atleast_3d(Image.open(file))
    return np.moveaxis(channels_last, -1, 0) / np.float32(255)


def _stored_losslessly(rng: Rng, pair: Array) -> StoredPair:
    """Both of (2, C, h, w) repeats, perhaps clipped, perhaps rounded, and rarely with hot pixels.

    The ranges are set by judgement. The formats are floats, 8 bits, or about 5 to 12 bits.
    """
    if rng.random() < 0.55:
        black_point = rng.choice([0, 0, 0, 0.1])
        white_point = rng.choice([1, 1, 1, 0.7])
        pair = pair.clip(black_point, white_point)

    other_step = log_uniform(rng, 1 / 4000, 1 / 40)  # a share of white
    step = float(rng.choice([0, 0, 1 / 255, 1 / 255, other_step]))
    if step > 0:
        pair = np.rint(pair / step) * step

    if rng.random() < 0.04:  # hot pixels, which are the same in both repeats
        uniform_values = rng.random(pair.shape[2:])
        hot_share = log_uniform(rng, 1e-4, 3e-3)  # of the pixels
        hot_excess = log_uniform(rng, 0.2, 30)  # a multiple of white
        pair = pair + (uniform_values < hot_share) * hot_excess
    return StoredPair(pair, step, is_jpeg=False)


def sometimes_covered(rng: Rng, pixels: Array) -> CoveredImage:
    """Square (C, h, w) pixels, of which a part is sometimes set to one value or to NaN.

    Each of four kinds of part has a chance of 1 in 22. The network must learn that such a part says
    nothing about the noise in the rest. The ranges are set by judgement, from a thin margin to most
    of the image.
    """
    shape = pixels.shape[1:]
    y, x = np.indices(shape) / shape[0]  # shares of the side
    fill_value = rng.choice([pixels.min(), pixels.max(), 0, rng.random(), np.nan])
    match rng.integers(22):
        case 0:  # outside a round field of view
            radius = rng.uniform(0.25, 0.65)
            is_covered = np.hypot(y - 0.5, x - 0.5) > radius
        case 1:  # margins above and on the right
            top_edge = rng.uniform(0, 0.6)
            right_edge = rng.uniform(0.5, 1)
            is_covered = (y < top_edge) | (x > right_edge)
        case 2:  # blobs, as a segmentation leaves
            scale = log_uniform(rng, 10, 100)  # pixels
            field = smooth_field(rng, shape, scale)
            threshold = rng.uniform(-0.5, 1)  # about in standard deviations of the field
            is_covered = field > threshold
        case 3:
            is_covered = _dead_pixels(rng, shape)
            fill_value = np.nan
        case _:
            is_covered = np.zeros(shape, bool)
    covered = np.where(is_covered, fill_value, pixels).astype(np.float32)
    return CoveredImage(covered, ~is_covered)


def _dead_pixels(rng: Rng, shape: tuple[int, ...]) -> Array:
    """An (h, w) mask of evenly spaced rows or columns, or else of scattered pixels.

    The ranges are set by judgement, so that a typical 8x8 cell keeps more than half of its pixels,
    which the network needs in order to use that cell.
    """
    axis = rng.integers(2)
    spacing = rng.integers(4, 20)  # pixels
    if rng.random() < 0.5:
        return np.indices(shape)[axis] % spacing == 0
    uniform_values = rng.random(shape)
    dead_share = log_uniform(rng, 0.01, 0.4)
    return uniform_values < dead_share


def with_blurred_part(rng: Rng, pixels: Array, rounding_step: float) -> CoveredImage:
    """(C, h, w) pixels with a part blurred until its noise is gone, as a face in a scan may be.

    That part is rounded to multiples of `rounding_step` like the rest, unless the step is 0. The
    ranges are set by judgement, to cover 2 to 30% of the image with one or a few large blobs.
    """
    scale = log_uniform(rng, 0.3, 1) * pixels.shape[1]  # pixels
    field = smooth_field(rng, pixels.shape[1:], scale)
    covered_share = log_uniform(rng, 0.02, 0.3)
    is_covered = field > np.quantile(field, 1 - covered_share)

    blur_sigma = log_uniform(rng, 2, 10)  # pixels
    smooth = blurred(pixels, blur_sigma)
    if rounding_step > 0:
        smooth = np.rint(smooth / rounding_step) * rounding_step
    covered = np.where(is_covered, smooth, pixels).astype(np.float32)
    return CoveredImage(covered, ~is_covered)
