"""PSNR and SSIM of an image against its reference, both on the [0, 1] scale.

    PSNR = -10 log10(mean((x - y)**2))

           (2 mean_x mean_y + c1) (2 cov_xy + c2)
    SSIM = --------------------------------------------------
           (mean_x**2 + mean_y**2 + c1) (var_x + var_y + c2)

SSIM follows Wang et al. (2004). Its means, variances and covariance are weighted over a small
window, with c1 = K1**2 and c2 = K2**2, and it is averaged over all places of that window.

Both scores are summed block by block, so memory stays small at any image size.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tl1cli.errors import ImageError, UsageError
from tl1cli.pixels.colour import bt601_luma
from tl1cli.pixels.scale import Scale, channels_last

DataRange = float | tuple[float | None, float | None] | None
"""The full scale of both arrays, or a pair for (image, reference). None is the type's own."""

# The sides of the blocks, in pixels. They affect only speed, memory and rounding.
_PSNR_BLOCK_SIDE = 256
_SSIM_BLOCK_SIDE = 64
_MAX_GUESSED_CHANNELS = 4  # RGBA. A longer last axis of a 3-D array is taken for the width.


class _SsimWindow(NamedTuple):
    """A separable window, and the constants that keep SSIM's denominators from vanishing."""

    weights: NDArray[np.float64]
    """The weights along one axis, not yet normalised."""
    k1: float
    k2: float


_SSIM_WINDOWS = {
    # That of Wang et al.: 11 pixels of a Gaussian with a standard deviation of 1.5.
    "gaussian": _SsimWindow(np.exp(-0.5 * (np.arange(-5, 6) / 1.5) ** 2), k1=0.01, k2=0.03),
    # This comes close to the values that the TL1 paper prints, which the standard one does not.
    "flat8": _SsimWindow(np.ones(8), k1=0.05, k2=0.05),
}


def psnr(
    image: ArrayLike,
    reference: ArrayLike,
    *,
    data_range: DataRange = None,
    channel_axis: int | None = None,
    luma: bool = False,
    volume: bool = False,
) -> float:
    """Peak signal-to-noise ratio in dB, -10 log10(mean squared error); infinite if identical.

    Each array is mapped to [0, 1] by its own type, so bit depths may differ. `data_range`
    overrides the full scale of both, or of each as a pair. Pixels that are NaN or infinite in
    both are left out. `luma` compares RGB images by their full-range BT.601 luma, unrounded.
    On the 16-235 Y of published tables, the PSNR is higher by 20 log10(255/219) = 1.32 dB.
    `volume` says that the first axis, other than the channels, counts pages.
    """
    # The mean error is the same whatever the axes mean, so the caller need not name them.
    shape = np.shape(image)
    if channel_axis is None and _seems_to_end_in_channels(shape, luma, volume):
        channel_axis = -1
    spatial_axes = len(shape) if channel_axis is None else len(shape) - 1
    is_volume = volume or spatial_axes == 3
    pair = _ImagePair(image, reference, data_range, channel_axis, luma, is_volume)

    squared_error = 0.0
    count = 0
    for x, y, is_known in pair.blocks(_PSNR_BLOCK_SIDE, overlap=0):
        squared_error += float(np.square(x - y).sum())
        count += int(is_known.sum())
    if count == 0:
        raise ImageError("the images have no finite pixel to compare")
    if squared_error == 0:
        return math.inf
    return -10 * math.log10(squared_error / count)


def ssim(
    image: ArrayLike,
    reference: ArrayLike,
    *,
    data_range: DataRange = None,
    channel_axis: int | None = None,
    luma: bool = False,
    window: Literal["gaussian", "flat8"] = "gaussian",
    volume: bool = False,
) -> float:
    """Structural similarity (Wang et al. 2004), averaged over whole windows and over channels.

    "gaussian" is the standard 11x11 window with sigma 1.5, K1 = 0.01 and K2 = 0.03. "flat8" is
    a flat 8x8 window with K1 = K2 = 0.05. The windows of a `volume` lie within its pages. The
    other options are those of `psnr`.
    """
    if window not in _SSIM_WINDOWS:
        raise UsageError(f"the SSIM window must be {' or '.join(_SSIM_WINDOWS)}, not {window!r}")
    weights, k1, k2 = _SSIM_WINDOWS[window]
    size = len(weights)
    if np.ndim(image) == 3 and channel_axis is None and not volume:
        raise ImageError(
            f"an array of shape {np.shape(image)} needs channel_axis (such as channel_axis=-1) "
            "or volume=True"
        )
    pair = _ImagePair(image, reference, data_range, channel_axis, luma, volume)
    if min(pair.height, pair.width) < size:
        raise ImageError(
            f"the image ({pair.width}x{pair.height}) is smaller than "
            f"the {size}x{size} window of SSIM"
        )

    local_mean = _LocalMean(weights, _SSIM_BLOCK_SIDE)
    total = 0.0
    count = 0
    # With this overlap, each place of the window lies whole in exactly one block.
    for x, y, is_known in pair.blocks(_SSIM_BLOCK_SIDE, overlap=size - 1):
        scores = _ssim_map(x, y, local_mean, c1=k1 * k1, c2=k2 * k2)
        if not is_known.all():
            is_fully_known = local_mean(~is_known) == 0
            scores = scores[is_fully_known]
        total += float(scores.sum())
        count += scores.size
    if count == 0:
        raise ImageError(f"no {size}x{size} window of SSIM is free of NaN pixels")
    return total / count


