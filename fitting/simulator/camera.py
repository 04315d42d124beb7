"""The noise of a colour camera, simulated through its pipeline from the sensor to the picture.

Each stage shapes the noise. It ends up correlated, dependent on the brightness, coarser in chroma
than in luma, and stronger beside edges. No stage models a particular camera.

Each picture is exposed REPEATS times, with independent noise. A variable named `blur` or `*_blur`
is the standard deviation of a Gaussian, and so is the second argument of `blurred`.
"""

import numpy as np

from fitting.draws import Array, Rng, blurred, log_uniform
from fitting.simulator.exposure import Exposure, normal_repeats

_DISPLAY_GAMMA = 2.2  # the usual approximation to sRGB
_MIN_THRESHOLD = 1e-6  # keeps an exposure without noise from dividing by 0


def camera(rng: Rng, clean: Array, level: float) -> Exposure:
    """(REPEATS, C, h, w) photographs of a clean (C, h, w) picture from about 0 to 1.

    A Bayer sensor is followed by demosaicing, a tone curve, noise reduction and sharpening. A grey
    picture passes through it as three equal channels, and its luma is returned. `level` is not
    used. The ranges for chroma are set by judgement, from hardly any smoothing to coarse blotches.
    """
    sites = _bayer_sites(clean.shape[1:])
    raw = _raw_mosaics(rng, clean, sites)
    rgb = _tone_mapped(rng, _demosaiced(rng, raw, sites))  # (REPEATS, 3, h, w)

    luma = rgb.mean(axis=1, keepdims=True)
    chroma = rgb - luma
    luma = _denoised_and_sharpened(rng, luma)
    if len(clean) == 1:
        return Exposure(luma)
    saturation = rng.uniform(0.8, 1.8)  # a factor on chroma
    chroma_blur = log_uniform(rng, 0.4, 3.5)  # pixels
    return Exposure(luma + saturation * blurred(chroma, chroma_blur))


def _bayer_sites(shape: tuple[int, ...]) -> Array:
    """(3, h, w) masks, of 1 and 0, of the red, green and blue pixels of an RGGB mosaic."""
    is_odd_row, is_odd_column = np.indices(shape) % 2
    channel_of_pixel = is_odd_row + is_odd_column  # 0 is red, 1 green and 2 blue
    return np.array([channel_of_pixel == channel for channel in range(3)], np.float32)


def _raw_mosaics(rng: Rng, clean: Array, sites: Array) -> Array:
    """(REPEATS, h, w) noisy readings of the sensor, in linear light with white near 1.

    The noise is Gaussian, of variance gain * (light + read_offset): shot noise plus read noise.
    White balance amplifies red and blue, so their gain is higher. `sites` is from `_bayer_sites`.
    The ranges are set by judgement, from a moderate ISO to a very high one.
    """
    lens_blur = log_uniform(rng, 0.5, 2)  # pixels
    rgb = np.broadcast_to(blurred(clean, lens_blur), sites.shape)
    # 0 to 1 becomes 0.03 to 0.98, by judgement, so that black has some light.
    linear_rgb = (rgb * 0.95 + 0.03) ** _DISPLAY_GAMMA
    light = (linear_rgb * sites).sum(axis=0)

    red_balance = rng.uniform(1.3, 2.4)  # a multiple of green's gain, like the next
    blue_balance = rng.uniform(1.3, 2.4)
    balance = np.array([red_balance, 1, blue_balance], np.float32)[:, None, None]
    shot_noise_at_white = log_uniform(rng, 0.008, 0.11)  # green's standard deviation
    gain = (balance * sites).sum(axis=0) * shot_noise_at_white**2
    read_offset = log_uniform(rng, 0.002, 0.1)  # the light whose shot noise equals the read noise
    sigma = np.sqrt(gain * (light + read_offset))
    return light + sigma * normal_repeats(rng, light)


