"""Noise of every kind that the estimator is to know. It fails on whatever is missing here.

Each source exposes a (C, h, w) picture several times. The noise is what differs between those
repeats, so no source needs a formula for its own level or spectrum.
"""

from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from fitting.pictures import between, blurred, smooth_field

REPEATS = 4


class Exposure(NamedTuple):
    repeats: np.ndarray
    """(REPEATS, C, h, w), before they are clipped, rounded or compressed."""
    even: bool = False
    signal_dependent: bool = False
    rician: bool = False
    step: float = 0.0
    """Between the values that occur, if they are counts."""


def _normal(rng, clean):
    return rng.standard_normal((REPEATS, *clean.shape), np.float32)


def _filtered(values, gain):
    return fft.irfft2(fft.rfft2(values) * gain.astype(np.float32), values.shape[-2:])


def _frequencies(shape):
    """Complex, in cycles per pixel."""
    return fft.rfftfreq(shape[-1]) + 1j * fft.fftfreq(shape[-2])[:, None]


def _transfer(rng, shape):
    """Of something that correlates neighbours."""
    frequency = _frequencies(shape)
    across, down = np.abs(frequency.real), np.abs(frequency.imag)
    if rng.random() < 0.5:
        across, down = down, across
    stretch = rng.choice([1, 1, rng.uniform(0.5, 1), rng.random()])
    radius = np.hypot(across, stretch * down)
    match rng.integers(7):
        case 5:  # white noise, with blotches or streaks on top
            return np.hypot(1, between(rng, 0.4, 3) / (1 + (radius / between(rng, 0.02, 0.2)) ** 2))
        case 0 | 1:  # a blur, and perhaps white noise after it
            blur = np.exp(-2 * (np.pi * between(rng, 0.3, 1.3) * radius) ** 2)
            return np.hypot(blur, rng.choice([0, between(rng, 0.02, 0.5)]))
        case 2:  # zero filling in MRI
            edge = rng.choice([radius, np.maximum(across, stretch * down)], axis=0)
            return 1 / (1 + (edge / rng.uniform(0.2, 0.48)) ** between(rng, 6, 40))
        case 3:  # a detector that is slower than the scan
            return 1 / np.abs(1 - rng.uniform(0.05, 0.6) * np.exp(2j * np.pi * across))
        case 4:  # grain
            return (1 + (radius / between(rng, 0.08, 0.4)) ** 2) ** -rng.uniform(0.3, 1.2)
    sharpening = 1 + between(rng, 0.3, 4) * (1 - np.exp(-((radius / 0.2) ** 2)))
    return sharpening * np.exp(-2 * (np.pi * rng.uniform(0.3, 0.9) * radius) ** 2)


def _grain(rng, clean, correlated):
    """Of unit variance, with that chance of being correlated."""
    noise = _normal(rng, clean)
    if rng.random() < 0.1:  # heavy tails
        noise *= np.exp(rng.uniform(0.1, 0.5) * _normal(rng, clean))
    if len(clean) > 1 and rng.random() < 0.3:  # shared by the channels
        noise = noise[:, :1] + rng.choice([0, rng.random()]) * noise
    if rng.random() < correlated:
        noise = _filtered(noise, _transfer(rng, clean.shape))
    return noise / noise.std()


def _field(rng, shape, depth):
    """A level that varies smoothly with place."""
    scale = between(rng, 30, 300)
    if rng.random() < 0.6:
        field = smooth_field(rng, shape, scale)
        return np.exp(depth * (field - field.mean()))
    y, x = (np.arange(n, dtype=np.float32) - rng.uniform(0.1, 0.9) * n for n in shape)
    bump = np.exp(-(y[:, None] ** 2 + x**2) / (0.4 * scale * scale))
    return (0.1 + bump) ** float(rng.choice([1.6, 1.6, -1]) * depth)


def _interpolated(rng, repeats):
    """Signal and noise alike, as registration and enlarging leave them."""
    if rng.random() < 0.6:
        gain = _transfer(rng, repeats.shape)
        return _filtered(repeats, gain / gain[0, 0])
    return _zoomed(rng, repeats, between(rng, 1.02, 2.5))


def _zoomed(rng, repeats, zoom):
    """A corner of each, enlarged to the size of the whole."""
    order = rng.choice([2, 3, 1])  # bilinear, bicubic, Lanczos
    size = repeats.shape[:-3:-1]
    box = (0, 0, size[0] / zoom, size[1] / zoom)
    pages = repeats.reshape(-1, *size[::-1]).astype(np.float32)
    return np.reshape([Image.fromarray(p).resize(size, order, box) for p in pages], repeats.shape)