def _seems_to_end_in_channels(shape: tuple[int, ...], luma: bool, volume: bool) -> bool:
    """Whether the last axis of an array is best read as channels, when none was named as such."""
    spatial_axes = 3 if volume else 2
    if len(shape) <= spatial_axes:
        return False
    return luma or len(shape) > 3 or shape[-1] <= _MAX_GUESSED_CHANNELS


class _LocalMean:
    """The weighted mean in a separable window, at each place where it lies whole in a block.

    It is computed as B @ block @ B.T, where row i of the band matrix B holds the normalised weights
    from column i on. That is several times faster than a convolution.
    """

    def __init__(self, weights: NDArray[np.float64], max_places: int) -> None:
        """`max_places` is the most places that the window can have along an axis of a block."""
        self._size = len(weights)
        normalised = weights / weights.sum()
        rows = [np.pad(normalised, (place, max_places - 1 - place)) for place in range(max_places)]
        self._band = np.array(rows)

    def __call__(self, block: NDArray[Any]) -> NDArray[Any]:
        """The (C, h - size + 1, w - size + 1) means of a (C, h, w) block."""
        height, width = block.shape[-2:]
        down = self._band[: height - self._size + 1, :height]
        across = self._band[: width - self._size + 1, :width]
        return np.asarray(down @ block @ across.T)


def _ssim_map(
    x: NDArray[Any], y: NDArray[Any], local_mean: _LocalMean, c1: float, c2: float
) -> NDArray[Any]:
    """The SSIM of two (C, h, w) blocks at each place of the window, by the formula at the top.

    Each factor of the denominator is computed as that of the numerator plus a term in x - y, so
    that identical images give exactly 1:

        mean_x**2 + mean_y**2 = 2 mean_x mean_y + (mean_x - mean_y)**2
        var_x + var_y = 2 cov_xy + var(x - y)
    """
    mean_x = local_mean(x)
    mean_y = local_mean(y)
    product_of_means = mean_x * mean_y
    covariance = local_mean(x * y) - product_of_means
    squared_mean_difference = np.square(mean_x - mean_y)
    difference_variance = local_mean(np.square(x - y)) - squared_mean_difference

    luminance = 2 * product_of_means + c1
    structure = 2 * covariance + c2
    denominator = (luminance + squared_mean_difference) * (structure + difference_variance)
    return np.asarray(luminance * structure / denominator)


class _BlockPair(NamedTuple):
    """The same (C, h, w) block of an image and of its reference, on the [0, 1] scale."""

    image: NDArray[Any]
    reference: NDArray[Any]
    is_known: NDArray[np.bool_]
    """False where the two were NaN or infinite. Both are set to 0 there."""


class _ImagePair:
    """An image or a volume, and a reference of the same shape, to be read block by block.

    The arguments are those of `psnr`.
    """

    def __init__(
        self,
        image: ArrayLike,
        reference: ArrayLike,
        data_range: DataRange,
        channel_axis: int | None,
        luma: bool,
        volume: bool,
    ) -> None:
        self._image = _as_pages(image, channel_axis, volume)
        self._reference = _as_pages(reference, channel_axis, volume)
        if self._image.shape != self._reference.shape:
            raise ImageError(
                f"the image is {_shape_in_words(self._image, volume)}, "
                f"but the reference is {_shape_in_words(self._reference, volume)}"
            )
        self._page_count, self.height, self.width, channels = self._image.shape
        if luma and channels not in (1, 3):
            raise ImageError(f"luma needs a grey or RGB image, not one with {channels} channels")
        self._converts_to_luma = luma and channels == 3
        ranges = data_range if isinstance(data_range, tuple) else (data_range, data_range)
        image_range, reference_range = ranges
        self._image_scale = Scale.of(self._image, image_range)
        self._reference_scale = Scale.of(self._reference, reference_range)

    def blocks(self, step: int, overlap: int) -> Iterator[_BlockPair]:
        """Yields blocks that cover every page, with sides of up to step + overlap pixels.

        One starts every `step` pixels, as long as more than `overlap` pixels remain.
        """
        side = step + overlap
        tops = range(0, self.height - overlap, step)
        lefts = range(0, self.width - overlap, step)
        for page, top, left in product(range(self._page_count), tops, lefts):
            region = np.s_[page, top : top + side, left : left + side]
            x = self._as_unit_planes(self._image[region], self._image_scale)
            y = self._as_unit_planes(self._reference[region], self._reference_scale)
            is_known = np.isfinite(x)
            if (is_known != np.isfinite(y)).any():
                raise ImageError("the image and its reference have NaN in different places")
            if not is_known.all():
                x[~is_known] = 0
                y[~is_known] = 0
            yield _BlockPair(x, y, is_known)

    def _as_unit_planes(self, stored: NDArray[Any], scale: Scale) -> NDArray[Any]:
        """(h, w, C) stored values as new (C, h, w) floats on [0, 1], or as (1, h, w) luma."""
        unit = scale.to_unit(stored)
        if self._converts_to_luma:
            return bt601_luma(unit)[None]
        return np.ascontiguousarray(np.moveaxis(unit, 2, 0))


def _as_pages(image: ArrayLike, channel_axis: int | None, volume: bool) -> NDArray[Any]:
    """A (pages, Y, X, C) view of an image or of a volume."""
    if volume:
        return channels_last(np.asarray(image), channel_axis, axes=3)
    return channels_last(np.asarray(image), channel_axis, axes=2)[None]


def _shape_in_words(pages: NDArray[Any], volume: bool) -> str:
    """The shape of a (pages, Y, X, C) array for a message, such as "640x480 with 3 channel(s)"."""
    depth, height, width, channels = pages.shape
    size = f"{width}x{height}x{depth}" if volume else f"{width}x{height}"
    return f"{size} with {channels} channel(s)"
