"""Deblurring with a known point spread function (PSF).

The data are S K x plus noise, for the sharp picture x. K convolves with the PSF, on a grid that has
a margin around the picture (borders.py). S drops that margin, and weighs each pixel by its noise.
`forward` puts a *block*, an image or a tile of it as floats, on that grid for the solver, and
`inverse` crops the result. Clipped highlights (glare.py) and photon counts (photon_counts.py) need
further care.

*Stored* values are in the file's own type and units. *Hidden* pixels are masked or not numbers. A
*page* is a 2-D image, and a *group* is the channels that are solved together, such as R, G and B.
"""

import math
from collections.abc import Sequence
from dataclasses import field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats, Mask
from tl1cli.core.operators import Blur, Operator, Selection
from tl1cli.degradations.borders import inside_margin, with_margin, wraps_around
from tl1cli.degradations.detail import faintest_noise
from tl1cli.degradations.glare import BoundedSelection, find_glare
from tl1cli.degradations.lossy import CONTEXT, Adaptation, ChannelGroup, Lossy
from tl1cli.degradations.photon_counts import could_be_counts, with_given_total
from tl1cli.degradations.psf import check_fits, extent_of
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block
from tl1cli.pixels.clipping import Clipping
from tl1cli.pixels.colour import to_channels, to_luma_chroma
from tl1cli.pixels.footprint import WHOLE_AXIS, Footprint
from tl1cli.pixels.stored import Pixels
from tl1cli.settings import Boundary, Settings
from tl1cli.stages.fill import FillHoles
from tl1cli.tuning.holdout import Validation, hold_out

_VOLUME_TILE_SIZE = 2  # in multiples of a page's tile, which gives 128^3 voxels
# A periodic blur is solved in one piece. So it is sought only in an image no larger than a tile.
_MAX_WRAPPING_PIXELS = 1024**2
_MAX_WRAPPING_VOXELS = 128**3
# Relative. It exceeds float32's rounding on the way to luma and chroma and back.
_CLIPPING_TOLERANCE = 4e-6


