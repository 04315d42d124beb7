"""Which of an image's stored numbers are measurements, and how they form the picture to solve."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from tl1cli.engine.image import Image
from tl1cli.engine.sampler import Window
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.pixels import mosaics
from tl1cli.pixels.block import Mask, Pixels
from tl1cli.pixels.mosaics import BAYER, Mosaic
from tl1cli.pixels.no_data import NoData, find_fills, hide
from tl1cli.pixels.regions import Region, lengths, within
from tl1cli.settings import Settings

if TYPE_CHECKING:
    from tl1cli.engine.destriping import Destriper

_FOUND_MOSAIC = "looks like {}, and is solved as {} planes; --bayer none says it is not"
_IGNORED_MOSAIC = "is {}, whose sites the given model mixes; add --bayer"


@frozen(eq=False)
class View:
    """The image as it is planned and solved. Each field is one step, in this order."""

    kept: Mask | None = None
    """(Z, Y, X): pixels that a restoration must leave as they are."""
    no_data: tuple[NoData, ...] = ()
    mosaic: Mosaic | None = None
    """Each of its sites becomes a channel."""
    destriper: "Destriper | None" = None
    copied: tuple[int, ...] = ()
    """Those of the view's channels that --channels leaves out. They keep their stripes too."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def fit(
        cls, image: Image, settings: Settings, windows: Sequence[Window], *, seeks_fill: bool = True
    ) -> "View":
        """The view that the settings ask for. What they leave open is sought in the windows."""
        pixels = [window.pixels for window in windows]
        no_data = _no_data(image, settings, pixels if seeks_fill else ())
        has_one_channel = image.shape[-1] == 1
        if settings.bayer == "none":
            return cls(no_data=no_data)
        if settings.bayer and not has_one_channel:
            raise ImageError(f"a Bayer mosaic has one channel, not {image.shape[-1]}")
        if settings.bayer or (image.mosaic and windows):
            named = image.mosaic or BAYER  # a header knows the period, which --bayer does not say
            has_every_site = min(image.extent[1:]) >= named.period
            return cls(no_data=no_data, mosaic=named if has_every_site else None)
        if image.mosaic and settings.mu:
            return cls(no_data=no_data, warnings=(_IGNORED_MOSAIC.format(image.mosaic.name),))
        if not (windows and has_one_channel):
            return cls(no_data=no_data)
        shown = [hide(each, no_data) for each in pixels]
        found = mosaics.find_mosaic(shown, [window.origin for window in windows])
        warnings = (_FOUND_MOSAIC.format(found.name, found.period**2),) if found else ()
        return cls(no_data=no_data, mosaic=found, warnings=warnings)

    @property
    def period(self) -> int:
        """How many of the image's rows or columns one of the view's stands for."""
        return self.mosaic.period if self.mosaic else 1

    def destriping(self, image: Image, settings: Settings, shared: "View | None" = None) -> "View":
        """The view without stripes, if asked. A page takes those of its stack's view, `shared`."""
        if not settings.destripe:
            return self
        from tl1cli.engine.destriping import Destriper

        seen = self.of(replace(image, full_scale=settings.data_range or image.full_scale))
        known = shared.destriper if shared else None
        if known and known.shape == seen.shape[2:]:
            return replace(self, destriper=known)
        return replace(self, destriper=Destriper.fit(seen, settings.destripe))

    def of(self, image: Image) -> Image:
        image = given = image.without(self.kept)
        if self.no_data:
            image = replace(image, source=lambda t, box: self.hide(given.source(t, box)))
        if self.mosaic:
            image = _as_planes(image, self.period)
        if not self.destriper:
            return image
        destriped = self.destriper.of(image)
        return _with_channels_of(image, self.copied, destriped) if self.copied else destriped

    def hide(self, pixels: Pixels) -> Pixels:
        return hide(pixels, self.no_data)

    def covering(self, area: Region) -> Region:
        """The rows and columns of the view that hold these of the image."""
        period = self.period
        return tuple(slice(span.start // period, math.ceil(span.stop / period)) for span in area)

    def back(self, values: NDArray[Any], area: Region) -> NDArray[Any]:
        """The image's rows and columns, from the values of those that cover them."""
        if not self.mosaic:
            return values
        corner = tuple(slice(span.start // self.period * self.period, None) for span in area)
        mosaic = mosaics.to_mosaic(values.reshape(-1, *values.shape[-3:]))
        return mosaic[:, *within(corner, area)].reshape(*values.shape[:-3], *lengths(area), 1)


def _no_data(image: Image, settings: Settings, windows: Sequence[Pixels]) -> tuple[NoData, ...]:
    groups = [slice(None)]
    if not (image.is_rgb or image.is_complex):  # each band has its own
        groups = [slice(band, band + 1) for band in range(image.shape[-1])]
    if isinstance(settings.no_data, float):
        value = image.stored_value_of(settings.no_data)
        return tuple(NoData(value, group) for group in groups)
    if settings.no_data or not windows:
        return ()
    return tuple(
        # Dead pixels and dead columns are to be filled, if the user asks.
        fill._replace(
            in_patches=fill.in_patches or settings.despeckle, spares_lines=bool(settings.destripe)
        )
        for group in groups
        for fill in find_fills(windows, group)
    )


def _with_channels_of(given: Image, channels: tuple[int, ...], image: Image) -> Image:
    """`image`, but with these channels as they are in `given`."""

    def source(t: int, box: Region) -> Pixels:
        pixels = image.source(t, box)
        pixels.values[..., channels] = given.source(t, box).values[..., channels]
        return pixels

    return replace(image, source=source) if image is not given else image


def _as_planes(mosaic: Image, period: int) -> Image:
    def source(t: int, box: Region) -> Pixels:
        ends = zip(box[1:], mosaic.extent[1:], strict=True)
        full = (box[0], *(slice(period * s.start, min(period * s.stop, n)) for s, n in ends))
        pixels = mosaic.source(t, full)
        return pixels.rearranged(lambda each: mosaics.to_planes(each[..., 0], period))

    sides = (math.ceil(length / period) for length in mosaic.extent[1:])
    shape = (*mosaic.shape[:2], *sides, period**2)
    return replace(mosaic, source=source, shape=shape, mosaic=None)
