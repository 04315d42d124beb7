"""Generated pictures that stand in for micrographs and for medical scans.

They imitate the look of such images, and model no real anatomy. Pixel values have black at 0 and
white near 1. Textures and random fields are (SIDE, SIDE), with mean 0 and a variance near 1. The
second argument of `power_law_field` is its spectrum's exponent: the higher, the smoother. The size
of a blur is the standard deviation of its Gaussian. Y and X are each pixel's row and column.
"""

import numpy as np
from PIL import Image
from scipy import ndimage

from fitting.draws import Array, Rng, blurred, log_uniform, smooth_field
from fitting.pictures.canvas import SHAPE, SIDE, X, Y, grey_to_rgb, resized_to_canvas
from fitting.pictures.regions import dead_leaves, warped
from fitting.pictures.textures import power_law_field, strokes, texture

_TISSUES_PER_BODY = 7
_MIN_PEAK = 1e-3  # keeps a channel that came out empty from dividing by 0


def micrograph(rng: Rng) -> Array:
    """A (3, SIDE, SIDE) picture of bright things on a dark ground: fluorescence, or the night sky.

    Two channels are independent, and the third is a dimmer copy of the first. The background is
    set by judgement, from exactly 0 to a strong haze.
    """
    first = _fluorescence(rng)
    second = _fluorescence(rng)
    bleed_through = rng.random()  # the share of the first channel that shows in the third
    channels = np.stack([first, second, bleed_through * first])

    background = log_uniform(rng, 0.002, 0.3)  # a share of white
    has_background = rng.random() < 0.85
    if not has_background:
        background = 0
    return 0.8 * channels + background


def _fluorescence(rng: Rng) -> Array:
    """One (SIDE, SIDE) channel of cells, filaments or points, scaled so that its peaks are near 1.

    It is blurred by a Gaussian point spread function, and has a wider haze of light from outside
    the focal plane. The blurs are set by judgement, from sharp to much oversampled.
    """
    # One of the three structures is always there, and each of the others may be.
    has_others = rng.random(2) < 0.4
    has_cells, has_filaments, has_points = rng.permutation([True, *has_others])

    light = np.zeros(SHAPE, np.float32)
    if has_cells:
        light += _cells(rng)
    if has_filaments:
        light += _filaments(rng)
    if has_points:
        _add_points(rng, light)

    psf_sigma = log_uniform(rng, 0.6, 2.8)  # pixels
    haze_weight = rng.random()
    light = blurred(light, psf_sigma) + haze_weight * blurred(light, sigma=7)
    peak = np.quantile(light[::2, ::2], 0.999)
    return light / (peak + _MIN_PEAK)


def _cells(rng: Rng) -> Array:
    """(SIDE, SIDE) textured blobs of a brightness near 1, on a ground of 0.

    The ranges are set by judgement, from a few small nuclei to cells that cover most of the field.
    """
    scale = log_uniform(rng, 8, 70)  # pixels
    field = smooth_field(rng, SHAPE, scale)
    threshold = rng.uniform(-0.5, 1.4)  # about in standard deviations of the field
    is_inside = field > threshold
    contrast = log_uniform(rng, 0.03, 0.7)  # the standard deviation of the log brightness
    return is_inside * np.exp(contrast * texture(rng).clip(-3, 3))


def _filaments(rng: Rng) -> Array:
    """(SIDE, SIDE) bent lines on a ground of 0, which are brighter in some places than in others.

    The ranges are set by judgement, from a few fibres to a dense mesh.
    """
    count = int(log_uniform(rng, 15, 900))
    length = log_uniform(rng, 10, 90)  # pixels
    half_pixels_wide = rng.integers(1, 6)
    lines = strokes(rng, count, length, half_pixels_wide)  # each of a brightness from 0.2 to 1
    staining = np.exp(0.7 * smooth_field(rng, SHAPE, scale=80))
    return 2 * lines * staining


def _add_points(rng: Rng, light: Array) -> None:
    """Adds stars or puncta to the (SIDE, SIDE) `light`, in place, as single bright pixels.

    Their fluxes follow a power law, u**-0.8 for a uniform u. The ranges are set by judgement, to
    give many faint points and a few that are up to 300 times as bright.
    """
    count = int(log_uniform(rng, 10, 3000))
    relative_fluxes = np.minimum(rng.random(count) ** -0.8, 300)
    rows, columns = rng.integers(SIDE, size=(2, count))
    faintest_flux = log_uniform(rng, 1, 10)  # where a pixel of a cell has about 1
    light[rows, columns] += faintest_flux * relative_fluxes