@frozen(eq=False)
class Blurring(Lossy):
    """A known blur. Its noise is always removed with it, since deblurring would amplify that."""

    psfs: Sequence[Floats]
    """From `psf.prepare`: one for all channels, or one for each if they differ."""
    boundary: Boundary | None = None
    """"periodic" if the blur wrapped around, and so needs no margin. None lets the edges tell."""
    clipping_level: float | None = None
    """The stored value at which the sensor clipped its highlights, if it did."""
    denoise: bool = field(default=True, kw_only=True)

    @classmethod
    def of(cls, psfs: Sequence[Floats], boundary: Boundary | None) -> Self:
        """The blur by these PSFs. If all are equal one is kept, so colour is solved together."""
        Settings(boundary=boundary)  # checks the name
        are_alike = all(np.array_equal(psf, psfs[0]) for psf in psfs)
        return cls(psfs[:1] if are_alike else psfs, boundary)

    @property
    def psf(self) -> Floats:
        """The first channel's PSF. After `adapt`, each group of channels has only one."""
        return self.psfs[0]

    @property
    def footprint(self) -> Footprint:
        """A tile's halo is the PSF's extent plus some context. A periodic blur is not tiled."""
        is_page = self.psf.ndim == 2
        context = CONTEXT if is_page else CONTEXT // 2  # a volume's halo costs far more
        halo = WHOLE_AXIS if self.boundary == "periodic" else max(extent_of(self.psf)) + context
        if is_page:
            return Footprint((0, halo, halo), size=1)
        return Footprint((halo, halo, halo), size=_VOLUME_TILE_SIZE, one_tile_at_a_time=True)

    def adapt(self, pixels: Pixels, groups: list[slice]) -> Adaptation:
        """Gives each group of channels its PSF, and finds clipped highlights and their glare.

        The glare, a very bright lamp with its glow, is hidden from the solver and kept as recorded.
        """
        stack_shape = pixels.values.shape[:-1]  # (Z, Y, X), even for a page
        if self.psf.ndim == 2:
            pixels = pixels.at(0)
        psf_by_group = self._psf_by_group(groups, pixels.values.shape[-1])
        for _, psf in psf_by_group:
            check_fits(psf, pixels.values.shape[:-1])

        clipping_level = _clipping_level(pixels)
        glare = None if clipping_level is None else find_glare(pixels, clipping_level, self.psf)
        if glare is not None:
            pixels = pixels._replace(visible=pixels.visible_samples & ~glare[..., None])

        adapted = []
        for channels, psf in psf_by_group:
            own = replace(self, psfs=[psf], clipping_level=clipping_level)
            why_unchanged = self._why_unchanged(pixels.of_channels(channels))
            adapted.append(ChannelGroup(channels, own, why_unchanged))
        return Adaptation(adapted, kept=None if glare is None else glare.reshape(stack_shape))

    def _psf_by_group(self, groups: list[slice], channel_count: int) -> list[tuple[slice, Floats]]:
        """The groups of channels, each with its PSF. Channels whose PSFs differ are parted."""
        if len(self.psfs) == 1:
            return [(channels, self.psf) for channels in groups]
        if len(self.psfs) != channel_count:
            raise ImageError(f"it has {channel_count} channel(s), but the PSF has {len(self.psfs)}")
        return [(slice(index, index + 1), psf) for index, psf in enumerate(self.psfs)]

    def _why_unchanged(self, pixels: Pixels) -> str | None:
        """The reason to copy these channels, if there is one."""
        values = _visible_values(pixels)
        if not values.size or values.min() == values.max():
            return "it is blank"
        return None if self.denoise else "--strength is 0"  # nothing else turns denoising off

    def given_noise(self, whole: Block, noise: NoiseModel) -> Self:
        """A copy that knows whether the blur wrapped around, and whether the data are counts."""
        # The noise's standard deviation in grey, or in luma and each plane of chroma.
        sigmas = np.maximum(noise.levels, faintest_noise(whole)).tolist()
        is_volume = len(whole.shape) == 3

        boundary = self.boundary
        max_size = _MAX_WRAPPING_VOXELS if is_volume else _MAX_WRAPPING_PIXELS
        if boundary is None and math.prod(whole.shape) <= max_size:
            without_holes = FillHoles().forward(whole)
            luma = to_luma_chroma(without_holes.channels)[0]
            if wraps_around(luma, sigmas[0]):
                boundary = "periodic"

        # A z-stack is taken to hold counts, whatever its noise.
        expects_counts = noise.kind == "poisson" or is_volume
        counts = expects_counts and could_be_counts(whole, max(sigmas))
        return replace(self, boundary=boundary, counts=counts)

    def validation(self, block: Block) -> Validation:
        # The block is a crop, which does not wrap around even if the image does. So this new blur
        # leaves `boundary` unset, and gets a margin.
        return hold_out(Blurring(self.psfs), block)

    def forward(self, block: Block) -> Block:
        """The block on a grid with a margin, whose pixels are unknown and so have a weight of 0."""
        is_periodic = self.boundary == "periodic"
        planes = block.channels if is_periodic else with_margin(block.channels, self.psf.shape)
        grid_shape = planes.shape[1:]
        inside = inside_margin(grid_shape, block.shape)
        weights = np.zeros(grid_shape, planes.dtype)
        weights[inside] = block.weights  # 0 where hidden, and lower where noisier

        sampling = Selection(weights)
        if self.clipping_level is not None:  # clipped pixels are lower bounds, not measurements
            bound_weights = np.zeros_like(weights)
            bound_weights[inside] = weights[inside] * _is_clipped(block, self.clipping_level)
            sampling = BoundedSelection(weights - bound_weights, bound_weights)
        operator = Operator(sampling, Blur(self.psf, grid_shape))
        return replace(block, channels=planes, core=inside, weights=weights, operator=operator)

    def inverse(self, result: Floats, block: Block) -> Floats:
        """The result without the margin."""
        return result[:, *inside_margin(result.shape[1:], block.shape)]

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        """The result in the stored type, with no negative values unless the input had some.

        Counts never have any, and keep each channel's total over its known pixels. That needs the
        whole image, which `block` is here: tiles are cut at a later stage, and joined before this.
        """
        values = block.units.to_stored(result)
        hidden = given.hidden()
        known = np.ones(values.shape[:-1], bool) if hidden is None else ~hidden
        # A file may scale its values, as DICOM does. The light is direction * (stored - zero).
        zero, direction = block.units.zero
        if self.counts:
            for channel in range(values.shape[-1]):
                deblurred = values[..., channel]
                recorded = given.values[..., channel]
                deblurred[known] = with_given_total(deblurred[known], recorded[known], block)
        elif (direction * (given.values[known] - zero) >= 0).all():
            clip_at = np.maximum if direction > 0 else np.minimum
            clip_at(values, zero, out=values)
        return self._rounded(values, block, given)


def _visible_values(pixels: Pixels) -> NDArray[Any]:
    """The stored values of all channels, without the pixels that are masked or not numbers."""
    hidden = pixels.hidden()
    return pixels.values if hidden is None else pixels.values[~hidden]


def _clipping_level(pixels: Pixels) -> float | None:
    """The highest stored value, if it is above 0 and pixels pile up at it; otherwise None."""
    level = Clipping.of(_visible_values(pixels)).high  # infinite if there is no pile
    return level if 0 < level < math.inf else None


def _is_clipped(block: Block, clipping_level: float) -> Mask:
    """Where all the channels of a block of grey, or of luma and chroma, are at this stored level.

    For colour, the channels tested are R, G and B. All must be clipped, since a lower bound on only
    one of them is no bound on luma.
    """
    stored = block.units.to_stored(to_channels(block.channels).copy())  # (..., C)
    threshold = clipping_level - clipping_level * _CLIPPING_TOLERANCE
    return np.asarray((stored > threshold).all(axis=-1))