def none(rng, clean, level):
    return Exposure(np.stack([clean] * REPEATS), even=True)


def white(rng, clean, level):
    return Exposure(clean + level * _grain(rng, clean, 0), even=True)


def correlated(rng, clean, level):
    if rng.random() < 0.3:
        return Exposure(_interpolated(rng, clean + level * _grain(rng, clean, 0)), even=True)
    return Exposure(clean + min(level, 0.08) * _grain(rng, clean, 1), even=True)


def varying(rng, clean, level):
    field = _field(rng, clean.shape[1:], rng.uniform(0.25, 0.9))
    if rng.random() < 0.25:  # any smooth function of the brightness
        field = field**0.3 * np.exp(0.6 * np.sin(rng.uniform(2, 6) * clean + rng.uniform(0, 7)))
    return Exposure(clean + level * field * _grain(rng, clean, 0.25))


def photons(rng, clean, level):
    """True counts, from a tenth of a photon up, with a detector's own noise."""
    peak = between(rng, 0.5, 3000) * np.exp(rng.normal(0, 0.2, (len(clean), 1, 1)))
    counts = rng.poisson(clean * peak, (REPEATS, *clean.shape)).astype(np.float32)
    is_plain = rng.random() < 0.35
    if not is_plain:
        excess = rng.choice([0, rng.uniform(0.2, 0.8)])  # of a photomultiplier
        counts += np.sqrt(excess**2 * counts + between(rng, 0.01, 3) ** 2) * _normal(rng, clean)
        if rng.random() < 0.35:
            counts = _interpolated(rng, counts)
        elif rng.random() < 0.2:  # under a picture that is sharper than its noise
            counts = clean * peak + _filtered(counts - clean * peak, _transfer(rng, clean.shape))
    if rng.random() < 0.25:  # stabilised, as the estimator's second look sees it
        toe = between(rng, 0.3, 3)
        rise = rng.choice([0.5, rng.uniform(0.3, 0.75)])
        counts = np.minimum(counts / toe, 0) + ((np.maximum(counts / toe, 0) + 1) ** rise) / rise
        return Exposure((counts - counts.min()) / (np.ptp(counts) + 1e-6))
    if is_plain:
        return Exposure(counts / peak.mean(), signal_dependent=True, step=1 / peak.mean())
    return Exposure(counts / peak, signal_dependent=True)


def speckle(rng, clean, level):
    """Of radar, ultrasound and OCT: as intensity, as amplitude, or on a logarithmic scale."""
    looks = between(rng, 1, 60)
    grain = rng.standard_gamma(looks, (REPEATS, *clean.shape), np.float32) / looks
    if rng.random() < 0.5:
        grain = blurred(grain, rng.uniform(0.3, 1, 2))
    if rng.random() < 0.5:  # grains of the tissue itself, which are larger
        coarse = blurred(_normal(rng, clean), rng.uniform(0.3, 3, 2))
        grain = grain * np.exp(rng.uniform(0.15, 0.6) * grain.std() * coarse / coarse.std())
    if rng.random() < 0.5:
        return Exposure(
            (clean + 0.02) * grain ** float(rng.choice([1, 0.5])), signal_dependent=True
        )
    decades = rng.uniform(1.5, 4)
    floor = between(rng, 1, 10) * rng.standard_gamma(looks, grain.shape, np.float32) / looks
    shown = np.log10(10 ** (decades * clean) * grain + floor * rng.integers(2) + 1e-3)
    return Exposure(np.maximum(shown, -1) / (decades + 1) + rng.uniform(0, 0.2))


def magnitude(rng, clean, level):
    """MRI: Rician, or from several coils, with the g-factor of parallel imaging."""
    level = min(level, 0.12)
    if rng.random() < 0.6:
        level = level * _field(rng, clean.shape[1:], rng.uniform(0.1, 0.6))
    if rng.random() < 0.3:  # the g-factor is highest within the body
        level = level * (1 + between(rng, 0.3, 3) * blurred(np.float32(clean > 0.05), 4)) / 2
    parts = np.stack([_normal(rng, clean), _normal(rng, clean)])
    if rng.random() < 0.45:
        parts = _filtered(parts, _transfer(rng, clean.shape))
        parts /= parts.std()
    power = (clean + level * parts[0]) ** 2 + (level * parts[1]) ** 2
    if coils := rng.choice([0, 0, 3, 11]):
        power += 2 * level**2 * (coils + coils**0.5 * _grain(rng, clean, 0)).clip(0)
    return Exposure(np.sqrt(power), rician=bool(np.mean(clean < level) > 0.05))


