"""Kinds of picture that draw one of the basic kinds, to be paired with particular noise.

odds.py chooses the noise by the kind of picture. So each of these functions is a kind of its own,
even where it returns another kind's picture unchanged. All return (3, SIDE, SIDE) pixels. The mixes
are set by judgement, and an option that is listed twice is twice as likely.
"""

from fitting.draws import Array, Rng, blurred, log_uniform
from fitting.pictures.drawings import drawing
from fitting.pictures.photographs import photograph
from fitting.pictures.scenes import scene, smooth_scene
from fitting.pictures.specimens import body_slice, micrograph


def blurred_picture(rng: Rng) -> Array:
    """A scene or a micrograph, seen through optics that leave the finest frequencies empty.

    The blur is set by judgement, from slightly soft to much oversampled.
    """
    make_picture = rng.choice([scene, scene, micrograph])
    pixels = make_picture(rng)
    blur = log_uniform(rng, 0.8, 3)  # pixels
    return blurred(pixels, blur)


def for_few_values(rng: Rng) -> Array:
    """A picture that is to be shown in very few values: as rare events, or as a bilevel print."""
    make_picture = rng.choice([scene, micrograph, body_slice, drawing, drawing])
    return make_picture(rng)


def for_graphic_like_noise(rng: Rng) -> Array:
    """A picture for noise so strong, sparse or coarse that it could pass for a code or dither."""
    make_picture = rng.choice([scene, photograph, blurred_picture, micrograph, body_slice])
    return make_picture(rng)


def for_enlarging(rng: Rng) -> Array:
    """A picture that is to be enlarged, along with any noise that it is given."""
    make_picture = rng.choice([scene, photograph, photograph, smooth_scene, micrograph, drawing])
    return make_picture(rng)


def for_rendering(rng: Rng) -> Array:
    """A picture that is to get the noise of a path tracer."""
    make_picture = rng.choice([scene, photograph, smooth_scene])
    return make_picture(rng)
