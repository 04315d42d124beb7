"""One example to fit on: a picture, exposed and stored, as features with their true answers."""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image

from fitting import simulator
from fitting.odds import IN_COLOUR, ODDS
from fitting.pictures import SIDE, between, blurred, smooth_field
from tl1cli.core.dct import dct_basis
from tl1cli.noise import features
from tl1cli.pixels.colour import to_luma_chroma

_BASIS = np.kron(dct_basis(8), dct_basis(8)).T
_PHOTOGRAPHS_GRAIN = 0.003  # noise that the clean ones may have of their own
_FAINTEST_FREQUENCY = 0.03  # as a share of the level


class Example(NamedTuple):
    """Levels are in units of `Norms.level`."""

    cells: np.ndarray
    blocks: np.ndarray
    live: np.ndarray
    levels: np.ndarray
    floor: np.ndarray
    """Levels below this are all the same: none."""
    spectra: np.ndarray
    traits: np.ndarray


def draw_example(rng, picture, side, *, has_inset=False):
    """None if nothing in it could show noise."""
    odds = ODDS[picture.kind]
    source = rng.choice(list(odds), p=np.divide([*odds.values()], sum(odds.values())))
    in_colour = rng.random() < (0.8 if source is simulator.camera else IN_COLOUR[picture.kind])
    clean = _crop(rng, picture, side + 8, in_colour)
    is_real = picture.kind == "photograph"
    level = between(rng, 0.006 if is_real or rng.random() < 0.7 else 0.0006, 0.25)
    if picture.kind == "scene" and source is simulator.white and rng.random() < 0.25:
        level = between(rng, 0.002, 0.015)  # as in a good photograph
    exposure = source(rng, clean, level)
    repeats = exposure.repeats.astype(np.float32)
    stored, step, is_jpeg = _stored(rng, repeats, exposure, source, picture.kind)
    shift = rng.integers(8, size=2) * (rng.random() < 0.3)  # off JPEG's grid
    window = np.s_[..., shift[0] : shift[0] + side, shift[1] : shift[1] + side]
    repeats, stored = repeats[window], stored[window]
    shown, counted = _defaced(rng, stored[0], step) if has_inset else _framed(rng, stored[0])

    planes = to_luma_chroma(shown)[:, None]
    low, high = np.fmin.reduce(planes[0], None), np.fmax.reduce(planes[0], None)
    if not high > low:
        return None
    cells = features.measure_cells(planes, low, high)
    if not cells.live.any():
        return None
    norms = features.Norms.of(cells)
    unit = norms.level * (high - low)
    floor = max(0.3 * step, _PHOTOGRAPHS_GRAIN * is_real, 0.01 * unit, 1e-4)
    levels, spectra, survival = _truth(repeats, stored if is_jpeg else None, counted, cells, floor)
    typical = np.sqrt(np.mean(levels[cells.live] ** 2))
    if exposure.even:
        levels[:] = typical
    levels *= min(2.5 * survival, 1)  # noise that compression has all but removed is none
    is_even = exposure.even or _spread_of(levels, cells.live) < 0.09
    traits = (
        typical * min(2.5 * survival, 1) > floor,
        np.std(spectra[0, 0].reshape(4, 2, 4, 2).mean(axis=(1, 3))) < 0.035 + 4 / side,
        is_even,
        exposure.signal_dependent and (not is_even or exposure.step > 0),
        exposure.rician,
    )
    return Example(
        *(each.astype(np.float16) for each in features.describe(cells, norms)),
        cells.live,
        (levels / unit).astype(np.float32),
        np.float32(floor / unit),
        spectra.astype(np.float16),
        np.float32(traits),
    )


def _crop(rng, picture, side, in_colour):
    top, left = rng.integers(SIDE - side + 1, size=2)
    pixels = picture.pixels[rng.permutation(3), top : top + side, left : left + side]
    pixels = pixels if in_colour else pixels[:1]
    pixels = pixels.swapaxes(1, 2) if rng.random() < 0.5 else pixels
    if rng.random() < 0.5:
        pixels = pixels ** between(rng, 0.6, 1.8)
    if rng.random() < 0.25:  # faint, on a pedestal
        pixels = pixels * between(rng, 0.03, 1) + rng.uniform(0, 0.3)
    return np.ascontiguousarray(pixels)


