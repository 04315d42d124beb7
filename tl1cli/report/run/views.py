"""Cuts the small parts that are shown out of an input and its output."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np

from tl1cli.formats import Dataset, ImageFile, Page, open_image
from tl1cli.formats.common.series import DEPTH, TIME, Series
from tl1cli.frozen import frozen
from tl1cli.pixels.scale import Scale
from tl1cli.report.run.crops import Pair, around, cut, find_focus
from tl1cli.report.run.entry import ReportEntry

CROP_SIDE = 384
_WHOLE_SIDE = 512
_FEWEST_PAGES, _MOST_PAGES = 4, 128  # in a section
_Item = TypeVar("_Item")


class CrossSection(NamedTuple):
    """A cut through a stack: the same row of successive pages, before and after."""

    pair: Pair
    row: int
    title: str
    aspect: float
    """The step between pages, in pixels."""


@frozen(kw_only=True)
class ReportView:
    """The parts of one input and its output that the report of a run shows."""

    size: tuple[int, int]
    """The output's height and width."""
    whole: Pair
    """Every so many pixels of a large image."""
    crop: Pair
    corner: tuple[int, int]
    focus: tuple[int, int]
    """The row and column that any smaller crop should hold."""
    section: CrossSection | None
    scale: Scale
    """Of the input."""
    place: str
    """Which page and band this is, if there are several."""
    restored: bool


@frozen(kw_only=True)
class Viewer:
    """Holds two pages at a time, and converts only what is shown."""

    restored: bool
    """Whether the command did more than remove noise."""
    data_range: float | None
    max_pixels: int
    alpha_is_data: bool
    dataset: str | None = None

    def __call__(self, entry: ReportEntry) -> ReportView:
        assert entry.before is not None
        assert entry.after is not None
        with self._open(entry.before) as source, self._open(entry.after) as result:
            # A format that holds one page has kept the first.
            series = source.series[0] if source.page_count == result.page_count else Series.plain(1)
            stack = series.stacks()[0]
            view = self._view(source, result, stack[len(stack) // 2])
            if entry.slices:
                series = entry.slices.series
                pages = (self._first_pages(*pair) for pair in _middle(entry.slices.files))
            else:
                pages = ((self._page(source, i), self._page(result, i)) for i in _middle(stack))
            return replace(view, section=_section(pages, series, view))

    def _view(self, source: ImageFile, result: ImageFile, index: int) -> ReportView:
        before, after = self._page(source, index), self._page(result, index)
        height, width = after.pixels.shape[:2]
        step = -(-max(height, width) // _WHOLE_SIDE)
        whole = cut(before, after, np.arange(0, height, step), np.arange(0, width, step))
        y, x = (step * at for at in find_focus(whole, self.restored, CROP_SIDE // 3 // step))
        rows, columns = around(y, CROP_SIDE, height), around(x, CROP_SIDE, width)
        places = [f"page {index + 1} of {source.page_count}"] if source.page_count > 1 else []
        places += [f"band 1 of {after.channels}"] if after.colour == "bands" else []
        return ReportView(
            size=(height, width),
            whole=whole,
            crop=cut(before, after, np.array(rows), np.array(columns)),
            corner=(rows[0], columns[0]),
            focus=(y, x),
            section=None,
            scale=before.scale,
            place=", ".join(places),
            restored=self.restored,
        )

    def _open(self, file: Path | bytes) -> ImageFile:
        dataset = Dataset.of_partner(self.dataset)
        return open_image(file, max_pixels=self.max_pixels, dataset=dataset)

    def _first_pages(self, before: Path | bytes, after: Path) -> tuple[Page, Page]:
        with self._open(before) as source, self._open(after) as result:
            return self._page(source, 0), self._page(result, 0)

    def _page(self, file: ImageFile, index: int) -> Page:
        page = file.page(index)
        if self.alpha_is_data:  # so it hides nothing
            page = replace(page, alpha=None)
        return replace(page, full_scale=page.full_scale_beside_another(self.data_range)).displayed()


def _middle(stack: Sequence[_Item]) -> list[_Item]:
    """The part that a section goes through."""
    places = around(len(stack) // 2, _MOST_PAGES, len(stack))
    return [stack[place] for place in places] if len(stack) >= _FEWEST_PAGES else []


def _section(
    pages: Iterable[tuple[Page, Page]], series: Series, view: ReportView
) -> CrossSection | None:
    crop = view.crop.after
    steps = np.nan_to_num(np.abs(np.diff(crop, axis=1)))
    row = view.corner[0] + int(steps.sum(axis=(1, 2)).argmax())  # the one that crosses most
    lines = []
    for before, after in pages:
        if after.pixels.shape[:2] != view.size:  # a document, not a volume
            return None
        lines.append(cut(before, after, np.array([row]), view.corner[1] + np.arange(crop.shape[1])))
    if {line.after.shape[2] for line in lines} != {crop.shape[2]}:
        return None
    voxel = series.voxel_size if series.stack_axis == DEPTH else None
    return CrossSection(
        Pair(*map(np.concatenate, zip(*lines, strict=True))),
        row,
        "Over time" if series.stack_axis == TIME else "Cross-section",
        voxel.z / voxel.x if voxel and voxel.z else 1,
    )