def tomography(rng, clean, level):
    """Filtered back-projection: a ramp under a window, in streaks whose direction varies."""
    frequency, shape = _frequencies(clean.shape), clean.shape[1:]
    radius = np.abs(frequency)
    window = np.exp(-((radius / between(rng, 0.17, 0.55)) ** rng.uniform(1.6, 4)))
    gain = np.sqrt(radius + between(rng, 0.003, 0.1)) * window
    noise, turn, streaks = 0, rng.uniform(0, np.pi), between(rng, 0.5, 6)
    for angle in turn + np.arange(3) * np.pi / 3:
        fan = np.exp(streaks * (np.cos(2 * (np.angle(frequency) - angle)) - 1) / 2)
        weight = _field(rng, shape, rng.uniform(0.05, 0.5)) * rng.uniform(0.5, 1)
        noise = noise + weight * _filtered(_normal(rng, clean), gain * fan)
    depth = ndimage.uniform_filter(clean[0], int(between(rng, 10, 90)))
    noise *= between(rng, 0.05, 2) + depth / (depth.max() + 1e-6)
    noise *= min(level, between(rng, 0.01, 0.06)) / noise.std()
    return Exposure(blurred(clean, rng.uniform(0.3, 0.9)) + noise)


def _spread(values):
    """Bilinear interpolation between the samples of a mosaic, but for a factor."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1)] * 2, "reflect")
    rows = padded[..., :-2, :] + 2 * padded[..., 1:-1, :] + padded[..., 2:, :]
    return (rows[..., :-2] + 2 * rows[..., 1:-1] + rows[..., 2:]) / 4


def camera(rng, clean, level):
    """A Bayer sensor, then demosaicing, a tone curve, noise reduction and sharpening."""
    y, x = np.indices(clean.shape[1:]) % 2
    sites = np.float32([(y + x) == colour for colour in range(3)])
    lens = blurred(clean, between(rng, 0.5, 2))
    light = (np.broadcast_to(lens, sites.shape) * 0.95 + 0.03) ** 2.2
    balance = np.float32([rng.uniform(1.3, 2.4), 1, rng.uniform(1.3, 2.4)])[:, None, None]
    raw, gain = (light * sites).sum(0), (balance * sites).sum(0) * between(rng, 0.008, 0.11) ** 2
    raw = raw + np.sqrt(gain * (raw + between(rng, 0.002, 0.1))) * _normal(rng, raw)
    green = raw * sites[1] + _spread(raw * sites[1]) / 2 * (1 - sites[1])
    green += rng.random() * (1 - sites[1]) * (raw - blurred(raw * (1 - sites[1]), 1) * 2) / 2
    red, blue = (green + _spread((raw - green) * site) for site in sites[::2])
    shown = (np.stack([red, green, blue], axis=1).clip(0) + 0.003) ** (1 / 2.2)
    shown -= rng.uniform(0, 0.12) * np.sin(2 * np.pi * shown.clip(0, 1))
    luma = shown.mean(axis=1, keepdims=True)
    chroma = shown - luma
    if rng.random() < 0.7:  # small detail is cut back, so more noise stays beside edges
        detail = luma - blurred(luma, rng.uniform(0.7, 1.8))
        limit = between(rng, 0.5, 3) * (luma[0] - luma[1]).std() + 1e-6
        luma = luma - rng.uniform(0.2, 0.9) * limit * np.tanh(detail / limit)
    luma = blurred(luma, rng.uniform(0.2, 1))
    luma += rng.choice([0, rng.uniform(0, 0.7)]) * (blurred(luma, rng.uniform(1, 2.5)) - luma)
    luma += rng.uniform(0, 1.5) * (luma - blurred(luma, rng.uniform(0.7, 1.5)))
    if len(clean) == 1:
        return Exposure(luma)
    return Exposure(luma + rng.uniform(0.8, 1.8) * blurred(chroma, between(rng, 0.4, 3.5)))


def filtered_photons(rng, clean, level):
    """Whose picture may have been sharpened again, or blurred along with them."""
    peak = between(rng, 5, 600)
    noise = rng.poisson(clean * peak, (REPEATS, *clean.shape)) / peak - clean
    gain = _transfer(rng, clean.shape)
    gain = gain / gain[0, 0]
    shown = _filtered(clean, gain) if rng.random() < 0.4 else clean
    return Exposure(shown + _filtered(np.float32(noise), gain), signal_dependent=True)


def blotchy(rng, clean, level):
    """Noise reduction and fixed patterns leave a spectrum that is still rising at 16 pixels."""
    radius = np.abs(_frequencies(clean.shape))
    gain = (1 + (radius / between(rng, 0.02, 0.15)) ** 2) ** -rng.uniform(0.1, 0.5)
    gain *= np.exp(-((radius / rng.uniform(0.25, 0.6)) ** rng.uniform(2, 5)))
    noise = _filtered(_normal(rng, clean), gain)
    if len(clean) > 1:
        luma = noise.mean(axis=1, keepdims=True)
        noise = luma + rng.uniform(0.5, 1.3) * blurred(noise - luma, between(rng, 0.5, 2.5))
    growth = rng.choice([0, rng.uniform(0.1, 0.5)])
    noise *= ((clean + 0.03) / (clean.mean() + 0.03)) ** growth / noise.std()
    level = between(rng, 0.004, 0.07)
    return Exposure(clean + level * noise, even=not growth, signal_dependent=growth > 0)


def events(rng, clean, level):
    """A counting detector at a low rate, which may register only one event in a pixel."""
    rate = clean + between(rng, 0.02, 3) * (clean.mean() + 0.01)
    rate *= between(rng, 0.01, 0.4) / rate.mean()
    counts = np.minimum(rng.poisson(rate, (REPEATS, *clean.shape)), rng.choice([1, 1, 9]))
    return Exposure(np.float32(counts) / 9, signal_dependent=True, step=1 / 9)


def coarsely_rounded(rng, clean, level):
    """Noise that is rounded to a few levels. It looks like dither, but its errors do not cancel."""
    step = 1 / int(between(rng, 4, 32))
    noisy = clean + between(rng, 0.2, 1.5) * step * _grain(rng, clean, 0.15)
    return Exposure(np.rint(noisy / step) * step, even=True)


def loud(rng, clean, level):
    """Skewed noise that fills much of the range and is clipped, so that it looks like a code."""
    looks = between(rng, 1, 30)
    grain = np.log(rng.standard_gamma(looks, (REPEATS, *clean.shape), np.float32) + 1e-3)
    grain = (grain - grain.mean()) * rng.choice([1, 1, -1])
    correlated = _filtered(grain, _transfer(rng, clean.shape))
    grain = grain / grain.std() + between(rng, 0.05, 3) * correlated / correlated.std()
    dimmed = rng.uniform(0.3, 1) * clean + rng.uniform(0, 0.25)
    noisy = dimmed + between(rng, 0.06, 0.3) * grain / grain.std()
    return Exposure(noisy.clip(0, 1))


def printed(rng, clean, level):
    """No noise, but two values: dithered, screened, or cut at a threshold and speckled."""
    tone = clean[0] ** between(rng, 0.3, 4)
    match rng.integers(4):
        case 0:
            bits = np.asarray(Image.fromarray(np.uint8(255 * tone.clip(0, 1))).convert("1"))
        case 1:
            side = rng.choice([2, 4, 8])
            y, x = np.indices(tone.shape) % side
            bits = tone > (rng.permutation(side * side)[side * y + x] + 0.5) / side**2
        case _:
            bits = tone > np.quantile(tone, rng.uniform(0.1, 0.9))
            bits ^= bits.any() & (rng.random(tone.shape) < between(rng, 1e-4, 0.06))
    return none(rng, np.float32(bits ^ rng.choice([False, True]))[None], level)


def enlarged(rng, clean, level):
    """Enlarged so far that the noise is all but gone from the finer half of a cell's spectrum."""
    source = rng.choice([none, white, white, white])
    repeats = source(rng, clean, max(level, 0.01)).repeats
    return Exposure(_zoomed(rng, repeats, rng.uniform(2.3, 4.8)), even=True)


def rendered(rng, clean, level):
    """Path tracing: linear light, whose channels share their paths and so their noise."""
    light = clean ** rng.uniform(1, 2.2) + between(rng, 0.003, 0.05)
    if rng.random() < 0.25:  # a lamp in view
        top, left = rng.integers(clean.shape[1], size=2)
        side = round(between(rng, 2, 24))
        light[:, top : top + side, left : left + side] *= between(rng, 10, 1e4)
    paths = between(rng, 4, 400)
    grain = rng.standard_gamma(paths, (REPEATS, 1, *clean.shape[1:]), np.float32) / paths
    tint = rng.choice([0, 0, rng.uniform(0, 0.5)]) * _normal(rng, clean) / paths**0.5
    return Exposure(light * (grain + tint), signal_dependent=True)
