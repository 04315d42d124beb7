"""Random filters that correlate the noise of neighbouring pixels, as optics and processing do.

All act on the last two axes. A gain is a transfer function: the factor on the amplitude of each
frequency, laid out as the result of `rfft2` is, with frequency 0 at [0, 0].
"""

import numpy as np
from PIL import Image
from scipy import fft

from fitting.draws import Array, Rng, log_uniform


def frequencies(shape: tuple[int, ...]) -> Array:
    """The (h, w // 2 + 1) frequencies of `rfft2`, as across + i down, in cycles per pixel."""
    height, width = shape[-2:]
    return fft.rfftfreq(width) + 1j * fft.fftfreq(height)[:, None]


def filtered(values: Array, gain: Array) -> Array:
    """The (..., h, w) values with each frequency multiplied by its gain. The borders wrap round."""
    spectrum = fft.rfft2(values) * gain.astype(np.float32)
    return fft.irfft2(spectrum, values.shape[-2:])


def random_gain(rng: Rng, shape: tuple[int, ...]) -> Array:
    """The (h, w // 2 + 1) gain of a random filter, for arrays whose shape ends in (h, w).

    It is not normalised. The six families stand for common causes of correlated noise, and the
    first is twice as likely as each other one. Their ranges are set by judgement, from nearly white
    noise to noise with little left at high frequencies.
    """
    # The filter acts fully along its main axis, and may act less along the other one.
    frequency = frequencies(shape)
    along_main = np.abs(frequency.real)
    along_other = np.abs(frequency.imag)
    if rng.random() < 0.5:
        along_main, along_other = along_other, along_main
    other_axis_share = rng.choice([1, 1, rng.uniform(0.5, 1), rng.random()])  # 1 is isotropic
    along_other = other_axis_share * along_other
    radial = np.hypot(along_main, along_other)

    # Independent noises add in power, so their gains add by hypot. Cutoffs are in cycles per pixel.
    match rng.integers(7):
        case 0 | 1:  # a blur, and perhaps white noise after it
            blur_sigma = log_uniform(rng, 0.3, 1.3)  # pixels
            white_gain = rng.choice([0, log_uniform(rng, 0.02, 0.5)])
            return np.hypot(_gaussian_gain(radial, blur_sigma), white_gain)
        case 2:  # zero filling in MRI: a steep low-pass, whose passband is round or square
            square = np.maximum(along_main, along_other)
            distance = rng.choice([radial, square], axis=0)
            cutoff = rng.uniform(0.2, 0.48)
            steepness = log_uniform(rng, 6, 40)
            return 1 / (1 + (distance / cutoff) ** steepness)
        case 3:  # a detector that is slower than the scan: y[n] = x[n] + memory * y[n - 1]
            memory = rng.uniform(0.05, 0.6)
            return 1 / np.abs(1 - memory * np.exp(2j * np.pi * along_main))
        case 4:  # grain: flat up to a cutoff, and then falling as a power of the frequency
            cutoff = log_uniform(rng, 0.08, 0.4)
            exponent = rng.uniform(0.3, 1.2)
            return (1 + (radial / cutoff) ** 2) ** -exponent
        case 5:  # white noise, with blotches or streaks on top
            blotch_gain = log_uniform(rng, 0.4, 3)  # at frequency 0, where the white noise has 1
            cutoff = log_uniform(rng, 0.02, 0.2)
            return np.hypot(1, blotch_gain / (1 + (radial / cutoff) ** 2))
        case _:  # a blur and an unsharp mask, which together favour the middle frequencies
            sharpening = log_uniform(rng, 0.3, 4)
            high_pass = 1 - np.exp(-((radial / 0.2) ** 2))
            blur_sigma = rng.uniform(0.3, 0.9)  # pixels
            return (1 + sharpening * high_pass) * _gaussian_gain(radial, blur_sigma)


def _gaussian_gain(radial_frequency: Array, sigma: float) -> Array:
    """The gain of a Gaussian blur of `sigma` pixels, at frequencies in cycles per pixel."""
    return np.exp(-2 * (np.pi * sigma * radial_frequency) ** 2)


def resampled(rng: Rng, repeats: Array) -> Array:
    """(..., h, w) noisy copies of a picture, with signal and noise alike filtered or enlarged.

    Registration and resizing do that to real images. The brightness is kept. The zooms are set by
    judgement, and end about where those of `gaussian.enlarged` begin.
    """
    if rng.random() < 0.6:
        gain = random_gain(rng, repeats.shape)
        return filtered(repeats, gain / gain[0, 0])
    zoom = log_uniform(rng, 1.02, 2.5)
    return zoomed(rng, repeats, zoom)


def zoomed(rng: Rng, repeats: Array, zoom: float) -> Array:
    """The top left corner of each (h, w) plane, enlarged `zoom` times to fill the same shape.

    One interpolation filter is drawn for all the planes.
    """
    filters = [Image.Resampling.BILINEAR, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS]
    resampling = int(rng.choice(filters))
    height, width = repeats.shape[-2:]
    corner = (0, 0, width / zoom, height / zoom)
    planes = repeats.reshape(-1, height, width).astype(np.float32)
    images = [Image.fromarray(each).resize((width, height), resampling, corner) for each in planes]
    return np.reshape(images, repeats.shape)