def _elliptical_radius(rng: Rng, min_semi_axis: float, max_semi_axis: float) -> Array:
    """Each pixel's distance from the centre, in units that make it 1 on a random upright ellipse.

    Both semi-axes are drawn between these bounds, which are in pixels.
    """
    half_height = rng.uniform(min_semi_axis, max_semi_axis)
    half_width = rng.uniform(min_semi_axis, max_semi_axis)
    return np.hypot((Y - SIDE / 2) / half_height, (X - SIDE / 2) / half_width)


def body_slice(rng: Rng) -> Array:
    """A grey (3, SIDE, SIDE) slice through organs or layers in black air, as in CT, MRI or OCT.

    The ranges are set by judgement: a body from a third of the picture's width to all of it, with
    or without a bright shell and uneven gain.
    """
    bend_scale = log_uniform(rng, 60, 200)  # pixels
    bend = smooth_field(rng, SHAPE, bend_scale)
    radius = _elliptical_radius(rng, 50, 170)
    is_round = rng.random() < 0.75
    if not is_round:  # a horizontal slab, 140 pixels thick
        radius = np.abs(Y - SIDE / 2) / 70
    radius = radius + 0.07 * bend  # 0 in the middle, and 1 at the body's surface

    pixels = _organs(rng, radius)

    shell_half_width = rng.uniform(-0.04, 0.04)  # in those radii; below 0 there is no shell
    is_shell = np.abs(radius - 0.9) < shell_half_width
    is_body = radius < 1
    pixels = np.where(is_shell, 0.9, pixels) * is_body

    # An MRI coil's sensitivity varies with place. The -1 makes that dim more than it brightens.
    shading_depth = rng.choice([0, 0.2, 0.6])  # the standard deviation of the log gain
    pixels *= np.exp(shading_depth * (smooth_field(rng, SHAPE, scale=130) - 1))

    blur = log_uniform(rng, 0.4, 1.3)  # pixels
    return grey_to_rgb(blurred(pixels, blur))


def _organs(rng: Rng, radius: Array) -> Array:
    """(SIDE, SIDE) faintly textured tissues, each the band between two contours of a smooth field.

    The field is a random one plus a multiple of `radius`, which is 0 in the middle of the body and
    1 at its surface. The ranges are set by judgement, from irregular organs to concentric layers,
    and from barely visible contrasts to strong ones.
    """
    exponent = rng.uniform(1.8, 3)
    irregularity = power_law_field(rng, exponent)
    layering = log_uniform(rng, 0.3, 10)  # the field's rise from the middle to the surface
    field = irregularity + layering * radius

    contrast = log_uniform(rng, 0.01, 0.2)  # the standard deviation of the tissues' greys
    greys = rng.normal(0.45, contrast, _TISSUES_PER_BODY)
    odd_grey = rng.choice([0.05, 0.45, 0.95])  # one tissue may be as dark as air or bright as bone
    odd_tissue = rng.integers(_TISSUES_PER_BODY)
    greys[odd_tissue] = odd_grey

    bands_per_unit = log_uniform(rng, 0.1, 2)  # of the field
    bands = np.floor(field * bands_per_unit).astype(int)
    pixels = greys[bands % _TISSUES_PER_BODY]

    texture_contrast = log_uniform(rng, 0.002, 0.1)  # a share of the brightness
    pixels *= 1 + texture_contrast * texture(rng)
    return pixels


def head_slices(rng: Rng) -> Array:
    """A grey (3, SIDE, SIDE) grid of heads in air, so small that their folds are as fine as noise.

    The sizes are set by judgement: a head's square is 320 to 80 pixels wide, down to coarse MRI.
    """
    heads_across = rng.integers(1, 5)
    heads = [[_head(rng) for _ in range(heads_across)] for _ in range(heads_across)]
    pixels = resized_to_canvas(np.block(heads), Image.Resampling.LANCZOS)
    # In pixels. A single head was not reduced, so only the blur softens its jagged edges.
    blur = rng.choice([0, 0.5]) if heads_across > 1 else rng.uniform(0.5, 1.2)
    return grey_to_rgb(blurred(pixels, blur))


