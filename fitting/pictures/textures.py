"""Random grey textures, which the noise network must learn to tell from noise.

Each is a (SIDE, SIDE) array, and they fill the shapes of generated pictures. X and Y are the column
and the row of each pixel.
"""

import numpy as np
from PIL import Image, ImageDraw
from scipy import fft

from fitting.draws import Array, Rng, log_uniform, smooth_field
from fitting.pictures import photographs
from fitting.pictures.canvas import SHAPE, SIDE, X, Y

_MIN_DEVIATION = 1e-6  # keeps a texture that came out flat from dividing by 0

# All are set by judgement.
_CONTRAST_MAP_EXPONENT = 1.5  # of the power-law field by which a contrast varies with place
_LOG_CONTRAST_DEVIATION = 0.6  # the standard deviation of the log contrast, where it varies
_CLOTH_MOTTLE_WEIGHT = 0.3  # of a random field, beside threads that run from -1 to 1
_BLOB_FIELD_DEVIATION = 3  # the higher, the sharper are the edges of blobs


def power_law_field(rng: Rng, exponent: float) -> Array:
    """A Gaussian field of mean 0 and variance 1, whose amplitude spectrum is (f + f0)**-exponent.

    f is the radial frequency, and f0 levels off the spectrum near 0. An exponent of 0 gives white
    noise, 1 is like a natural image, and 2 is like clouds. Half of the fields are stretched in a
    random direction. The ranges are set by judgement, for features up to the size of the picture.
    """
    # A frequency is the complex number across + i down, so that a product rotates it.
    frequency = fft.rfftfreq(SIDE) + 1j * fft.fftfreq(SIDE)[:, None]
    angle = rng.uniform(0, np.pi)  # radians
    rotated = frequency * np.exp(1j * angle)

    stretch = log_uniform(rng, 1, 6)  # a feature's length over its width
    is_stretched = rng.integers(2)
    if not is_stretched:
        stretch = 1
    radial_frequency = np.hypot(rotated.real, rotated.imag * stretch)

    corner_frequency = log_uniform(rng, 0.003, 0.05)  # f0, in cycles per pixel
    gain = (radial_frequency + corner_frequency) ** -exponent
    white_noise = rng.standard_normal(SHAPE)
    field = fft.irfft2(fft.rfft2(white_noise) * gain)
    return ((field - field.mean()) / field.std()).astype(np.float32)


def hatching(rng: Rng) -> Array:
    """Parallel stripes between -1 and 1, which may wave: tanh(steepness sin(phase + bend)).

    The ranges are set by judgement. The periods start just above the 2 pixels that can be sampled,
    and the profile runs from nearly a sine to nearly a square wave.
    """
    angle = rng.uniform(0, np.pi)  # radians
    period = log_uniform(rng, 2.3, 14)  # pixels
    distance = X * np.cos(angle) + Y * np.sin(angle)  # pixels, across the stripes
    phase = distance * (2 * np.pi / period)

    bend_depth = rng.choice([0, 1, 4, 12])  # radians of phase
    bend_scale = log_uniform(rng, 25, 150)  # pixels
    bend = bend_depth * smooth_field(rng, SHAPE, bend_scale)  # the field has a variance near 1

    steepness = log_uniform(rng, 0.5, 5)
    return np.tanh(steepness * np.sin(phase + bend)).astype(np.float32)