def _stored(rng, repeats, exposure, source, kind):
    """Two of the repeats as a file would hold them, their grey level, and whether in JPEG."""
    stored = repeats[:2]
    is_photo = kind in ("scene", "photograph", "drawing", "code", "tiny_type")
    is_shot = source is simulator.camera or (source is simulator.blotchy and len(stored[0]) > 1)
    if rng.random() < (0.7 if is_shot else 0.16 if is_photo else 0.03):
        quality = 100 - int(
            rng.choice([between(rng, 2, 30), rng.uniform(10, 35 if is_shot else 65)])
        )
        how = quality, int(rng.integers(3))
        return np.stack([_compressed(each, *how) for each in stored]), 1 / 255, True
    if exposure.step:
        return np.minimum(stored, rng.choice([np.inf, np.inf, max(1, 3 * exposure.step)])), 0, False
    if rng.random() < 0.55:
        stored = stored.clip(rng.choice([0, 0, 0, 0.1]), rng.choice([1, 1, 1, 0.7]))
    step = float(rng.choice([0, 0, 1 / 255, 1 / 255, between(rng, 1 / 4000, 1 / 40)]))
    if step:
        stored = np.rint(stored / step) * step
    if rng.random() < 0.04:  # hot pixels
        hot = rng.random(stored.shape[2:]) < between(rng, 1e-4, 3e-3)
        stored = stored + hot * between(rng, 0.2, 30)
    return stored, step, False


def _compressed(pixels, quality, subsampling):
    """(C, h, w) from 0 to 1, through JPEG."""
    stream, levels = io.BytesIO(), np.rint(255 * pixels.clip(0, 1)).astype(np.uint8)
    image = Image.fromarray(np.moveaxis(levels, 0, -1) if len(levels) > 1 else levels[0])
    image.save(stream, "jpeg", quality=quality, subsampling=subsampling)
    return np.moveaxis(np.atleast_3d(Image.open(stream)), -1, 0) / np.float32(255)


def _framed(rng, pixels):
    """With a flat border, a clean inset or a mask; and the pixels that still hold noise."""
    shape = pixels.shape[1:]
    y, x = np.indices(shape) / shape[0]
    value = rng.choice([pixels.min(), pixels.max(), 0, rng.random(), np.nan])
    match rng.integers(22):
        case 0:
            covered = np.hypot(y - 0.5, x - 0.5) > rng.uniform(0.25, 0.65)
        case 1:
            covered = (y < rng.uniform(0, 0.6)) | (x > rng.uniform(0.5, 1))
        case 2:
            covered = smooth_field(rng, shape, between(rng, 10, 100)) > rng.uniform(-0.5, 1)
        case 3:  # dead lines or pixels
            lines = np.indices(shape)[rng.integers(2)] % rng.integers(4, 20) == 0
            covered = lines if rng.random() < 0.5 else rng.random(shape) < between(rng, 0.01, 0.4)
            value = np.nan
        case _:
            covered = np.zeros(shape, bool)
    return np.where(covered, value, pixels).astype(np.float32), ~covered


def _defaced(rng, pixels, step):
    """With a part blurred until it has no noise, as a face is; and the pixels that are left."""
    field = smooth_field(rng, pixels.shape[1:], between(rng, 0.3, 1) * pixels.shape[1])
    covered = field > np.quantile(field, 1 - between(rng, 0.02, 0.3))
    smooth = blurred(pixels, between(rng, 2, 10))
    smooth = np.rint(smooth / step) * step if step else smooth
    return np.where(covered, smooth, pixels).astype(np.float32), ~covered


def _truth(repeats, compressed, counted, cells, floor):
    """Each cell's level; the log spectra; and the share of the level that survived compression."""
    planes = to_luma_chroma(repeats.swapaxes(0, 1))
    counted = features.cut(np.float32(counted)[None])
    variance = features.cut(planes[0].var(axis=0, ddof=1)[None])
    weights = counted + 1e-3
    levels = np.sqrt((variance * weights).sum(-1) / weights.sum(-1))

    def power(planes):
        noise = features.cut((planes[:, :1] - planes[:, 1:2]) / np.float32(2**0.5))[:, cells.live]
        each = np.square(noise / (levels[cells.live, None] + floor / 10) @ _BASIS).mean(axis=1)
        return np.stack([each[0], each[-2:].mean(axis=0)])

    before = power(planes)
    after = before if compressed is None else power(to_luma_chroma(compressed.swapaxes(0, 1)))
    spectra = np.stack([before, after]) / (before[0].mean() + 1e-12)
    survival = 1 if compressed is None else np.sqrt(spectra[1, 0].mean())
    return levels, np.log(spectra + _FAINTEST_FREQUENCY**2) / 2, survival


def _spread_of(levels, live):
    """Of the blocks' log levels."""
    return np.log(np.square(levels).mean(axis=-1)[live.any(axis=-1)] + 1e-20).std() / 2
