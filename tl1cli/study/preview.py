"""The work of `tl1 preview`: one crop, solved for each cell of a sheet."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tl1cli import __version__
from tl1cli.batch.job import JobGroup
from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.records.table import Row
from tl1cli.batch.running.pool import run_tasks
from tl1cli.batch.running.work import Failure, Share
from tl1cli.core.cpus import usable_cpus
from tl1cli.errors import ImageError
from tl1cli.formats import ImageFile, Page
from tl1cli.pixels.regions import Region
from tl1cli.pixels.scale import Scale
from tl1cli.report.run.crops import Pair, around, cut, find_focus
from tl1cli.report.sheet import CaptionedPicture, draw_sheet
from tl1cli.settings import MODEL_PARAMETERS
from tl1cli.tasks import rows
from tl1cli.tasks.preview import CropSolver, shown_page
from tl1cli.tasks.score import Scorer
from tl1cli.tasks.solve import SolveTask
from tl1cli.tasks.sources import Reader

CROP_SIDE = 384
_OVERVIEW_SIDE = 768  # of the thinned page in which the busiest crop is sought


class Crop(NamedTuple):
    """In the pixels of the page as it is displayed."""

    x: int
    y: int
    width: int
    height: int

    @property
    def area(self) -> Region:
        return slice(self.y, self.y + self.height), slice(self.x, self.x + self.width)


class Cell(NamedTuple):
    label: str
    """The values that set it apart, such as "a = 0.5, mu = 20"."""
    task: SolveTask


class Sheet(NamedTuple):
    png: bytes
    crop: Crop
    rows: list[Row]
    """One for each cell, with the columns of `denoise`."""
    warnings: list[str]


class _Result(NamedTuple):
    """What a worker sends back for one cell."""

    pair: Pair
    row: Row
    warnings: list[str]
    crop: Crop
    title: str
    scale: Scale | None
    """That of its real values; None for 8 bits, which are shown as they are."""


def preview(
    group: JobGroup, grid: Sequence[Sequence[Cell]], crop: Crop | None, cores: int | None
) -> Sheet:
    """Raises ImageError if any cell fails. By default the crop is the busiest."""
    cells = [cell for line in grid for cell in line]
    # Each worker decodes the image once, and takes every so many cells.
    workers = min(cores or usable_cpus(), len(cells))
    shares = [range(first, len(cells), workers) for first in range(workers)]
    found: dict[int, _Result] = {}
    work = partial(_solve_cells, group, [cell.task for cell in cells], crop)
    with closing(run_tasks(work, shares, cores=workers)) as finished:
        for numbers, outcome in finished:
            if isinstance(outcome, Failure):
                raise ImageError(f"{group.jobs[0].image.path}: {outcome.reason}")
            found |= zip(numbers, outcome, strict=True)
    results = [found[number] for number in range(len(cells))]

    first = results[0]
    given = CaptionedPicture(first.pair.before, ["input", _scores_text(first.row, "_input")])
    pictures = (
        CaptionedPicture(
            each.pair.after, [cell.label, _treatment_text(each.row), _scores_text(each.row)]
        )
        for cell, each in zip(cells, results, strict=True)
    )
    lines = [[given, *(next(pictures) for _ in line)] for line in grid]
    png = draw_sheet(first.title, lines, first.scale)
    warnings = dict.fromkeys(warning for each in results for warning in each.warnings)
    return Sheet(png, first.crop, [each.row for each in results], list(warnings))


def _solve_cells(
    group: JobGroup, tasks: Sequence[SolveTask], crop: Crop | None, numbers: range, share: Share
) -> list[_Result]:
    first = tasks[0]
    reader = Reader(first.max_pixels, first.alpha_is_data)
    results = []
    with ExitStack() as files:
        source, file = first.opened(group, reader, files)
        index = shown_page(first, file)
        page = file.page(index)
        crop = _checked(crop, page) if crop else _busiest(page, first)
        area = _stored_area(crop, page)
        before = page.cropped(area)
        job = group.jobs[index if group.series else 0]
        scores = _Scores(first, job.reference, 0 if group.series else index, page, crop)
        title = _title(job.image, crop, index, file)
        is_plain = page.pixels.dtype == np.uint8 and not first.settings.data_range
        scale = None if is_plain else _displayed(before, first).scale
        solve = CropSolver(file, index, page, area)
        for task in (tasks[number] for number in numbers):
            start = time.perf_counter()
            after, solution = solve(task)
            row = job.row("ok") | rows.summary([solution])
            row["seconds"] = round(time.perf_counter() - start, 4)
            row["settings"] = task.description
            row |= {"version": __version__, "command": task.command_for(group, job)}
            row |= scores.of(before, after)
            pair = _whole(_displayed(before, first), _displayed(after, first))
            warnings = [*(source.warnings if source else ()), *reader.warnings, *solution.warnings]
            results.append(_Result(pair, row, warnings, crop, title, scale))
    return results


class _Scores:
    """Scores crops against the same crop of a reference, if there is one."""

    def __init__(
        self, task: SolveTask, reference: Input | None, index: int, page: Page, crop: Crop
    ) -> None:
        self._reference = reference
        self._scorer = Scorer(data_range=task.settings.data_range, alpha_is_data=task.alpha_is_data)
        if reference is None:
            return
        try:
            with reference.open(task.max_pixels) as file:
                if index >= file.page_count:
                    raise ImageError(f"it has no page {index + 1}")
                truth = self._scorer.compared(file.page(index))
            if truth.pixels.shape[:2] != page.displayed().pixels.shape[:2]:
                raise ImageError("it has another size")
        except ImageError as error:
            raise ImageError(f"its reference {reference.label}: {error}") from None
        self._truth = truth.cropped(crop.area)

    def of(self, before: Page, after: Page) -> Row:
        row: Row = {}
        for suffix, page in (("_input", before), ("", after)):
            if self._reference:
                found = self._scorer.of_page(
                    self._scorer.compared(page), self._truth, self._reference
                )
                row[f"psnr{suffix}"] = round(found.psnr, 6)
                row[f"ssim{suffix}"] = found.ssim and round(found.ssim, 6)
        return row


def _checked(crop: Crop, page: Page) -> Crop:
    height, width = page.displayed().pixels.shape[:2]
    if crop.x + crop.width > width or crop.y + crop.height > height:
        raise ImageError(f"--crop reaches beyond its {width}x{height} pixels")
    return crop


def _busiest(page: Page, task: SolveTask) -> Crop:
    shown = _displayed(page, task)
    height, width = shown.pixels.shape[:2]
    step = -(-max(height, width) // _OVERVIEW_SIDE)
    overview = cut(shown, shown, np.arange(0, height, step), np.arange(0, width, step))
    y, x = (step * place for place in find_focus(overview, False, CROP_SIDE // step))
    down = around(y, CROP_SIDE, height)
    across = around(x, CROP_SIDE, width)
    return Crop(across.start, down.start, len(across), len(down))


def _stored_area(crop: Crop, page: Page) -> Region:
    """The rows and columns that hold the crop, in a page that EXIF may turn for display."""
    is_inside = np.zeros(page.displayed().pixels.shape[:2], bool)
    is_inside[crop.area] = True
    stored = page.as_stored(is_inside)
    places = (np.flatnonzero(stored.any(axis=other)).tolist() for other in (1, 0))
    return tuple(slice(each[0], each[-1] + 1) for each in places)


def _displayed(page: Page, task: SolveTask) -> Page:
    full_scale = page.full_scale_beside_another(task.settings.data_range)
    return replace(page, full_scale=full_scale).displayed()


def _whole(before: Page, after: Page) -> Pair:
    return cut(before, after, *map(np.arange, after.pixels.shape[:2]))


def _title(image: Input, crop: Crop, index: int, file: ImageFile) -> str:
    page = f", page {index + 1} of {file.page_count}" if file.page_count > 1 else ""
    return f"{image.path.name}{page}, --crop {','.join(map(str, crop))}"


def _treatment_text(row: Row) -> str:
    if row["unchanged"]:
        return f"unchanged: {row['unchanged']}"
    names = next(names for method, names in MODEL_PARAMETERS.items() if method == row["method"])
    values = (f"{name} {row[name]:.3g}" for name in names if row.get(name) is not None)
    return ", ".join(
        [str(row["method"]), *values, *([] if row["converged"] else ["not converged"])]
    )


def _scores_text(row: Row, suffix: str = "") -> str:
    psnr = row.get(f"psnr{suffix}")
    ssim = row.get(f"ssim{suffix}")
    if psnr is None:
        return ""
    return f"PSNR {psnr:.2f} dB" + ("" if ssim is None else f", SSIM {ssim:.4f}")
