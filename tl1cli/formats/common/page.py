"""One 2-D image of a file, with all that is needed to write it back."""

from collections.abc import Callable, Iterator
from dataclasses import field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.common.bayer import Pattern
from tl1cli.formats.common.samples import (
    interpolated,
    next_to,
    real_type,
    share_of_extremes,
    turned,
)
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.metadata import Metadata, Revision
from tl1cli.frozen import frozen
from tl1cli.pixels.coefficients import JpegCoding
from tl1cli.pixels.mosaics import BAYER, Mosaic
from tl1cli.pixels.scale import Scale
from tl1cli.settings import Guide

Colour = Literal["grey", "rgb", "cmyk", "bands"]
COLOUR_BY_CHANNELS: dict[int, Colour] = {1: "grey", 3: "rgb", 4: "cmyk"}
Calibration = Callable[[NDArray[Any]], NDArray[Any]]  # from stored samples to real values
_STRIP_BYTES = 1 << 18
_UNDONE_BY = {6: 8, 8: 6}  # the other EXIF orientations undo themselves
_NOISY_SHARE = 0.05  # of pixels that are local extremes: 0.4 in noise, next to none in a matte


@frozen
class Page:
    """`pixels` is (H, W) or (H, W, C) as stored, without alpha; `alpha` has its type and scale."""

    pixels: NDArray[Any]
    alpha: NDArray[Any] | None = None
    colour: Colour = "grey"
    full_scale: float | None = None  # 4095 for 12 bits; None if it is the type's own
    significant_bits: int | None = None  # a detector's, in a wider type that stays the full scale
    data_range: float | None = None  # the user's full scale, for a change of sample type
    metadata: Metadata = field(default_factory=Metadata)
    min_is_white: bool = False
    premultiplied: bool = False
    nodata: float | None = None  # a sample value that means "not measured"
    mask: NDArray[np.bool_] | None = None  # False where a separate mask hides a pixel
    bilevel: bool = False  # stored as one bit; `pixels` holds 0 and 255 in uint8
    # The real value of a sample is slope * sample + intercept. The two are Python ints only if
    # every page of the file has whole real values, which a conversion then keeps as integers.
    rescale: tuple[float, float] | None = None
    calibration: Calibration | None = None  # in its place: a lookup table, or a scale for each band
    is_per_pixel: bool = False  # values are amounts, such as a flux, which smaller pixels share
    is_complex: bool = False  # the two bands are the real and the imaginary part
    bayer: Pattern | None = None  # of a colour mosaic, in the order in which `pixels` is stored
    other_mosaic: Mosaic | None = None  # one that is not Bayer's; only its own header names it
    is_inset: bool = False  # it covers only a part of a document's page
    jpeg: JpegCoding | None = None  # if `pixels` were decoded from such data; not written
    # What has been done to the page, for its writer.
    counted: NDArray[np.bool_] | None = None  # False where --mask leaves a pixel out; not written
    guide: tuple[Guide, NDArray[Any]] | None = None  # to its noise, as (H, W, C); not written
    enlargement: int = 1
    retyped: bool = False
    colour_under_alpha: Colour | None = None  # while alpha is the last of the `pixels`

    @classmethod
    def of_samples(cls, samples: NDArray[Any], **details: Any) -> "Page":
        """From grey, grey and alpha, RGB or RGBA samples, without copying them."""
        samples = np.atleast_3d(samples)
        count = samples.shape[2]
        alpha = samples[..., -1] if count in (2, 4) else None
        if count < 3:
            return cls(samples[..., 0], alpha, "grey", **details)
        return cls(samples[..., :3], alpha, "rgb", **details)

    @property
    def channels(self) -> int:
        return 1 if self.pixels.ndim == 2 else int(self.pixels.shape[2])

    @property
    def scale(self) -> Scale:
        return Scale.of(self.pixels, self.full_scale)

    @property
    def is_two_valued(self) -> bool:
        """Whether one bit for each pixel would hold the page."""
        is_plain = self.pixels.ndim == 2 and self.alpha is None and self.pixels.dtype == np.uint8
        return is_plain and bool((self.pixels + np.uint8(1)).max() <= 1)

    def full_scale_beside_another(self, data_range: float | None) -> float | None:
        """The full scale when two pages are compared. --data-range counts if this type holds it."""
        dtype = self.pixels.dtype
        if data_range and (dtype.kind == "f" or data_range <= np.iinfo(dtype).max):
            return data_range
        return self.full_scale

    @property
    def mosaic(self) -> Mosaic | None:
        return BAYER if self.bayer else self.other_mosaic

    @property
    def visible(self) -> NDArray[np.bool_] | None:
        """False where a pixel is hidden; None if none is."""
        masks: list[NDArray[np.bool_]] = [m for m in (self.mask, self.counted) if m is not None]
        if self.alpha is not None:
            masks.append(self.alpha != self.scale.black)
        if self.nodata is not None:
            measured = np.atleast_3d(self.pixels != self.nodata)
            # Pure red is a colour even where 0 means no data; a missing band is a gap.
            combine = np.logical_or if self.colour == "rgb" else np.logical_and
            masks.append(combine.reduce(measured, axis=2))
        if all(mask.all() for mask in masks):
            return None
        return masks[0] if len(masks) == 1 else np.logical_and.reduce(masks)

    def with_pixels(self, pixels: NDArray[Any]) -> "Page":
        """This page with new pixels of the same shape: of its type, or floats on [0, 1]."""
        if pixels.shape != self.pixels.shape:
            raise ValueError(f"expected pixels of shape {self.pixels.shape}, not {pixels.shape}")
        if pixels.dtype != self.pixels.dtype:
            return self._with_unit_pixels(pixels)
        if self.nodata is not None:
            # A measurement must not turn into a gap, nor a gap into a measurement.
            swapped = (pixels == self.nodata) != (self.pixels == self.nodata)
            pixels = np.where(swapped, self.pixels, pixels)
        if self.significant_bits and pixels.dtype.kind == "u":
            ceiling = min(2**self.significant_bits - 1, np.iinfo(pixels.dtype).max)
            pixels = np.minimum(pixels, max(ceiling, self.pixels.max()))
        if self.premultiplied and self.alpha is not None and pixels.dtype.kind == "u":
            pixels = np.minimum(pixels, np.maximum(self.pixels, self._per_channel(self.alpha)))
        return replace(self, pixels=pixels)

    def _with_unit_pixels(self, pixels: NDArray[Any]) -> "Page":
        alpha = None if self.alpha is None else self.scale.to_unit(self.alpha, pixels.dtype)
        page = replace(self, pixels=pixels, alpha=alpha, retyped=True)
        page = replace(page, full_scale=None, data_range=None, rescale=None, calibration=None)
        if self.nodata is None:
            return page
        gaps = self.pixels == self.nodata
        return replace(page, pixels=np.where(gaps, np.nan, pixels), nodata=np.nan)

    def with_unrounded_pixels(self, samples: NDArray[Any]) -> "Page":
        """This page with floats in the units of its samples. They are written as real values."""
        values = samples
        if self.rescale or self.calibration or self.min_is_white:
            values = self._real_values(samples).astype(samples.dtype)
        page = self._with_unit_pixels(values)
        return replace(page, min_is_white=False, significant_bits=None, bilevel=False)

    def _real_values(self, samples: NDArray[Any]) -> NDArray[Any]:
        """Of samples that may lie between two stored ones, by linear interpolation."""
        dtype = self.pixels.dtype

        def real(stored: NDArray[Any]) -> NDArray[Any]:
            page = replace(self, pixels=stored.astype(dtype), nodata=None, premultiplied=False)
            return page.plain().pixels.astype(np.float64)

        if dtype.kind == "f":
            return real(samples)
        below = np.floor(samples, dtype=np.float64)
        below = below.clip(np.iinfo(dtype).min, self.scale.ceiling - 1)
        low = real(below)
        return np.asarray(low + (samples - below) * (real(below + 1) - low))

    def with_filled_pixels(
        self, pixels: NDArray[Any], filled: NDArray[np.bool_] | None = None
    ) -> "Page":
        """`with_pixels`, but gaps in the (H, W) `filled`, or all gaps, become measurements."""
        filled = np.ones(pixels.shape[:2], bool) if filled is None else filled
        page = replace(self, mask=None if self.mask is None else self.mask | filled)
        if self.nodata is not None:
            # What stands in for a gap must not be the value that marks one.
            gaps = self._per_channel(filled) & (self.pixels == self.nodata)
            measured = np.where(pixels == self.nodata, next_to(self.nodata, pixels.dtype), pixels)
            page = replace(page, pixels=np.where(gaps, measured, self.pixels))
        return page.with_pixels(pixels)

    def with_enlarged_pixels(self, pixels: NDArray[Any]) -> "Page":
        """This page with pixels of its type and a whole number of times its height and width."""
        factor = len(pixels) // len(self.pixels)

        def repeated(plane: NDArray[Any]) -> NDArray[Any]:
            return plane.repeat(factor, axis=0).repeat(factor, axis=1)

        needs_old = self.nodata is not None or self.premultiplied or self.significant_bits
        if pixels.shape[:2] != tuple(factor * side for side in self.pixels.shape[:2]):
            raise ValueError(f"{pixels.shape} is not a multiple of {self.pixels.shape}")
        return replace(
            self,
            pixels=repeated(self.pixels) if needs_old else pixels,
            alpha=None if self.alpha is None else interpolated(self.alpha, factor),
            mask=None if self.mask is None else repeated(self.mask),
            enlargement=self.enlargement * factor,
            bayer=self.bayer if factor == 1 else None,
            other_mosaic=self.other_mosaic if factor == 1 else None,
        ).with_pixels(pixels)

    def cropped(self, area: tuple[slice, ...]) -> "Page":
        """These rows and columns, to be looked at. Its metadata is still that of the whole."""
        planes = {name: getattr(self, name) for name in ("pixels", "alpha", "mask", "counted")}
        cut = {name: plane[area] for name, plane in planes.items() if plane is not None}
        return replace(self, guide=None, **cut)

    def times(self, gain: float) -> "Page":
        """With its real values multiplied. Integers would lose digits, so their slope takes it."""
        if self.rescale is None and self.pixels.dtype.kind == "f":
            return replace(self, pixels=self.pixels * gain)
        slope, intercept = self.rescale or (1, 0)
        return replace(self, rescale=(float(slope * gain), float(intercept * gain)))

    def revision(self, report_dropped: Callable[[list[str]], None]) -> Revision:
        new_type = self.pixels.dtype.name if self.retyped else None
        return Revision(report_dropped, new_type, self.enlargement)

    @property
    def has_noisy_alpha(self) -> bool:
        """Whether alpha looks like a measurement, as the fourth band of a satellite image does."""
        return self.alpha is not None and share_of_extremes(self.alpha) > _NOISY_SHARE

    def with_alpha_as_data(self) -> "Page":
        """With alpha as one more band, which hides nothing. Its own format gets it back."""
        if self.alpha is None:
            return self
        page = replace(self, pixels=self.samples(), alpha=None)
        return replace(page, colour="bands", colour_under_alpha=self.colour)

    def with_alpha_in_place(self) -> "Page":
        """Undoes `with_alpha_as_data`."""
        if (colour := self.colour_under_alpha) is None:
            return self
        pixels = self.pixels[..., 0] if colour == "grey" else self.pixels[..., :-1]
        page = replace(self, pixels=pixels, alpha=self.pixels[..., -1])
        return replace(page, colour=colour, colour_under_alpha=None)

    def displayed(self) -> "Page":
        """The page as a viewer shows it, to be compared rather than written."""
        return replace(self.plain().upright(), metadata=Metadata())

    def plain(self) -> "Page":
        """With real values, zero as black, and colours that are not multiplied by alpha."""
        if self.calibration is not None:
            return self._calibrated(self.calibration)
        pixels = self.pixels
        if self.premultiplied and self.alpha is not None:
            pixels, scale = np.empty_like(pixels), self.scale
            for rows in self.strips():
                opacity = self._per_channel(scale.to_unit(self.alpha[rows]))
                unit = scale.to_unit(self.pixels[rows]) / np.where(opacity > 0, opacity, 1)
                pixels[rows] = scale.from_unit(unit)
        if self.min_is_white and self.full_scale is None and pixels.dtype.kind != "f":
            pixels = ~pixels
        elif self.min_is_white:
            pixels = pixels.dtype.type(self.full_scale or 1) - pixels
        return replace(self, pixels=pixels, min_is_white=False, premultiplied=False)._rescaled()

    def _rescaled(self) -> "Page":
        if self.rescale is None or (self.rescale == (1, 0) and isinstance(self.rescale[0], int)):
            return replace(self, rescale=None)
        slope, intercept = self.rescale
        dtype = real_type(self.pixels.dtype, self.full_scale, slope, intercept)

        def real(samples: Any) -> Any:
            return (np.asarray(samples, np.float64) * slope + intercept).astype(dtype)

        nodata = None if self.nodata is None else real(self.nodata).item()
        return replace(self, pixels=real(self.pixels), nodata=nodata, full_scale=None, rescale=None)

    def _calibrated(self, calibration: Calibration) -> "Page":
        """Gaps become NaN, since a table may give their value to other samples too."""
        values, nodata = calibration(self.pixels), None if self.nodata is None else np.nan
        if nodata is not None:
            values = np.where(self.pixels == self.nodata, np.float32(nodata), values)
        page = replace(self, pixels=values, nodata=nodata, full_scale=None)
        return replace(page, calibration=None, min_is_white=False)

    def upright(self) -> "Page":
        """Turned and mirrored as its EXIF orientation asks, and so without the EXIF block."""
        orientation = exif.orientation_of(self.metadata.exif)
        metadata = replace(self.metadata, exif=b"")
        if orientation >= 5 and (old := metadata.resolution):
            metadata = replace(metadata, resolution=old._replace(x=old.y, y=old.x))
        return replace(
            self,
            pixels=turned(self.pixels, orientation),
            alpha=None if self.alpha is None else turned(self.alpha, orientation),
            mask=None if self.mask is None else turned(self.mask, orientation),
            metadata=metadata,
            bayer=self.bayer if orientation == 1 else None,
        )

    def as_stored(self, displayed: NDArray[Any]) -> NDArray[Any]:
        """An array that lies as the page is displayed, turned back to lie as it is stored."""
        orientation = exif.orientation_of(self.metadata.exif)
        if orientation == 1:
            return displayed
        return turned(displayed, _UNDONE_BY.get(orientation, orientation))

    def strips(self) -> Iterator[slice]:
        """Ranges of rows small enough to be worked on in the cache."""
        height = len(self.pixels)
        step = max(1, _STRIP_BYTES // self.pixels[0].nbytes)
        return (slice(top, min(top + step, height)) for top in range(0, height, step))

    def samples(self, rows: slice = slice(None)) -> NDArray[Any]:
        """Rows as (H, W, C), with alpha as the last channel."""
        pixels = np.atleast_3d(self.pixels[rows])
        return pixels if self.alpha is None else np.dstack((pixels, self.alpha[rows]))

    def _per_channel(self, plane: NDArray[Any]) -> NDArray[Any]:
        return plane if self.pixels.ndim == 2 else plane[..., None]


def rescale_of(slope: float, intercept: float) -> tuple[float, float]:
    """For `Page.rescale`, in a file whose pages all have the same."""
    is_whole = float(slope).is_integer() and float(intercept).is_integer()
    return (int(slope), int(intercept)) if is_whole else (float(slope), float(intercept))


# A reader checks the headers at once, and returns one of these for each page.
PageLoader = Callable[[], Page]
