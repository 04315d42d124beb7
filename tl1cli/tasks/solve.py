"""What `denoise` and the restoration commands share: read a file, solve, write, score."""

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from tl1cli import engine
from tl1cli.batch.job import Job, JobGroup, Outcome
from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.records.params import chosen_settings
from tl1cli.batch.records.provenance import describe
from tl1cli.batch.records.shell import as_words, quoted
from tl1cli.batch.records.table import Columns
from tl1cli.batch.running.run import Runner, or_failed
from tl1cli.batch.running.work import Progress, Share, explain
from tl1cli.batch.writing.outputs import copy_draft, write_draft
from tl1cli.engine import Executor
from tl1cli.engine.planner import needs_series
from tl1cli.errors import ImageError, UsageError
from tl1cli.formats import (
    DEFAULT_MAX_PIXELS,
    Dataset,
    ImageFile,
    Page,
    format_of_suffix,
    split_suffix,
)
from tl1cli.formats.common.kinds import NoPages
from tl1cli.frozen import frozen
from tl1cli.methods.solution import Solution
from tl1cli.settings import Guide, Settings
from tl1cli.tasks import rows
from tl1cli.tasks.noise_map import NoiseMaps
from tl1cli.tasks.pages import Solved
from tl1cli.tasks.sources import Reader, kind_of

if TYPE_CHECKING:
    from tl1cli.engine.experiment.fit import Fit
    from tl1cli.parameters import Parameters