def _head(rng: Rng) -> Array:
    """One (SIDE, SIDE) slice through a brain, on a ground of 0.

    The folds follow the zero contours of a random field: fluid is nearest to them, then grey
    matter, then white matter. The brightnesses are set by judgement, to cover MRI's contrasts:
    either matter may be the brighter, and fluid is white or nearly black.
    """
    bend_scale = log_uniform(rng, 60, 200)  # pixels
    bend = smooth_field(rng, SHAPE, bend_scale)
    radius = _elliptical_radius(rng, 85, 150) + 0.04 * bend  # 1 at the brain's surface

    fold_exponent = rng.uniform(1.5, 2.4)
    from_fold = np.abs(power_law_field(rng, fold_exponent))  # 0 along each fold
    white_matter = log_uniform(rng, 0.08, 0.6)  # a share of white, like the next two
    grey_matter = log_uniform(rng, 0.12, 0.6)
    fluid = rng.choice([0.03, 1, 1])
    cortex_width = rng.uniform(0.2, 0.9)  # in the units of `from_fold`, like the next
    matter = np.where(from_fold < cortex_width, grey_matter, white_matter)

    # The clefts widen towards the surface, and unevenly. The ventricles are blobs near the middle.
    cleft_width = log_uniform(rng, 0.03, 0.3)
    unevenness = np.exp(0.7 * power_law_field(rng, 1.5))
    is_cleft = from_fold < cleft_width * radius * unevenness
    is_ventricle = (radius < 0.5) & (smooth_field(rng, SHAPE, scale=30) > 1.1)

    texture_contrast = log_uniform(rng, 0.01, 0.12)  # a share of the brightness
    textured_matter = matter * (1 + texture_contrast * power_law_field(rng, 1.2))
    brain = np.where(is_cleft | is_ventricle, fluid, textured_matter) * (radius < 1)

    scalp_brightness = rng.choice([0, rng.random()])
    scalp_half_width = rng.uniform(0.02, 0.06)  # in the brain's radii
    is_scalp = np.abs(radius - 1.1) < scalp_half_width
    scalp = scalp_brightness * is_scalp * np.exp(0.3 * power_law_field(rng, 1.2))
    return (brain + scalp).astype(np.float32)


def tissue_section(rng: Rng) -> Array:
    """A grey (3, SIDE, SIDE) electron micrograph: bright cells, with dark membranes and granules.

    The ranges are set by judgement, to leave no flat place where the noise could be seen alone.
    """
    count = int(log_uniform(rng, 6, 150))
    # Each pixel's cell, from 0 to `count`: overlapping shapes, whose outlines are then bent.
    labels = dead_leaves(rng, count, min_radius=120 / count**0.5)
    labels = warped(rng, labels, min_shift=3, max_shift=15, exponent=2.5)
    # A pixel is membrane if a square window around it holds more than one cell's label.
    membrane_window = rng.integers(2, 6)  # pixels
    is_membrane = ndimage.morphological_gradient(labels, membrane_window) > 0

    granules = _granules(rng)
    # These darknesses and greys are all shares of white.
    median_darkness = log_uniform(rng, 0.03, 0.15)
    darkness_of_cell = median_darkness * np.exp(rng.normal(0, 0.3, count + 1))
    grey_deviation = log_uniform(rng, 0.02, 0.15)
    grey_of_cell = rng.normal(0.75, grey_deviation, count + 1)
    membrane_darkness = rng.uniform(0.05, 0.35)

    stained_granules = darkness_of_cell[labels] * granules / granules.std()
    stain = stained_granules + membrane_darkness * is_membrane
    blur = rng.uniform(0.6, 1.6)  # pixels
    return grey_to_rgb(blurred(grey_of_cell[labels] - stain, blur))


def _granules(rng: Rng) -> Array:
    """(SIDE, SIDE) bumps a few pixels wide: the softplus, log(1 + e**x), of a random field x.

    The ranges are set by judgement, from a nearly Gaussian mottle to separate granules.
    """
    exponent = rng.uniform(0, 1.2)
    field = power_law_field(rng, exponent)
    granule_sigma = log_uniform(rng, 0.8, 2.5)  # pixels
    field = blurred(field, granule_sigma)
    steepness = log_uniform(rng, 0.3, 3)  # the standard deviation of x
    return np.logaddexp(0, steepness * field / field.std())
