"""Which of an image's stored numbers are measurements, and how they form the picture to solve.

A view stands between the stored image and all that reads it, so that the sample and the tiles see
the same pixels. It hides constant fill, splits a mosaic of filters into planes, and removes
stripes. Each of those steps is applied to a box of pixels when that box is read.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from tl1cli.core.arrays import Mask
from tl1cli.engine.image import Image
from tl1cli.engine.sampler import Window
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.pixels.mosaic_detection import find_mosaic
from tl1cli.pixels.mosaics import BAYER, Mosaic, to_mosaic, to_planes
from tl1cli.pixels.no_data import NoData, find_fills, hide
from tl1cli.pixels.regions import Region, lengths, scaled, within
from tl1cli.pixels.stored import Pixels
from tl1cli.settings import Settings

if TYPE_CHECKING:
    from tl1cli.engine.destriping import Destriper

_FOUND_MOSAIC = "looks like {}, and is solved as {} planes; --bayer none says it is not"
_IGNORED_MOSAIC = "is {}, whose sites the given model mixes; add --bayer"


@frozen(eq=False)
class View:
    """The steps from the stored image to the one that is solved, in the order of these fields."""

    kept: Mask | None = None
    """(Z, Y, X): pixels that a restoration must leave as they are. They are hidden."""
    no_data: tuple[NoData, ...] = ()
    """Values that are fill and no measurements. Their pixels are hidden."""
    mosaic: Mosaic | None = None
    """The sensor's mosaic of filters. Each site, or place in its cell, becomes a channel."""
    destriper: "Destriper | None" = None
    """The stripes to remove."""
    copied: tuple[int, ...] = ()
    """Those of the view's channels that --channels leaves out. They keep their stripes too."""
    warnings: tuple[str, ...] = ()
    """What the user should be told about these steps."""

    @classmethod
    def fit(
        cls, image: Image, settings: Settings, windows: Sequence[Window], *, seeks_fill: bool = True
    ) -> "View":
        """The view with the image's fill and mosaic. `with_destriper` adds the stripes.

        The settings decide first, and then the file's header. What both leave open is sought in
        the windows, which are a sample of the image. There are no windows if the stored pixels are
        to be solved as they are, as when the user gives all of a model's parameters. Only the
        settings can then ask for a fill or a mosaic.
        """
        pixels = [window.pixels for window in windows]
        no_data = _no_data_values(image, settings, pixels if seeks_fill else ())
        without_mosaic = cls(no_data=no_data)
        if settings.bayer == "none":
            return without_mosaic

        has_one_channel = image.shape[-1] == 1
        if settings.bayer and not has_one_channel:
            raise ImageError(f"a Bayer mosaic has one channel, not {image.shape[-1]}")
        if settings.bayer or (image.mosaic and windows):
            named = image.mosaic or BAYER  # a header knows the period, which --bayer does not say
            has_every_site = min(image.extent[1:]) >= named.period
            return cls(no_data=no_data, mosaic=named) if has_every_site else without_mosaic
        if image.mosaic and settings.mu:
            return cls(no_data=no_data, warnings=(_IGNORED_MOSAIC.format(image.mosaic.name),))
        if not (windows and has_one_channel):
            return without_mosaic

        without_fill = [hide(window_pixels, no_data) for window_pixels in pixels]
        found = find_mosaic(without_fill, [window.origin for window in windows])
        if found is None:
            return without_mosaic
        warning = _FOUND_MOSAIC.format(found.name, found.period**2)
        return cls(no_data=no_data, mosaic=found, warnings=(warning,))

    @property
    def period(self) -> int:
        """How many of the image's rows or columns one of the view's stands for."""
        return self.mosaic.period if self.mosaic else 1

    def with_destriper(
        self, image: Image, settings: Settings, shared: "View | None" = None
    ) -> "View":
        """This view with a step that removes the image's stripes, if the settings ask for that.

        `shared` is the view of the stack that the image is a page of. Its stripes are reused if
        they were fitted to pages of the same shape. Otherwise stripes are fitted to this image.
        """
        if not settings.destripe:
            return self
        from tl1cli.engine.destriping import Destriper  # most runs start sooner without it

        full_scale = image.full_scale if settings.data_range is None else settings.data_range
        viewed = self.applied_to(replace(image, full_scale=full_scale))
        of_stack = shared.destriper if shared else None
        if of_stack and of_stack.shape == viewed.shape[2:]:
            return replace(self, destriper=of_stack)
        return replace(self, destriper=Destriper.fit(viewed, settings.destripe))

    def applied_to(self, image: Image) -> Image:
        """The image as seen through this view. No pixel is read until a box of it is."""
        viewed = image.without(self.kept)
        if self.no_data:
            viewed = _with_fill_hidden(viewed, self.no_data)
        if self.mosaic:
            viewed = _as_planes(viewed, self.period)
        if not self.destriper:
            return viewed
        destriped = self.destriper.destriped(viewed)
        return _with_channels_restored(destriped, viewed, self.copied)

    def hide(self, pixels: Pixels) -> Pixels:
        """The (Z, Y, X, C) stored pixels, with this view's fill masked."""
        return hide(pixels, self.no_data)

    def covering(self, area: Region) -> Region:
        """The view's rows and columns that hold all of `area`, the image's (rows, columns).

        They differ only for a mosaic, where a pixel of the view is a whole cell of the image.
        """
        period = self.period
        return tuple(slice(span.start // period, math.ceil(span.stop / period)) for span in area)

    def to_stored_layout(self, values: NDArray[Any], area: Region) -> NDArray[Any]:
        """The stored layout of `area`, from the view's (..., Y, X, C) values for `covering(area)`.

        The planes of a mosaic are interleaved into one channel, and cropped to the area. Without a
        mosaic, the values are returned as they are.
        """
        if not self.mosaic:
            return values
        period = self.period
        leading_axes = values.shape[:-3]
        mosaic_pages = to_mosaic(values.reshape(-1, *values.shape[-3:]))
        whole_cells = scaled(self.covering(area), period)
        cropped = mosaic_pages[:, *within(whole_cells, area)]
        return cropped.reshape(*leading_axes, *lengths(area), 1)


def _no_data_values(
    image: Image, settings: Settings, windows: Sequence[Pixels]
) -> tuple[NoData, ...]:
    """The image's no-data values: that of --no-data, or else the fills that the windows show."""
    # The colours of RGB, or the parts of a complex value, share a fill. Bands each have their own.
    is_one_value = image.is_rgb or image.is_complex
    channel_groups = [slice(None)] if is_one_value else image.channel_groups(1)
    if isinstance(settings.no_data, float):
        value = image.stored_value_of(settings.no_data)
        return tuple(NoData(value, channels) for channels in channel_groups)
    if settings.no_data == "none" or not windows:
        return ()

    fills = []
    for channels in channel_groups:
        for fill in find_fills(windows, channels):
            # Dead pixels and dead columns may have the fill's value. They must stay visible if
            # --despeckle or --destripe is to repair them.
            in_patches = fill.in_patches or settings.despeckle
            fills.append(fill._replace(in_patches=in_patches, spares_lines=bool(settings.destripe)))
    return tuple(fills)


def _with_fill_hidden(image: Image, fills: Sequence[NoData]) -> Image:
    """The image with these fills masked in every box that is read."""

    def source(t: int, box: Region) -> Pixels:
        return hide(image.source(t, box), fills)

    return replace(image, source=source)


def _as_planes(mosaic: Image, period: int) -> Image:
    """A one-channel mosaic as an image with a pixel for each cell, and a channel for each site."""
    height, width = mosaic.extent[1:]

    def source(t: int, box: Region) -> Pixels:
        pages, rows, columns = scaled(box, period)
        # The last cells may reach beyond the mosaic. `to_planes` completes them.
        rows = slice(rows.start, min(rows.stop, height))
        columns = slice(columns.start, min(columns.stop, width))
        pixels = mosaic.source(t, (pages, rows, columns))
        return pixels.rearranged(lambda array: to_planes(array[..., 0], period))

    shape = (*mosaic.shape[:2], math.ceil(height / period), math.ceil(width / period), period**2)
    return replace(mosaic, source=source, shape=shape, mosaic=None)


def _with_channels_restored(changed: Image, original: Image, channels: tuple[int, ...]) -> Image:
    """The image `changed`, but with these channels as they are in `original`.

    `changed` must give a new array for every box that is read, since that array is written to.
    """
    if not channels or changed is original:
        return changed

    def source(t: int, box: Region) -> Pixels:
        pixels = changed.source(t, box)
        pixels.values[..., channels] = original.source(t, box).values[..., channels]
        return pixels

    return replace(changed, source=source)
