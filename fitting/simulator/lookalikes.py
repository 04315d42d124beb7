"""Sources on the border between noise and graphics, which show the network where that border is.

Two give real noise that looks like dither or like a matrix code, such as a QR code. One gives clean
prints that look like noise. Each takes a clean (C, h, w) picture from about 0 to 1, and returns an
`Exposure` of REPEATS copies. None uses `level`, the standard deviation that is asked for.
"""

import numpy as np
from PIL import Image

from fitting.draws import Array, Rng, log_uniform
from fitting.simulator.exposure import REPEATS, Exposure
from fitting.simulator.filters import filtered, random_gain
from fitting.simulator.gaussian import noiseless, unit_noise


def coarsely_rounded(rng: Rng, clean: Array, level: float) -> Exposure:
    """The picture with noise that is equally strong everywhere, rounded to a few grey values.

    It looks like dither, but the errors of neighbours do not cancel. The ranges are set by
    judgement: 2 to 5 bits, and noise of about one step.
    """
    step_count = int(log_uniform(rng, 4, 32))  # from black to white
    step = 1 / step_count
    sigma_in_steps = log_uniform(rng, 0.2, 1.5)
    # `unit_noise` is (REPEATS, C, h, w), with a standard deviation of 1.
    noisy = clean + sigma_in_steps * step * unit_noise(rng, clean, correlated_chance=0.15)
    return Exposure(np.rint(noisy / step) * step, is_even=True)


def strong_skewed(rng: Rng, clean: Array, level: float) -> Exposure:
    """A dimmed picture with skewed noise that fills much of the range, clipped to 0 to 1.

    The noise is the logarithm of speckle, or its negative, plus a filtered copy of itself. The
    ranges are set by judgement, to resemble raw OCT, which can look like a matrix code.
    """
    looks = log_uniform(rng, 1, 30)  # intensities summed in a pixel: the fewer, the more skewed
    intensity = rng.standard_gamma(looks, (REPEATS, *clean.shape), np.float32)
    log_intensity = np.log(intensity + 1e-3)  # the offset bounds the long tail
    sign = rng.choice([1, 1, -1])  # 1 keeps that tail on the dark side
    white_part = (log_intensity - log_intensity.mean()) * sign

    # A random linear filter of no fixed scale, so its result is normalised below.
    correlated_part = filtered(white_part, random_gain(rng, clean.shape))
    correlated_weight = log_uniform(rng, 0.05, 3)  # a multiple of the white part's deviation
    noise = white_part / white_part.std()
    noise = noise + correlated_weight * correlated_part / correlated_part.std()

    contrast = rng.uniform(0.3, 1)  # a factor on the picture
    pedestal = rng.uniform(0, 0.25)  # a share of white, like the next
    sigma = log_uniform(rng, 0.06, 0.3)
    noisy = contrast * clean + pedestal + sigma * noise / noise.std()
    return Exposure(noisy.clip(0, 1))


def bilevel_print(rng: Rng, clean: Array, level: float) -> Exposure:
    """The first channel as a print of 0 and 1 alone, which is dithered or thresholded.

    All the (1, h, w) repeats are the same, so even the specks count as picture, and the true noise
    is 0. Half of the prints are inverted. The ranges are set by judgement, from nearly blank pages
    to nearly black ones.
    """
    gamma = log_uniform(rng, 0.3, 4)
    tone = clean[0] ** gamma
    match rng.integers(4):
        case 0:  # Floyd and Steinberg's error diffusion
            grey = Image.fromarray((255 * tone.clip(0, 1)).astype(np.uint8))
            is_white = np.asarray(grey.convert("1"))
        case 1:  # ordered dithering, by a repeated tile of shuffled thresholds
            side = rng.choice([2, 4, 8])  # pixels
            y, x = np.indices(tone.shape) % side
            ranks = rng.permutation(side * side)
            thresholds = (ranks[side * y + x] + 0.5) / side**2
            is_white = tone > thresholds
        case _:  # one threshold, with specks of flipped pixels unless the page is all black
            black_share = rng.uniform(0.1, 0.9)
            is_white = tone > np.quantile(tone, black_share)
            uniform_values = rng.random(tone.shape)
            speck_share = log_uniform(rng, 1e-4, 0.06)
            if is_white.any():
                is_white ^= uniform_values < speck_share

    is_inverted = rng.choice([False, True])
    if is_inverted:
        is_white = ~is_white
    return noiseless(rng, is_white.astype(np.float32)[None], level)