def strokes(rng: Rng, count: int, length: float, half_pixels_wide: int) -> Array:
    """`count` bent lines of brightness 0.2 to 1 on a ground of 0, like fur, twigs or filaments.

    Each has four segments, and is `length` pixels long in all. They are drawn at twice the size
    and then reduced, to smooth their edges, so their width is given in half pixels. The ranges are
    set by judgement, to run from lines that are nearly parallel to lines in every direction.
    """
    mean_heading = rng.uniform(0, 7)  # radians, like the next three
    heading_deviation = log_uniform(rng, 0.1, 4)
    first_headings = rng.normal(mean_heading, heading_deviation, (count, 1))
    turns = rng.normal(0, 0.25, (count, 5))  # one for each point of a path
    headings = first_headings + turns.cumsum(axis=1)

    # A point is the complex number x + i y, in the pixels of the doubled canvas. There a line is
    # 2 * length long, so each of its four segments is length / 2.
    starts = rng.uniform(0, 2 * SIDE, (count, 2)) @ [1, 1j]
    steps = length / 2 * np.exp(1j * headings)
    paths = starts[:, None] + steps.cumsum(axis=1)

    canvas = Image.new("F", (2 * SIDE, 2 * SIDE))
    draw = ImageDraw.Draw(canvas)
    for path in paths:
        brightness = rng.uniform(0.2, 1)
        draw.line([(point.real, point.imag) for point in path], brightness, half_pixels_wide)
    return np.asarray(canvas.reduce(2))


def noise_like_texture(rng: Rng) -> Array:
    """A texture of mean 0 and variance 1 that is nearly as fine as noise, like sand or bark.

    It is a much reduced photograph of grass or gravel, or a field whose spectrum is nearly flat.
    The ranges are set by judgement, to reach all the way to white noise.
    """
    if rng.random() < 0.3:
        name = rng.choice(photographs.FINE_TEXTURES)
        rgb = photographs.random_crop(rng, name, min_zoom=0.12, max_zoom=0.4)
        field = rgb[0]  # the photograph is grey, so its channels are equal
    else:
        exponent = rng.uniform(0, 0.7)
        fine = power_law_field(rng, exponent)
        coarse_weight = 0.3 * rng.random()
        field = fine + coarse_weight * power_law_field(rng, exponent=1.5)
        patchiness = 0.3 * rng.random()  # the standard deviation of the log contrast
        field *= np.exp(patchiness * power_law_field(rng, _CONTRAST_MAP_EXPONENT))
    return (field - field.mean()) / field.std()


def texture(rng: Rng) -> Array:
    """A texture of mean 0 and variance 1, from one of six families.

    A photograph is twice as likely as each of the other five. The ranges are set by judgement, for
    variety. Most of these textures are coarser than `noise_like_texture`.
    """
    match rng.integers(7):
        case 0 | 1:  # a photograph of grass, gravel or brick
            name = rng.choice(photographs.TEXTURES)
            rgb = photographs.random_crop(rng, name, min_zoom=0.3, max_zoom=1.1)
            field = rgb[0]  # the photograph is grey, so its channels are equal
        case 2:  # the same contrast everywhere
            exponent = rng.uniform(0.6, 1.8)
            field = power_law_field(rng, exponent)
        case 3:  # a contrast that varies with place, as that of natural texture does
            exponent = rng.uniform(0.2, 1.3)
            detail = power_law_field(rng, exponent)
            log_contrast = _LOG_CONTRAST_DEVIATION * power_law_field(rng, _CONTRAST_MAP_EXPONENT)
            contrast = np.exp(log_contrast)
            field = detail * contrast
        case 4:  # fur or twigs
            count = int(log_uniform(rng, 200, 2500))
            length = log_uniform(rng, 3, 30)  # pixels
            field = strokes(rng, count, length, half_pixels_wide=2)
        case 5:  # cloth, with one set of threads or two
            threads = hatching(rng)
            crossing_weight = rng.integers(2)  # 0 or 1
            crossing_threads = hatching(rng)
            mottle = power_law_field(rng, exponent=1)
            field = threads + crossing_weight * crossing_threads + _CLOTH_MOTTLE_WEIGHT * mottle
        case _:  # blobs, where a field passes a soft threshold
            exponent = rng.uniform(0.8, 2)
            heights = _BLOB_FIELD_DEVIATION * power_law_field(rng, exponent)
            threshold = rng.uniform(0, 5)  # in the units of those heights
            field = np.tanh(heights - threshold)
    return (field - field.mean()) / (field.std() + _MIN_DEVIATION)
