"""What `tl1 score` does to one file: PSNR and SSIM against another, as both are displayed."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from tl1cli import metrics
from tl1cli.batch.job import Outcome
from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.planning.pairing import References
from tl1cli.batch.records.table import Row
from tl1cli.batch.running.work import Failure, Share, attempt
from tl1cli.errors import ImageError
from tl1cli.formats import DEFAULT_MAX_PIXELS, Dataset, ImageFile, Page, is_pdf, open_image
from tl1cli.formats.common.kinds import NoPages
from tl1cli.frozen import frozen
from tl1cli.pixels.scale import Scale
from tl1cli.pixels.stored import is_number

COLUMNS = ("file", "reference", "status", "psnr", "ssim", "error")
_DIGITS = 6
_BEYOND_UNIT = 5  # further than unclipped noise takes a float of the 0 to 1 scale


@frozen
class Scores:
    psnr: float
    ssim: float | None
    why_no_ssim: str | None = None
    doubts: Sequence[str] = ()
    """What is amiss in the files, or with their scale."""

    @property
    def warnings(self) -> list[str]:
        return [*self.doubts, *filter(None, [self.why_no_ssim])]


@frozen(kw_only=True)
class Scorer:
    """How to score."""

    window: Literal["gaussian", "flat8"] = "gaussian"
    luma: bool = False
    data_range: float | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS
    alpha_is_data: bool = False

    def __call__(
        self,
        source: Path | bytes,
        reference: Input,
        dataset: Dataset | None = None,
        units_of: Input | None = None,
    ) -> Scores:
        """Pages count by their size: PSNR is that of the pooled squared error, SSIM the mean.

        `units_of` is the image whose units the source's floats have, if that is known.
        """
        known_scale = self._scale_of(units_of) if units_of else None
        ours = open_image(source, max_pixels=self.max_pixels, dataset=dataset)
        with ours, self._open(reference) as other:
            if ours.page_count != other.page_count:
                raise ImageError(
                    f"it has {ours.page_count} page(s), but {reference.path} has {other.page_count}"
                )
            sizes, scores, misfit = [], [], None
            truths = other.pages()
            for page in ours.pages():
                try:
                    truth = next(truths)
                except ImageError as error:
                    raise _about(reference, error) from None
                sizes.append(page.pixels.size)
                page, truth = self.compared(page), self.compared(truth)
                page = self._rescaled(page, known_scale or self._likely_scale(page, truth))
                scores.append(self._score_page(page, truth, reference))
                if self.data_range is None:
                    misfit = misfit or _misfit(truth) or _misfit(page)
            doubts = [
                *ours.warnings,
                *(f"its reference {reference.path}: {warning}" for warning in other.warnings),
                *filter(None, [misfit]),
            ]
        squared_error = np.average([10 ** (-page.psnr / 10) for page in scores], weights=sizes)
        psnr = round(-10 * math.log10(squared_error), _DIGITS) if squared_error else math.inf
        if reasons := [page.why_no_ssim for page in scores if page.ssim is None]:
            return Scores(psnr, None, reasons[0], doubts)
        ssim = np.average([page.ssim or 0.0 for page in scores], weights=sizes)
        return Scores(psnr, round(float(ssim), _DIGITS), None, doubts)

    def compared(self, page: Page) -> Page:
        return page.displayed().with_alpha_as_data() if self.alpha_is_data else page.displayed()

    def of_page(self, page: Page, truth: Page, reference: Input) -> Scores:
        """For two pages that are as `compared` gives them."""
        page = self._rescaled(page, self._likely_scale(page, truth))
        return self._score_page(page, truth, reference)

    def _scale(self, page: Page) -> Scale:
        return Scale.of(page.pixels, page.full_scale_beside_another(self.data_range))

    def _scale_of(self, image: Input) -> Scale:
        with image.open(self.max_pixels) as file:
            return self._scale(self.compared(file.page(0)))

    def _likely_scale(self, page: Page, truth: Page) -> Scale | None:
        """The reference's, if the page has floats in its units, as --dtype float32 writes them.

        Floats may as well be on the [0, 1] scale. Whichever is nearer to the reference is meant.
        """
        is_open = page.pixels.dtype.kind == "f" and truth.pixels.dtype.kind != "f"
        if not is_open or self.data_range or page.pixels.shape[:2] != truth.pixels.shape[:2]:
            return None
        scale = self._scale(truth)
        ours, theirs = (np.atleast_3d(each.pixels)[::3, ::3, 0] for each in (page, truth))
        is_known = is_number(ours)
        ours = ours[is_known].astype(np.float64)
        wanted = scale.to_unit(theirs[is_known])
        # Both errors are on the [0, 1] scale.
        error_if_in_its_units = np.abs(scale.to_unit(ours) - wanted).sum()
        error_if_on_unit_scale = np.abs(ours - wanted).sum()
        return scale if error_if_in_its_units < error_if_on_unit_scale else None

    def _rescaled(self, page: Page, scale: Scale | None) -> Page:
        """Floats in the units of these integers, on the scale that other floats are taken on."""
        if scale is None or page.pixels.dtype.kind != "f" or scale.dtype.kind == "f":
            return page
        return replace(page, pixels=scale.to_unit(page.pixels) * (self.data_range or 1))

    def _open(self, reference: Input) -> ImageFile:
        source = reference.readable()
        try:
            return open_image(source, max_pixels=self.max_pixels, dataset=reference.dataset)
        except ImageError as error:
            raise _about(reference, error) from None

    def _score_page(self, page: Page, truth: Page, reference: Input) -> Scores:
        pair = (page, truth)
        arrays = [each.pixels for each in pair]
        ranges = [each.full_scale_beside_another(self.data_range) for each in pair]
        for index, (own, other) in enumerate((pair, pair[::-1])):
            # Floats that were made of integers have NaN where those have a value for no data.
            if own.nodata is not None and np.isnan(other.pixels).any():
                arrays[index] = _without(own.pixels == own.nodata, own.pixels, ranges[index])
                ranges[index] = None
        if {page.colour, truth.colour} == {"grey", "rgb"}:  # grey is displayed as R = G = B
            arrays = [np.broadcast_to(np.atleast_3d(x), (*x.shape[:2], 3)) for x in arrays]
        if arrays[0].shape != arrays[1].shape:
            raise ImageError(f"it is {_shape(page)}, but {reference.path} is {_shape(truth)}")
        if (ours := page.visible) is not None and (theirs := truth.visible) is not None:
            hidden = ~(ours | theirs)
            if not hidden.all():
                arrays = [_without(hidden, *each) for each in zip(arrays, ranges, strict=True)]
                ranges = [None, None]
        options: dict[str, Any] = {
            "data_range": tuple(ranges),
            "channel_axis": -1 if arrays[0].ndim == 3 else None,
            "luma": self.luma and arrays[0].ndim == 3,
        }
        psnr = metrics.psnr(*arrays, **options)
        try:
            return Scores(psnr, metrics.ssim(*arrays, window=self.window, **options))
        except ImageError as error:
            return Scores(psnr, None, f"no SSIM: {error}")


def _misfit(page: Page) -> str | None:
    """A warning if the full scale that the sample type implies is plainly not the data's."""
    dtype = page.pixels.dtype
    if page.full_scale or (dtype.kind != "f" and dtype.itemsize <= 2):
        return None
    values = page.pixels if page.visible is None else page.pixels[page.visible]
    peak = float(values.max(initial=0, where=np.isfinite(values)))
    span = page.scale.span
    if peak > _BEYOND_UNIT if dtype.kind == "f" else 0 < peak < span / 2**12:
        return (
            f"the scores take full scale as {span:g}, but the values reach {peak:g}; "
            "give the true full scale with --data-range"
        )
    return None


