"""What deblurring, inpainting and enlarging each add to the common pipeline."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.errors import ImageError, UsageError
from tl1cli.methods import tiles
from tl1cli.methods.restoration import psf
from tl1cli.methods.restoration.counts import has_photon_noise, holds_counts, keep_totals
from tl1cli.methods.restoration.degradations import Blurring, Holes, Shrinking
from tl1cli.methods.restoration.group import is_number
from tl1cli.methods.restoration.pipeline import Restoration, enlarged
from tl1cli.methods.solution import Solution
from tl1cli.settings import Boundary, Settings

_SCALES = (2, 3, 4)
_VOLUME_TILE = 128
# How much rougher than the lines beside it a seam may be. Photographs' real edges give 15 or more.
_SEAM = 4
_UNEVEN = 1.4  # from the lowest noise level in a picture to the highest


class Problem(Protocol):
    @property
    def denoise(self) -> bool:
        """Whether noise is to be removed too."""

    def solve(self, work: Restoration) -> Solution:
        """The image is (..., C), in the stored type."""


@dataclass(frozen=True, eq=False)
class Deblur:
    psf: Floats
    """From `psf.prepare`."""
    boundary: Boundary | None = None
    """How the picture was blurred; None lets its edges tell."""
    denoise: ClassVar[bool] = True

    def __post_init__(self) -> None:
        Settings(boundary=self.boundary)  # checks the name

    def solve(self, work: Restoration) -> Solution:
        group, shape = work.group, work.group.planes.shape
        psf.check_fits(self.psf, shape)
        work = _minding_photons(work)
        blurring, boundary = Blurring(self.psf), self.boundary
        side = _VOLUME_TILE if len(shape) == 3 else tiles.TILE_SIDE
        layout = tiles.split(shape, halo=blurring.halo, alignment=1, side=side)
        may_wrap = not boundary and len(layout) == 1
        if boundary == "periodic" or (
            may_wrap and _wraps(work.whole.planes[0], work.noise.levels[0])
        ):
            blurring, layout = replace(blurring, periodic=True), tiles.whole(shape)
        if not work.settings.strength or not group.spread:
            why = "--strength is 0" if group.spread else "it is blank"
            return replace(work.run(blurring, []), image=group.pixels, unchanged=why)

        counts = holds_counts(group, work.noise)
        floor = -group.planes.offset if counts and group.planes.count == 1 else None
        solution = work.run(blurring, layout, floor)
        values, warnings = solution.image, solution.warnings
        if counts:
            warnings += tuple(keep_totals(values, group))
        elif np.min(group.pixels, initial=0, where=group.known[..., None]) >= 0:
            np.maximum(values, 0, out=values)
        image = np.where(group.known[..., None], group.scale.quantise(values), group.pixels)
        return replace(solution, image=image, warnings=warnings)


@dataclass(frozen=True, eq=False)
class Inpaint:
    missing: NDArray[np.bool_] | None
    """None stands for the pixels that are not numbers."""
    denoise: bool = False

    def solve(self, work: Restoration) -> Solution:
        pixels, shape = work.group.pixels, work.group.planes.shape
        wanted = self._wanted(pixels)
        holes = np.asarray(wanted.any(axis=-1))
        visible = ~holes if work.group.visible is None else ~holes & work.group.visible
        work = replace(work, group=replace(work.group, visible=visible))
        if not work.group.known.any():
            raise ImageError("no pixel is known, so there is nothing to fill in from")

        layout = tiles.split(shape, halo=Holes.halo, alignment=1)
        if work.exact:
            layout = [_around(holes, tile) for tile in layout if holes[tile.core].any()]
        else:
            wanted = wanted | work.group.known[..., None]
        solution = work.run(Holes(), layout)
        if not layout:
            solution = replace(solution, unchanged="no pixel is missing")
        return replace(
            solution, image=np.where(wanted, work.group.scale.quantise(solution.image), pixels)
        )

    def _wanted(self, pixels: NDArray[Any]) -> NDArray[np.bool_]:
        if self.missing is None:
            return ~is_number(pixels)
        if self.missing.shape != pixels.shape[:-1]:
            sizes = [" x ".join(map(str, s[::-1])) for s in (self.missing.shape, pixels.shape[:-1])]
            raise ImageError(
                f"the mask of missing pixels is {sizes[0]}, but the image is {sizes[1]}"
            )
        return self.missing[..., None]


@dataclass(frozen=True)
class Upscale:
    scale: int
    denoise: bool = False

    def __post_init__(self) -> None:
        if self.scale not in _SCALES:
            raise UsageError(f"--scale must be 2, 3 or 4, not {self.scale!r}")

    def solve(self, work: Restoration) -> Solution:
        group, scale = work.group, int(self.scale)
        layout = tiles.split(
            group.planes.shape, halo=Shrinking.halo, alignment=1, side=tiles.TILE_SIDE // scale
        )
        solution = work.run(Shrinking(scale), layout)
        image = group.scale.quantise(solution.image)
        if not (numbers := is_number(group.pixels)).all():
            image = np.where(enlarged(numbers, scale), image, enlarged(group.pixels, scale))
        return replace(solution, image=image)


def _minding_photons(work: Restoration) -> Restoration:
    """With photon noise assumed, if the grain suggests it and a fit bears it out."""
    settings = work.settings
    if settings.noise == "auto" and not settings.sigma and has_photon_noise(work.group):
        fitted = replace(work, settings=replace(settings, noise="poisson"))
        if fitted.noise.weights.max() > _UNEVEN * fitted.noise.weights.min():
            return fitted
    return work


def _wraps(plane: Floats, noise: float) -> bool:
    """Whether opposite edges join as smoothly as neighbouring lines, as a simulated blur's do."""
    for axis, length in enumerate(plane.shape):
        steps = np.diff(plane.take([-2, -1, 0, 1], axis, mode="wrap"), axis=axis)
        before, seam, after = np.square(steps).swapaxes(0, axis).reshape(3, -1).mean(axis=1)
        beside = max(before, after)
        if length < 4 or seam > 1.3 * beside + _SEAM * max(beside - 2 * noise**2, 0):
            return False
    return True


def _around(holes: NDArray[np.bool_], tile: tiles.Tile) -> tiles.Tile:
    """The tile, cut down to the holes in it."""
    core, padded = [], []
    for axis, span in enumerate(tile.core):
        lines = np.flatnonzero(holes[tile.core].any(axis=1 - axis)) + span.start
        start, stop = int(lines[0]), int(lines[-1]) + 1
        core.append(slice(start, stop))
        padded.append(slice(max(start - Holes.halo, 0), min(stop + Holes.halo, holes.shape[axis])))
    return tiles.Tile(tuple(core), tuple(padded))
