"""Takes one file through reading, denoising, writing and scoring, and makes its row."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from tl1cli.batch.pages import channel_axis, map_pages
from tl1cli.batch.plan import Job
from tl1cli.batch.pool import Share, explain
from tl1cli.batch.run import Outcome, row_of, write_draft
from tl1cli.batch.table import Row
from tl1cli.errors import ImageError
from tl1cli.formats import DEFAULT_MAX_PIXELS, ImageFile, Page, open_image
from tl1cli.methods import pipeline
from tl1cli.methods.solution import Solution
from tl1cli.settings import Settings
from tl1cli.tasks.score import Scorer

_PARAMETERS = ("sigma", "a", "mu", "alpha", "gamma", "curvature", "eta", "beta")


@dataclass(frozen=True, kw_only=True)
class Denoiser:
    """The part of `tl1 denoise` that runs in a worker."""

    settings: Settings
    quality: int | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS
    history: bool = False

    def __call__(self, job: Job, share: Share) -> Outcome:
        if job.skip and job.target is not None:  # only its scores are missing
            return self._scored(job, Outcome(row_of(job, "skipped")), job.target)
        start = time.perf_counter()
        solutions: list[Solution] = []
        with open_image(job.image.readable(), max_pixels=self.max_pixels) as file:
            pages = self._denoised_pages(file, share, solutions)
            draft, losses = write_draft(job, pages, file, self.quality)
        seconds = round(time.perf_counter() - start, 4)
        warnings = dict.fromkeys(warning for page in solutions for warning in page.warnings)
        outcome = Outcome(
            row={**row_of(job, "ok"), **_summary(solutions), "seconds": seconds},
            warnings=[*warnings, *losses],
            draft=draft,
            history=[
                {"file": job.image.label, "page": index, **asdict(step)}
                for index, page in enumerate(solutions)
                for step in page.history
            ],
        )
        return self._scored(job, outcome, draft)

    def _denoised_pages(
        self, file: ImageFile, share: Share, solutions: list[Solution]
    ) -> Iterator[Page]:
        """Yields the pages, and adds their records, without the pixels, to `solutions`."""
        for page, solution in map_pages(self._denoise_page, file, share):
            solutions.append(solution)
            yield page

    def _denoise_page(self, page: Page, share: Share) -> tuple[Page, Solution]:
        solution = pipeline.run(
            page.pixels,
            replace(self.settings, data_range=self.settings.data_range or page.full_scale),
            channel_axis=channel_axis(page),
            rgb=page.colour == "rgb",
            mask=page.visible,
            threads=share.threads,
            history=self.history,
            progress=share.progress,
        )
        page = replace(page, data_range=self.settings.data_range)
        return page.with_pixels(solution.image), replace(solution, image=np.empty(0))

    def _scored(self, job: Job, outcome: Outcome, written: Path | bytes) -> Outcome:
        """Adds the scores of the file as written. A bad reference does not cost the image."""
        if job.reference is None:
            return outcome
        scorer = Scorer(data_range=self.settings.data_range, max_pixels=self.max_pixels)
        row = dict(outcome.row)
        try:
            after = scorer(written, job.reference)
            row |= {"psnr": after.psnr, "ssim": after.ssim}
            before = scorer(job.image.readable(), job.reference)
            row |= {"psnr_input": before.psnr, "ssim_input": before.ssim}
            problem = after.why_no_ssim
        except (ImageError, OSError, MemoryError) as error:
            row["error"] = problem = f"not scored: {explain(error)}"
        return replace(outcome, row=row, warnings=[*outcome.warnings, *filter(None, [problem])])


def _summary(pages: Sequence[Solution]) -> Row:
    """One row for all pages, by the rule that `Solution` has for channels."""
    first = next((page for page in pages if page.mu is not None), pages[0])
    values = {name: getattr(first, name) for name in _PARAMETERS}
    return {
        **{name: None if value is None else float(value) for name, value in values.items()},
        "method": first.method,
        "backend": first.backend,
        "noise": first.noise,
        "pages": len(pages),
        "outer_iterations": int(max(page.outer_iterations for page in pages)),
        "inner_iterations": int(max(page.inner_iterations for page in pages)),
        "converged": all(page.converged for page in pages),
    }