def _without(hidden: NDArray[np.bool_], pixels: NDArray[Any], span: float | None) -> NDArray[Any]:
    """On the [0, 1] scale, with NaN, which the metrics leave out, for the hidden pixels."""
    unit = Scale.of(pixels, span).to_unit(pixels, np.result_type(pixels, np.float32))
    unit[hidden] = np.nan
    return unit


def _shape(page: Page) -> str:
    height, width, *channels = page.pixels.shape
    return f"{width}x{height} " + (f"with {channels[0]} channels" if channels else "grey")


def _about(reference: Input, error: ImageError) -> ImageError:
    return ImageError(f"its reference {reference.path}: {error}")


def without_image(reference: Input) -> Outcome:
    """The row of a reference that no image is paired with."""
    row: Row = dict.fromkeys(COLUMNS)
    row |= {"file": reference.label, "reference": reference.label, "status": "failed"}
    return Outcome(row | {"error": "there is no image to score against this reference"})


@frozen
class ScoreTask:
    scorer: Scorer
    references: References
    min_psnr: float | None = None
    min_ssim: float | None = None

    def __call__(self, image: Input, share: Share) -> Outcome:
        reference = self.references.partner_or_fault(image)
        result = attempt(
            lambda image, _: self.scorer(image.readable(), reference, image.dataset), image, share
        )
        row: Row = dict.fromkeys(COLUMNS)
        row |= {"file": image.label, "reference": reference.label or None, "status": "failed"}
        if isinstance(result, Failure):
            if self._has_no_raster_image(image) and self._has_no_raster_image(reference):
                warning = "not scored: neither this PDF nor its reference has a raster image"
                return Outcome(row | {"status": "skipped"}, [warning])
            return Outcome(row | {"error": result.reason})
        row |= {"psnr": result.psnr, "ssim": result.ssim}
        if misses := self._misses(result):
            return Outcome(row | {"error": "; ".join(misses)}, result.doubts)
        return Outcome(row | {"status": "ok"}, result.warnings)

    def _has_no_raster_image(self, image: Input) -> bool:
        """Whether it is a sound PDF with nothing to compare, which `tl1 denoise` only copies."""
        if not is_pdf(image.path):
            return False
        try:
            with image.open(self.scorer.max_pixels):
                return False
        except (ImageError, OSError) as error:
            return isinstance(error, NoPages)

    def _misses(self, scores: Scores) -> list[str]:
        misses = []
        for name, value, least in (
            ("psnr", scores.psnr, self.min_psnr),
            ("ssim", scores.ssim, self.min_ssim),
        ):
            if least is None:
                continue
            if value is None:
                misses.append(f"--min-{name} cannot be checked; {scores.why_no_ssim}")
            elif not value >= least:
                misses.append(f"{name.upper()} {value} is below --min-{name} {least:g}")
        return misses
