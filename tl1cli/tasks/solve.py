"""What `denoise` and the restoration commands share: read a file, solve, write, score."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from tl1cli.batch.pages import map_pages
from tl1cli.batch.plan import Job
from tl1cli.batch.pool import Share, explain
from tl1cli.batch.run import Outcome, row_of, write_draft
from tl1cli.batch.table import Columns
from tl1cli.errors import ImageError
from tl1cli.formats import DEFAULT_MAX_PIXELS, ImageFile, Page, open_image
from tl1cli.methods.solution import Solution
from tl1cli.settings import Settings
from tl1cli.tasks import rows
from tl1cli.tasks.fidelity import Scorer

Solved = tuple[Page, Solution]


@dataclass(frozen=True, kw_only=True)
class SolveTask(ABC):
    """The part of such a command that runs in a worker. A subclass adds `solve_page`."""

    command: ClassVar[str]
    tag: ClassVar[str]
    """As in photo.denoised.png, and "Denoised 3 images"."""
    scores_input: ClassVar[bool] = True
    columns: ClassVar[Columns] = rows.COLUMNS
    history_columns: ClassVar[tuple[str, ...]] = rows.HISTORY_COLUMNS

    settings: Settings
    quality: int | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS
    history: bool = False

    @abstractmethod
    def solve_page(self, page: Page, share: Share) -> Solved: ...

    def solve_pages(self, file: ImageFile, job: Job, share: Share) -> Iterable[Solved]:
        """Every page, lazily and in order. For a task that needs more than one page at a time."""
        return map_pages(lambda _, page, share: self.solve_page(page, share), file, share)

    def own_settings(self) -> dict[str, object]:
        """What else decides the output, by the names of its options, and free of paths."""
        return {}

    def settings_for(self, page: Page) -> Settings:
        return replace(self.settings, data_range=self.settings.data_range or page.full_scale)

    def __call__(self, job: Job, share: Share) -> Outcome:
        if job.skip and job.target is not None:  # only its scores are missing
            return self._scored(job, Outcome(row_of(job, "skipped")), job.target)
        start = time.perf_counter()
        solutions: list[Solution] = []
        with open_image(job.image.readable(), max_pixels=self.max_pixels) as file:
            pages = self._pages_of(self.solve_pages(file, job, share), solutions)
            draft, losses = write_draft(job, pages, file, self.quality)
        seconds = round(time.perf_counter() - start, 4)
        warnings = dict.fromkeys(warning for page in solutions for warning in page.warnings)
        outcome = Outcome(
            row={**row_of(job, "ok"), **rows.summary(solutions), "seconds": seconds},
            warnings=[*warnings, *losses],
            draft=draft,
            history=rows.history(job.image.label, solutions),
        )
        return self._scored(job, outcome, draft)

    def _pages_of(self, solved: Iterable[Solved], solutions: list[Solution]) -> Iterator[Page]:
        """Yields the pages, and adds their records, without the pixels, to `solutions`."""
        for page, solution in solved:
            solutions.append(replace(solution, image=np.empty(0)))
            yield page if page.retyped else replace(page, data_range=self.settings.data_range)

    def _scored(self, job: Job, outcome: Outcome, written: Path | bytes) -> Outcome:
        """Adds the scores of the file as written. A bad reference does not cost the image."""
        if job.reference is None:
            return outcome
        scorer = Scorer(data_range=self.settings.data_range, max_pixels=self.max_pixels)
        row = dict(outcome.row)
        try:
            after = scorer(written, job.reference)
            row |= {"psnr": after.psnr, "ssim": after.ssim}
            if self.scores_input:
                before = scorer(job.image.readable(), job.reference)
                row |= {"psnr_input": before.psnr, "ssim_input": before.ssim}
            problem = after.why_no_ssim
        except (ImageError, OSError, MemoryError) as error:
            row["error"] = problem = f"not scored: {explain(error)}"
        return replace(outcome, row=row, warnings=[*outcome.warnings, *filter(None, [problem])])