def _demosaiced(rng: Rng, raw: Array, sites: Array) -> Array:
    """(REPEATS, 3, h, w) linear RGB, interpolated from (REPEATS, h, w) Bayer mosaics.

    Green is interpolated bilinearly. At a red or blue pixel it also gets up to half of that pixel's
    detail, its difference from the local mean of red and blue. The share is random, to cover both
    soft and sharp algorithms. Red and blue are then interpolated as differences from green.
    """
    is_red, is_green, is_blue = sites
    lacks_green = 1 - is_green

    green_samples = raw * is_green
    green = green_samples + _tent_filtered(green_samples) / 2 * lacks_green

    # Half of the pixels are red or blue, so twice their blur is their local mean.
    red_blue_mean = blurred(raw * lacks_green, 1) * 2
    detail_share = rng.random()
    green += detail_share * lacks_green * (raw - red_blue_mean) / 2

    red = green + _tent_filtered((raw - green) * is_red)
    blue = green + _tent_filtered((raw - green) * is_blue)
    return np.stack([red, green, blue], axis=1)


def _tent_filtered(samples: Array) -> Array:
    """(..., h, w) samples, convolved with [1, 2, 1] / 2 both down and across.

    If one pixel of each 2x2 holds a sample and the rest hold 0, as for red or blue, this is
    bilinear interpolation. Green has twice as many samples, so the result must be halved for it.
    """
    padding = [(0, 0)] * (samples.ndim - 2) + [(1, 1), (1, 1)]
    padded = np.pad(samples, padding, "reflect")
    rows = padded[..., :-2, :] + 2 * padded[..., 1:-1, :] + padded[..., 2:, :]
    return (rows[..., :-2] + 2 * rows[..., 1:-1] + rows[..., 2:]) / 4


def _tone_mapped(rng: Rng, linear: Array) -> Array:
    """Linear light as display values: a gamma curve, and then an S-curve that adds contrast.

    The S-curve is v - depth * sin(2 pi v). Its depth is set by judgement, and stays below the
    1 / (2 pi) at which it would stop rising.
    """
    display = (linear.clip(0) + 0.003) ** (1 / _DISPLAY_GAMMA)  # the offset bounds the slope at 0
    depth = rng.uniform(0, 0.12)  # a share of white
    display -= depth * np.sin(2 * np.pi * display.clip(0, 1))
    return display


def _denoised_and_sharpened(rng: Rng, luma: Array) -> Array:
    """(REPEATS, 1, h, w) luma after a camera's noise reduction, and then an unsharp mask.

    The noise reduction has three steps: usually coring, then a slight blur, and perhaps a blend
    with a wider blur. The ranges are set by judgement, from hardly any processing to a phone's.
    """
    if rng.random() < 0.7:
        luma = _cored(rng, luma)

    slight_blur = rng.uniform(0.2, 1)  # pixels
    luma = blurred(luma, slight_blur)

    wide_share = rng.choice([0, rng.uniform(0, 0.7)])
    wide_blur = rng.uniform(1, 2.5)  # pixels
    luma += wide_share * (blurred(luma, wide_blur) - luma)

    sharpening = rng.uniform(0, 1.5)  # the amount of the unsharp mask
    sharpening_blur = rng.uniform(0.7, 1.5)  # pixels
    luma += sharpening * (luma - blurred(luma, sharpening_blur))
    return luma


def _cored(rng: Rng, luma: Array) -> Array:
    """(REPEATS, 1, h, w) luma after coring: luma - strength * t * tanh(detail / t).

    The detail is luma less its blur, and t is a threshold. Detail well below t is scaled by
    1 - strength. Detail well above t is only shifted by strength * t, so more noise stays beside
    edges. The ranges are set by judgement, to put t near the noise's standard deviation.
    """
    blur = rng.uniform(0.7, 1.8)  # pixels
    detail = luma - blurred(luma, blur)
    difference_deviation = (luma[0] - luma[1]).std()  # of two repeats: sqrt(2) times the noise's
    relative_threshold = log_uniform(rng, 0.5, 3)
    threshold = relative_threshold * difference_deviation + _MIN_THRESHOLD
    strength = rng.uniform(0.2, 0.9)
    return luma - strength * threshold * np.tanh(detail / threshold)
