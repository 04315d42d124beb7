"""What `denoise` and the restoration commands share: read a file, solve, write, score."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

import numpy as np

from tl1cli import engine
from tl1cli.batch.job import Job, Lot, Outcome
from tl1cli.batch.records.params import chosen_settings
from tl1cli.batch.records.provenance import describe
from tl1cli.batch.records.table import Columns
from tl1cli.batch.running.run import Runner, or_failed
from tl1cli.batch.running.work import Progress, Share, explain
from tl1cli.batch.writing.outputs import write_draft
from tl1cli.engine import Executor
from tl1cli.engine.planner import needs_series
from tl1cli.errors import ImageError
from tl1cli.formats import DEFAULT_MAX_PIXELS, Dataset, ImageFile, Page
from tl1cli.methods.solution import Solution
from tl1cli.settings import Guide, Settings
from tl1cli.tasks import rows
from tl1cli.tasks.noise_map import NoiseMaps
from tl1cli.tasks.pages import Solved
from tl1cli.tasks.sources import Reader


@dataclass(frozen=True, kw_only=True)
class SolveTask(ABC):
    """The part of such a command that runs in a worker. A subclass adds `solve_pages`."""

    command: ClassVar[str]
    tag: ClassVar[str]
    """As in photo.denoised.png, and "Denoised 3 images"."""
    restores: ClassVar[bool]
    mask_is_missing: ClassVar[bool] = False
    """Whether a job's mask marks the pixels to fill, rather than those that count."""
    scores_input: ClassVar[bool] = True
    takes_volumes: ClassVar[bool] = False
    """Whether --volume makes one stack, for `solve_pages`, of a folder's single-page files."""
    columns: ClassVar[Columns] = rows.COLUMNS
    later_columns: ClassVar[Columns] = rows.LATER_COLUMNS
    history_columns: ClassVar[tuple[str, ...]] = rows.HISTORY_COLUMNS

    settings: Settings
    quality: int | None = None
    max_pixels: int = DEFAULT_MAX_PIXELS
    alpha_is_data: bool = False
    dataset: str | None = None
    history: bool = False
    guide: Guide | None = None
    """The kind of each job's `guide`."""

    @abstractmethod
    def solve_pages(self, file: ImageFile, job: Job, executor: Executor) -> Iterable[Solved]:
        """Every page, lazily and in order."""

    def check(self) -> None:
        """Raises UsageError for settings that the command cannot honour."""
        engine.check(self.settings, restores=self.restores, guide=self.guide)

    @property
    def joins_files(self) -> bool:
        """Whether the settings ask for a folder's single-page files to be taken as one stack."""
        return self.takes_volumes and bool(self.settings.volume or needs_series(self.settings))

    def own_settings(self) -> dict[str, object]:
        """What else decides the output, by the names of its options, and free of paths."""
        return {}

    def splits(self, job: Job) -> bool:
        return False

    def in_parts(
        self, job: Job, run: Runner, progress: Progress, warn: Callable[[str], None]
    ) -> Outcome:
        raise NotImplementedError

    @property
    def description(self) -> str:
        output: dict[str, object]
        output = {"quality": self.quality, "alpha_is_data": self.alpha_is_data or None}
        if self.guide:
            output["guide"] = self.guide.replace(" ", "-")
        if dataset := Dataset.named(self.dataset):
            output["dataset"] = (dataset.path,)  # as a tuple, it keeps its capitals
        return describe(self.command, chosen_settings(self.settings) | output | self.own_settings())

    def __call__(self, lot: Lot, share: Share) -> list[Outcome]:
        job = lot.jobs[0]
        if lot.series is None and job.skip and job.target is not None:
            return [self.scored(job, Outcome(job.row("skipped")), job.target)]
        start = time.perf_counter()
        reader = Reader(self.max_pixels, self.alpha_is_data)
        executor = Executor(share.threads, share.progress, self.history)
        with ExitStack() as files:
            if lot.series is None:
                source = files.enter_context(reader.open(job.image))
                file = reader.to_solve(source)
            else:
                file = reader.volume([job.image for job in lot.jobs], lot.series)
            if job.mask or job.guide:
                reader.additions += self._companions(lot, file, reader, files)
            solved = self.solve_pages(file, job, executor)
            if lot.series is None:
                outcomes = [self._written(job, solved, source, reader)]
            else:
                outcomes = list(self._slices(lot, solved, reader))
        seconds = round((time.perf_counter() - start) / len(outcomes), 4)
        return [
            self.scored(
                job, replace(outcome, row=outcome.row | {"seconds": seconds}), outcome.draft
            )
            for job, outcome in zip(lot.due, outcomes, strict=True)
        ]

    def _companions(
        self, lot: Lot, file: ImageFile, reader: Reader, files: ExitStack
    ) -> Iterator[Callable[[int, Page], Page]]:
        """What adds the lot's masks, and then its guides, to a page."""
        from tl1cli.tasks.companions import Companion, Masks
        from tl1cli.tasks.guides import Guides

        def masks(job: Job, image: ImageFile) -> Companion:
            assert job.mask
            return Masks(job.mask, image, self.max_pixels, reader.warnings)

        def guides(job: Job, image: ImageFile) -> Companion:
            assert job.guide
            assert self.guide
            return Guides(self.guide, job.guide, job.image, image, self.max_pixels)

        def of_slice(opened: Callable[[Job, ImageFile], Companion], index: int, page: Page) -> Page:
            job = lot.jobs[index]
            with reader.open(job.image) as own, closing(opened(job, own)) as companion:
                return companion.added_to(0, page)

        # The slices of a folder have one companion between them, or one each.
        for opened, inputs in (
            (masks, [None if self.mask_is_missing else job.mask for job in lot.jobs]),
            (guides, [job.guide for job in lot.jobs]),
        ):
            if any(each != inputs[0] for each in inputs):
                yield partial(of_slice, opened)
            elif inputs[0]:
                yield files.enter_context(closing(opened(lot.jobs[0], file))).added_to

    def _slices(self, lot: Lot, solved: Iterable[Solved], reader: Reader) -> Iterator[Outcome]:
        for job, result in zip(lot.jobs, solved, strict=True):
            if not job.skip:
                with reader.open(job.image) as file:
                    yield or_failed(job, partial(self._written, job, [result], file, reader))

    def _written(
        self, job: Job, solved: Iterable[Solved], file: ImageFile, reader: Reader
    ) -> Outcome:
        solutions: list[Solution] = []

        def pages() -> Iterator[Page]:
            for page, solution in solved:
                if solution.noise_map is not None:
                    maps.add(page, solution.noise_map)
                solutions.append(replace(solution, image=np.empty(0), noise_map=None))
                yield page if page.retyped else replace(page, data_range=self.settings.data_range)

        with NoiseMaps(job, file, self.description) as maps:
            outcome = write_draft(
                job, pages(), file, quality=self.quality, history=self.description
            )
        warnings = dict.fromkeys(warning for page in solutions for warning in page.warnings)
        is_stack = any(series.stack_axis for series in file.series)
        return replace(
            outcome,
            row=outcome.row | rows.summary(solutions) | {"is_stack": is_stack},
            warnings=[*warnings, *dict.fromkeys(reader.warnings), *outcome.warnings],
            history=rows.history(job.image.label, solutions),
        )

    def scored(self, job: Job, outcome: Outcome, written: Path | bytes | None) -> Outcome:
        """Adds the scores of the file as written. A bad reference does not cost the image."""
        if job.reference is None or written is None:
            return outcome
        from tl1cli.tasks.score import Scorer

        scorer = Scorer(
            data_range=self.settings.data_range,
            max_pixels=self.max_pixels,
            alpha_is_data=self.alpha_is_data,
        )
        row = dict(outcome.row)
        try:
            after = scorer(written, job.reference, Dataset.of_partner(self.dataset))
            row |= {"psnr": after.psnr, "ssim": after.ssim}
            if self.scores_input:
                before = scorer(job.image.readable(), job.reference, job.image.dataset)
                row |= {"psnr_input": before.psnr, "ssim_input": before.ssim}
            problems = after.warnings
        except (ImageError, OSError, MemoryError) as error:
            problems = [f"not scored: {explain(error)}"]
            row["error"] = problems[0]
        return replace(
            outcome, row=row, warnings=list(dict.fromkeys([*outcome.warnings, *problems]))
        )
