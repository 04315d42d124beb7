"""A colour photograph with a camera's noise, and its luma and chroma."""

import tl1cli
from tests.helpers.pictures import colour_photo, like_a_camera, noisy

COLOURS = colour_photo(160)
CAMERA = like_a_camera(COLOURS)
NOISY_COLOURS = {
    "camera": CAMERA,
    "white": noisy(COLOURS, 0.05),
}
CHROMA_METHODS = [{}, {"method": "tl1-patch"}, {"method": "tl1-patch", "effort": "fast"}]


def denoised_rgb(image, **options):
    return tl1cli.denoise(image, channel_axis=-1, **options)


def luma(image):
    return image.mean(axis=-1)


def chroma(image):
    return image - luma(image)[..., None]
