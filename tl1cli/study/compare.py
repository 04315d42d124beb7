"""The work of `tl1 compare`: tune every method on every image and noise level, then draw."""

import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.records.provenance import content_hash
from tl1cli.batch.records.table import Row
from tl1cli.batch.running.pool import run_tasks
from tl1cli.batch.running.work import Failure, Progress, Share
from tl1cli.core.solver import AdmmSolver
from tl1cli.frozen import frozen
from tl1cli.report.compare.figures import Figures
from tl1cli.report.compare.marks import Marks
from tl1cli.report.compare.page import SceneSection, render
from tl1cli.settings import Method, Settings
from tl1cli.study.cases import CaseReader, StudyCase
from tl1cli.study.illustration import figures_of
from tl1cli.study.search import Search
from tl1cli.study.store import Store

_SETTINGS = ("a", "mu", "alpha", "gamma", "curvature", "tol_outer")
COLUMNS = (
    *("image", "sigma", "method", "psnr", "ssim", *_SETTINGS),
    *("outer_iterations", "converged", "seconds", "psnr_input", "ssim_input"),
    *("metric", "ssim_window", "status", "error"),
)
_DIGITS = 6
_TIGHTENING = 5


class ComparedScene(NamedTuple):
    """One image at one noise level, on which the methods are compared."""

    image: Input
    sigma: float


@dataclass
class Results:
    rows: dict[ComparedScene, list[Row]]
    """One row per method, in the order that was asked for."""
    reused: int = 0
    figures: dict[ComparedScene, Figures] = field(default_factory=dict)
    failures: dict[tuple[Path, str], None] = field(default_factory=dict)
    """Each image and cause, once and in order."""

    @property
    def table(self) -> list[Row]:
        return [row for rows in self.rows.values() for row in rows]

    @property
    def sections(self) -> list[SceneSection]:
        return [
            SceneSection(scene.image.label, scene.sigma, rows, self.figures.get(scene))
            for scene, rows in self.rows.items()
        ]


@frozen(kw_only=True)
class Comparison:
    methods: Sequence[Method]
    search: Search
    reader: CaseReader
    marks: Marks
    store: Store

    def measure(
        self, scenes: Sequence[ComparedScene], *, cores: int | None, progress: Progress
    ) -> Results:
        tasks = [(scene, method) for scene in scenes for method in self.methods]
        with closing(run_tasks(self._measure, tasks, cores=cores, progress=progress)) as finished:
            outcomes = dict(finished)
        results = Results(defaultdict(list))
        for scene, method in tasks:
            row: Row = dict.fromkeys(COLUMNS)
            row |= {"image": scene.image.label, "sigma": scene.sigma, "method": method}
            row |= {"metric": self.search.metric, "ssim_window": self.search.window}
            if isinstance(outcome := outcomes[scene, method], Failure):
                row |= {"status": "failed", "error": outcome.reason}
                results.failures[scene.image.path, outcome.reason] = None
            else:
                measured, reused = outcome
                row |= {"status": "ok", **measured}
                results.reused += reused
            results.rows[scene].append(row)
        return results

    def illustrate(self, results: Results, *, cores: int | None, progress: Progress) -> None:
        """Adds the figures of every scene on which some method worked."""
        tasks = list(_tuned_settings(results))
        with closing(run_tasks(self._draw, tasks, cores=cores, progress=progress)) as finished:
            for (scene, _), outcome in finished:
                if isinstance(outcome, Failure):
                    results.failures[scene.image.path, f"no figures: {outcome.reason}"] = None
                else:
                    results.figures[scene] = outcome

    def page(self, results: Results) -> bytes:
        return render(results.sections, list(results.failures), asdict(self.search))

    def _measure(self, task: tuple[ComparedScene, Method], share: Share) -> tuple[Row, bool]:
        scene, method = task
        slot = (scene.image.label, scene.sigma, method)
        recipe = (self._recipe(scene), self.search)
        return self.store.remember(slot, recipe, lambda: self._tune(scene, method, share))

    def _tune(self, scene: ComparedScene, method: Method, share: Share) -> Row:
        case = self._case(scene)
        excerpt = case.excerpt()
        self.search.check(excerpt)
        settings = _tightened(self.search(method, [excerpt], share))
        start = time.perf_counter()
        solution = case.denoise(settings, threads=share.threads)
        row: Row = {
            **{name: getattr(settings, name) for name in _SETTINGS},
            "seconds": round(time.perf_counter() - start, 4),
            "outer_iterations": solution.outer_iterations,
            "converged": bool(solution.converged),
        }
        for suffix, image in (("", solution.image), ("_input", case.noisy)):
            psnr, ssim = case.scores(image, self.search.window)
            row[f"psnr{suffix}"] = round(psnr, _DIGITS)
            row[f"ssim{suffix}"] = ssim and round(ssim, _DIGITS)
        return row

    def _draw(self, task: tuple[ComparedScene, Sequence[Settings]], share: Share) -> Figures:
        scene, tuned = task

        def compute() -> Figures:
            figures = figures_of(self._case(scene), tuned, self.marks, share.threads)
            if (pages := self.reader.page_count(scene.image)) > 1:
                figures["notes"].append(f"only the first of its {pages} pages is used")
            return figures

        slot, recipe = (scene.image.label, scene.sigma), (self._recipe(scene), tuned, self.marks)
        return self.store.remember(slot, recipe, compute)[0]

    def _case(self, scene: ComparedScene) -> StudyCase:
        return next(self.reader.with_noise(*scene))

    def _recipe(self, scene: ComparedScene) -> object:
        """All that decides the noisy image."""
        image = scene.image
        return content_hash(image), image.name, image.dataset, scene.sigma, self.reader


def _tightened(settings: Settings) -> Settings:
    """The solver's own tolerance leaves TV some tenths of a dB short on drawings."""
    if settings.method == "tl1-patch":
        return settings
    tolerance = AdmmSolver.of(settings).scheme.tol_outer / _TIGHTENING
    return replace(settings, tol_outer=float(f"{tolerance:.2g}"))


def _tuned_settings(results: Results) -> Iterator[tuple[ComparedScene, list[Settings]]]:
    for scene, rows in results.rows.items():
        tuned = [
            Settings(**{name: row[name] for name in ("method", *_SETTINGS)})  # type: ignore[arg-type]
            for row in rows
            if row["status"] == "ok"
        ]
        if tuned:
            yield scene, tuned
