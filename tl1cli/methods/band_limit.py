"""The last step for photon noise: a slight blur, where that lowers the estimated error.

Optics pass no detail beyond some frequency, so what a method leaves there is noise, or its own
staircases. A blur then lets the method smooth less. Its width, which is 0 for sharp edges, and
that smoothing are chosen together, by the error in the intensities themselves.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from tl1cli.core.penalties import Floats
from tl1cli.methods import gradient
from tl1cli.methods.mosaic import Pieces
from tl1cli.methods.patch import PatchFilter
from tl1cli.methods.recipe import Recipe, weights_of
from tl1cli.methods.risk import FEWEST_PIXELS, NUDGE, random_signs
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.blur import gaussian
from tl1cli.pixels.planes import to_channels
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings

_Item = TypeVar("_Item")

_WIDTHS = (0, 0.45, 0.6, 0.8, 1.05, 1.4, 1.8, 2.3)
_SMOOTHING = (1, 0.7, 0.45, 0.2)


def applies(noise: NoiseModel, settings: Settings) -> bool:
    """The estimate needs uncorrelated noise, and a given mu asks for that model's own result."""
    return noise.kind == "poisson" and noise.spectrum is None and settings.mu is None


def best_of(candidates: Sequence[Recipe], sample: Sample, noise: NoiseModel) -> Recipe:
    pieces = Pieces.of(sample, side=64, count=20, seam=4)
    if pieces.counted.sum() < FEWEST_PIXELS:
        return candidates[0]
    noisy, offset = pieces.channels, sample.offset
    # Slightly correlated noise is stronger at the frequencies that a blur has to remove.
    tilt = float(np.mean(np.square(noise.levels))) / noise.sigma**2
    deviation = np.sqrt(tilt * noise.variance(noisy, offset))
    signs = _like_the_noise(noisy.shape, noise)
    nudged = noisy + NUDGE * deviation * signs
    probe = 2 / NUDGE * deviation * signs

    def tried(recipe: Recipe) -> tuple[float, Recipe]:
        denoise = _denoiser(recipe, noise)
        first, second = (
            noise.restore(denoise(noise.stabilise(each, offset)), each, offset)
            for each in (noisy, nudged)
        )

        def risk(width: float) -> float:
            removed, response = gaussian(first, width) - noisy, gaussian(second - first, width)
            terms = removed * removed + probe * response
            return float(np.sum(terms * pieces.counted, dtype=np.float64))

        least, width = _first_minimum((risk(width), width) for width in _WIDTHS)
        return least, replace(recipe, blur=width)

    results = [_first_minimum(map(tried, _variants(recipe))) for recipe in candidates]
    return min(results, key=lambda result: result[0])[1]


def _like_the_noise(shape: tuple[int, ...], noise: NoiseModel) -> Floats:
    """Random values of size 1, which the channels share as far as they share their noise."""
    shares = np.array(noise.levels, np.float32) / noise.sigma
    values = to_channels(np.einsum("c,c...->c...", shares, random_signs(shape)))
    return np.stack([channel / (channel.std() or 1) for channel in values])


def _variants(recipe: Recipe) -> Iterator[Recipe]:
    for share in _SMOOTHING if recipe.planes else (1,):
        yield replace(recipe, planes=gradient.strengthened(recipe.planes, share))


def _denoiser(recipe: Recipe, noise: NoiseModel) -> Callable[[Floats], Floats]:
    if recipe.planes:
        return gradient.in_step(recipe.planes, weights_of(recipe.link))
    return PatchFilter(replace(recipe.settings, strength=1, effort="normal"), noise, recipe.link)


def _first_minimum(scored: Iterator[tuple[float, _Item]]) -> tuple[float, _Item]:
    best = next(scored)
    for each in scored:
        if each[0] >= best[0]:
            break
        best = each
    return best
