"""Generated pictures that stand in for photographs: textured shapes, seen through a lens.

`labels` gives the number of each pixel's region. Textures and random fields are (SIDE, SIDE), with
mean 0 and a variance near 1. The size of a blur is the standard deviation of its Gaussian. The
higher the `exponent` of a random field, the smoother it is.
"""

import numpy as np

from fitting.draws import Array, Rng, blurred, log_uniform, smooth_field
from fitting.pictures.canvas import SHAPE, SIDE, Y
from fitting.pictures.regions import dead_leaves, random_colours, warped
from fitting.pictures.textures import noise_like_texture, power_law_field, texture

_TEXTURES_PER_SCENE = 3


def scene(rng: Rng) -> Array:
    """A (3, SIDE, SIDE) picture of shaded and textured things, some of them out of focus.

    It is dimmed if need be, so that about 99% of its values are at most 1. The number of things is
    set by judgement, to run from a close-up to clutter.
    """
    count = int(log_uniform(rng, 4, 1200))
    labels = _layout(rng, count)
    pixels = _painted(rng, labels, region_count=count + 1)
    pixels = _through_lens(rng, pixels)
    highlight = np.quantile(pixels[:, ::4, ::4], 0.99)
    return pixels / max(highlight, 1)


def _layout(rng: Rng, count: int) -> Array:
    """The (SIDE, SIDE) labels, from 0 to `count`, of the thing that each pixel shows.

    The sizes are set by judgement, and fall as 1 / sqrt(count), so that the things cover about the
    same area however many they are.
    """
    min_radius = log_uniform(rng, 100, 260) / count**0.5  # pixels
    labels = dead_leaves(rng, count, min_radius)
    if rng.random() < 0.4:
        labels = _with_landscape_behind(rng, labels, count)
    if rng.random() < 0.6:
        # Makes the outlines irregular. The shifts are standard deviations, in pixels.
        labels = warped(rng, labels, min_shift=0.5, max_shift=8, exponent=1.7)
    return labels


def _with_landscape_behind(rng: Rng, labels: Array, count: int) -> Array:
    """The labels, with all but the topmost things replaced by 2 to 4 bands, such as sky and hills.

    A higher label lies on top, and `count` is the highest. The bands take the labels from 0 up. The
    ranges are set by judgement, from a nearly level horizon to mountains.
    """
    hill_height = log_uniform(rng, 3, 40)  # pixels: about the skyline's standard deviation
    skyline = hill_height * power_law_field(rng, exponent=2)[0]  # one row: a height for each column
    horizon_count = rng.integers(1, 4)
    # The horizons keep about 30 pixels from the top and the bottom, to leave room for a band.
    horizon_rows = np.sort(rng.uniform(30, SIDE - 30, horizon_count))
    # Y is each pixel's row, so a band's label is the number of horizons above it.
    bands = np.digitize(Y + skyline, horizon_rows)

    replaced_share = rng.uniform(0.7, 1)  # of the things
    is_foreground = labels > count * replaced_share
    return np.where(is_foreground, labels, bands)


def _painted(rng: Rng, labels: Array, region_count: int) -> Array:
    """(3, SIDE, SIDE) pixels in which each labelled region has a colour and a texture of its own.

    In the main, pixel = colour * exp(contrast * texture + shading). The ranges are set by
    judgement, so that flat regions, where noise shows, lie beside textured ones, where it hides.
    """
    textures = _scene_textures(rng)

    # A region's contrast is the factor on its texture, in log brightness.
    median_contrast = log_uniform(rng, 0.03, 0.35)
    contrasts = median_contrast * np.exp(rng.normal(0, 0.8, region_count))
    uniform_values = rng.random(region_count)
    textured_share = rng.uniform(0.4, 1.3)  # from 1 up, no region is flat
    contrasts *= uniform_values < textured_share
    contrast = contrasts[labels]

    texture_of_region = rng.integers(_TEXTURES_PER_SCENE, size=region_count)
    log_texture = np.choose(texture_of_region[labels], textures) * contrast

    tint = rng.normal(0, 0.15, (3, 1, 1))  # how much stronger the texture is in each channel
    shading_depth = 0.2 * rng.random()  # the standard deviation of the log lighting
    shading = shading_depth * power_law_field(rng, exponent=2.2)
    log_brightness = log_texture * (1 + tint) + shading
    colours = random_colours(rng, region_count)  # (3, region_count)
    pixels = colours[:, labels] * np.exp(log_brightness.clip(-2, 1))

    # Some texture lies in the hue, so that fine detail in chroma is not always noise.
    hue_weight = 0.5 * rng.random()
    pixels += hue_weight * tint * contrast * textures[0]
    return pixels


def _scene_textures(rng: Rng) -> Array:
    """(_TEXTURES_PER_SCENE, SIDE, SIDE) textures, whose contrast varies alike across the picture.

    The ranges are set by judgement, from an even contrast to one that varies severalfold.
    """
    planes = []
    for _ in range(_TEXTURES_PER_SCENE):
        make_texture = rng.choice([texture, noise_like_texture], p=[0.6, 0.4])
        planes.append(make_texture(rng))
    textures = np.stack(planes)

    unevenness = rng.uniform(0, 0.6)  # the standard deviation of the log contrast
    scale = log_uniform(rng, 40, 300)  # pixels
    textures *= np.exp(unevenness * smooth_field(rng, SHAPE, scale))
    return textures


def _through_lens(rng: Rng, pixels: Array) -> Array:
    """The pixels slightly blurred, perhaps sharpened again, and perhaps out of focus in places.

    The ranges are set by judgement, to keep the parts that are in focus as sharp as a photograph.
    """
    lens_blur = log_uniform(rng, 0.25, 0.9)  # pixels
    pixels = blurred(pixels, lens_blur)

    sharpening = rng.choice([0, rng.random()])  # the amount of an unsharp mask
    pixels += sharpening * (pixels - blurred(pixels, sigma=1))

    if rng.random() < 0.4:
        # A smooth mask from 0 (in focus) to 1, which is mostly at one end or the other.
        defocused_share = (0.5 + 2 * smooth_field(rng, SHAPE, scale=200)).clip(0, 1)
        defocus_blur = log_uniform(rng, 1, 5)  # pixels
        pixels += defocused_share * (blurred(pixels, defocus_blur) - pixels)
    return pixels


def smooth_scene(rng: Rng) -> Array:
    """A scene with a further blur, set by judgement so that no texture passes for white noise."""
    pixels = scene(rng)
    blur = rng.uniform(0.45, 0.8)  # pixels
    return blurred(pixels, blur)