@frozen(kw_only=True)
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
    parameters: "Parameters | None" = None
    """Those of a fit, whose settings are the task's."""
    flags: Mapping[str, object] = field(default_factory=dict)
    """The command's further options that decide its outputs, by name."""

    @abstractmethod
    def solve_pages(self, file: ImageFile, job: Job, executor: Executor) -> Iterable[Solved]:
        """Every page, lazily and in order."""

    def check(self) -> None:
        """Raises UsageError for settings that the command cannot honour."""
        engine.check(self.settings, restores=self.restores, guide=self.guide)
        if self.fit:
            self.fit.check_guide(self.guide)

    @property
    def fit(self) -> "Fit | None":
        return self.parameters.fit if self.parameters else None

    @property
    def joins_files(self) -> bool:
        """Whether the settings ask for a folder's single-page files to be taken as one stack."""
        return self.takes_volumes and bool(self.settings.volume or needs_series(self.settings))

    @property
    def allows_volume(self) -> bool:
        """Whether --volume could be added to the settings. Some methods have no 3-D form."""
        try:
            replace(self, settings=replace(self.settings, volume=True)).check()
        except UsageError:
            return False
        return True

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
        output["fit"] = self.parameters.digest if self.parameters else None
        if self.guide:
            output["guide"] = self.guide.replace(" ", "-")
        if dataset := Dataset.named(self.dataset):
            output["dataset"] = (dataset.path,)  # as a tuple, it keeps its capitals
        return describe(self.command, chosen_settings(self.settings) | output | self.own_settings())

    def command_for(self, group: JobGroup, job: Job) -> str:
        """The command that makes the job's output again, once its input and -o are added."""
        mask_option = "missing" if self.mask_is_missing else "mask"
        guide_option = "sigma_map" if self.guide == "sigma map" else "noise_from"
        options = self._settings_as_options() | {
            "quality": self.quality,
            "alpha_is_data": self.alpha_is_data,
            "dataset": self.dataset,
            "max_pixels": None if self.max_pixels == DEFAULT_MAX_PIXELS else self.max_pixels,
            "history": os.devnull if self.history else None,  # with it, nothing is tiled
            mask_option: _place_of(group.jobs[0].mask, group.jobs[-1].mask),
            guide_option: _place_of(group.jobs[0].guide, group.jobs[-1].guide),
            **self.flags,
        }
        own_format = format_of_suffix(split_suffix(job.image.path.name)[1])
        if not options.get("format") and own_format not in (None, job.format):
            options["format"] = job.format
        return " ".join(map(quoted, ["tl1", self.command, *as_words(options)]))

    def _settings_as_options(self) -> dict[str, object]:
        if self.parameters:  # its file, and any flags over it, are among `flags`
            return {}
        return chosen_settings(self.settings) | {"no_volume": self.settings.volume is False}

    def __call__(self, group: JobGroup, share: Share) -> list[Outcome]:
        job = group.jobs[0]
        if group.series is None and job.skip and job.target is not None:
            return [self.scored(job, Outcome(job.row("skipped")), job.target)]
        start = time.perf_counter()
        reader = Reader(self.max_pixels, self.alpha_is_data)
        executor = Executor(share.threads, share.progress, self.history)
        with ExitStack() as files:
            try:
                source, file = self.opened(group, reader, files)
            except NoPages as reason:
                if job.format != "pdf":
                    raise
                copy = copy_draft(job)
                row = copy.row | {"unchanged": "no raster image"}
                return [replace(copy, row=row, warnings=[f"copied as it is: {reason}"])]
            solved = self.solve_pages(file, job, executor)
            if source:
                outcomes = [self._written(job, solved, source, reader)]
            else:
                outcomes = list(self._slices(group, solved, reader))
        seconds = round((time.perf_counter() - start) / len(outcomes), 4)
        return [
            self.scored(
                job, replace(outcome, row=outcome.row | {"seconds": seconds}), outcome.draft
            )
            for job, outcome in zip(group.due, outcomes, strict=True)
        ]

    def opened(
        self, group: JobGroup, reader: Reader, files: ExitStack
    ) -> tuple[ImageFile | None, ImageFile]:
        """The group's one file, unless it has many; and its pages as they are solved."""
        job = group.jobs[0]
        if group.series is None:
            source = files.enter_context(reader.open(job.image))
            file = reader.to_solve(source)
        else:
            source = None
            file = reader.volume([job.image for job in group.jobs], group.series)
        if job.mask or job.guide:
            reader.additions += self._companions(group, file, reader, files)
        return source, file

    def _companions(
        self, group: JobGroup, file: ImageFile, reader: Reader, files: ExitStack
    ) -> Iterator[Callable[[int, Page], Page]]:
        """What adds the group's masks, and then its guides, to a page."""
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
            job = group.jobs[index]
            with reader.open(job.image) as own, closing(opened(job, own)) as companion:
                return companion.added_to(0, page)

        # The slices of a folder have one companion between them, or one each.
        for opened, inputs in (
            (masks, [None if self.mask_is_missing else job.mask for job in group.jobs]),
            (guides, [job.guide for job in group.jobs]),
        ):
            if any(each != inputs[0] for each in inputs):
                yield partial(of_slice, opened)
            elif inputs[0]:
                yield files.enter_context(closing(opened(group.jobs[0], file))).added_to

    def _slices(
        self, group: JobGroup, solved: Iterable[Solved], reader: Reader
    ) -> Iterator[Outcome]:
        for job, result in zip(group.jobs, solved, strict=True):
            if not job.skip:
                with reader.open(job.image) as file:
                    yield or_failed(job, partial(self._written, job, [result], file, reader))

    def _written(
        self, job: Job, solved: Iterable[Solved], file: ImageFile, reader: Reader
    ) -> Outcome:
        solutions: list[Solution] = []
        kinds: set[str] = set()

        def pages() -> Iterator[Page]:
            for index, (page, solution) in enumerate(solved):
                if solution.noise_map is not None:
                    # The levels count stored values, whose meaning an unrounded page has lost.
                    maps.add(file.page(index) if page.retyped else page, solution.noise_map)
                kinds.add(kind_of(page))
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
            row=outcome.row | rows.summary(solutions) | {"is_stack": is_stack, "kind": min(kinds)},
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
            units_of = job.image if self.settings.dtype else None
            after = scorer(written, job.reference, Dataset.of_partner(self.dataset), units_of)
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


def _place_of(first: Input | None, last: Input | None) -> Path | None:
    """The one file that the jobs of a group share, or else the folder that has one for each."""
    if first is None:
        return None
    return first.file if first == last else first.folder
