"""`tl1 compare`."""

import os
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tl1cli.cli import options, terminal, tune
from tl1cli.cli.help import PlainCommand
from tl1cli.cli.options import FILES, MODEL, NOISE, option
from tl1cli.errors import UsageError
from tl1cli.formats.common.names import DEFAULT_MAX_PIXELS
from tl1cli.settings import Settings

if TYPE_CHECKING:
    from tl1cli.report.compare.marks import Marks
    from tl1cli.study.compare import Results

FIGURES = "Figures"
_PAPER_METHODS = "tv,l1-l2,mcp,log-tv,tl1"


class CompareCommand(PlainCommand):
    """Lets one --sigma take several values, which the parser itself cannot do."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words: list[str] = []
        for word in args:
            after_a_level = words[-2:-1] == ["--sigma"] or "".join(words[-1:]).startswith(
                "--sigma="
            )
            words += ["--sigma", word] if after_a_level and _is_level(word) else [word]
        return super().parse_args(ctx, words)


def _is_level(word: str) -> bool:
    """Whether a word is numbers or fractions, and not a folder such as 2024 or 2024/05."""
    is_numeric = re.fullmatch(r"-?\.?\d[\d.,/eE-]*", word)
    return bool(is_numeric) and ("." in word or not os.path.lexists(word))


def compare(
    *,
    clean: tune.Clean,
    out: Annotated[
        Path,
        option(
            FILES, "Folder for the tables, figures and report.", "-o", "--output", metavar="DIR"
        ),
    ],
    sigma: Annotated[
        list[str], option(NOISE, "Noise levels, each as 0.1 or 25/255.", "--sigma", metavar="S...")
    ],
    method: Annotated[
        list[str] | None,
        option(
            MODEL,
            f"Repeat it to choose from {', '.join(tune.TUNABLE)}. Default: the paper's five.",
            metavar="NAME",
        ),
    ] = None,
    metric: tune.Metric = "ssim",
    trials: tune.Trials = tune.DEFAULT_TRIALS,
    seed: tune.Seed = 0,
    ssim: options.Ssim = "gaussian",
    region: Annotated[
        str | None, option(FIGURES, "The region to enlarge, in pixels.", metavar="X,Y,W,H")
    ] = None,
    profile: Annotated[
        list[str] | None,
        option(FIGURES, "A line to plot the values along; repeat it.", metavar="X0,Y0,X1,Y1"),
    ] = None,
    data_range: options.DataRange = None,
    dataset: options.Dataset = None,
    max_pixels: options.MaxPixels = DEFAULT_MAX_PIXELS,
    jobs: options.Jobs = None,
    quiet: options.Quiet = False,
) -> None:
    """Tune each method on each image and noise level, and write a report.

    Repeat an interrupted command, and it goes on where it stopped.

    Examples:
      tl1 compare clean/ --sigma 0.01 0.03 0.1 -o study/
      tl1 compare a.png --sigma 25/255 --method tv --method tl1 -o study/
    """
    from tl1cli.batch.extras import require_extra

    start = time.monotonic()
    levels = sorted({tune.noise_level(text) for text in _split(sigma)})
    methods = list(dict.fromkeys(map(tune.tunable_method, _split(method or [_PAPER_METHODS]))))
    Settings(data_range=data_range)  # refuses impossible values
    require_extra("tune", "tl1 compare")

    from tl1cli.batch.records.table import write_csv
    from tl1cli.batch.writing.atomic import write_atomically
    from tl1cli.cli.request import check_request, gather_inputs
    from tl1cli.report.compare.for_papers import figure_files, latex_table
    from tl1cli.study.cases import CaseReader
    from tl1cli.study.compare import COLUMNS, ComparedScene, Comparison
    from tl1cli.study.search import Search
    from tl1cli.study.store import Store
    from tl1cli.tasks.sources import check_sigma_on_files

    comparison = Comparison(
        methods=methods,
        search=Search(metric=metric, window=ssim, trials=trials, seed=seed),
        reader=CaseReader(seed=seed, data_range=data_range, max_pixels=max_pixels),
        marks=_marks(region, profile or []),
        store=Store(out / ".tl1-compare"),
    )
    images = gather_inputs(clean, exclude=[out], dataset=dataset).images
    table = out / "results.csv"
    latex = out / "results.tex"
    report = out / "report.html"
    figures = out / "figures"
    tables = [(table, "the results"), (latex, "the LaTeX table"), (report, "the report")]
    check_request(inputs=images, tables=tables)
    check_sigma_on_files(levels[-1], images, data_range=data_range, max_pixels=max_pixels)

    scenes = [ComparedScene(image, level) for image in images for level in levels]
    try:
        with terminal.ProgressBar(len(scenes) * len(methods), "result", quiet=quiet) as bar:
            results = comparison.measure(scenes, cores=jobs, progress=bar.update)
        write_csv(table, COLUMNS, results.table)
        write_atomically(latex, latex_table(results.sections))
        with terminal.ProgressBar(len(scenes), "figure", quiet=quiet) as bar:
            comparison.illustrate(results, cores=jobs, progress=bar.update)
    except KeyboardInterrupt:
        terminal.note("Interrupted. Repeat the command to go on from here.")
        raise
    write_atomically(report, comparison.page(results))
    files = {figures / name: content for name, content in figure_files(results.sections)}
    check_request(inputs=images, images=[(path, "a figure") for path in files])
    for path, content in files.items():
        write_atomically(path, content)

    _tell_problems(results)
    if not quiet:
        _summarise(results, time.monotonic() - start)
        terminal.note(f"Results: {table}, {latex}, {report}, {figures}")
    if results.failures:
        raise typer.Exit(1)


def _split(values: Sequence[str]) -> list[str]:
    return [part for value in values for part in re.split(r"[,\s]+", value.strip(", "))]


def _marks(region: str | None, profiles: Sequence[str]) -> "Marks":
    from tl1cli.report.compare.marks import EnlargedRegion, Line, Marks

    def numbers(text: str, flag: str, example: str) -> list[int]:
        if len(parts := _split([text])) != 4 or not all(part.isdecimal() for part in parts):
            raise UsageError(f"{flag} takes four whole numbers, not {text!r}; try {flag} {example}")
        return [int(part) for part in parts]

    box = None if region is None else EnlargedRegion(*numbers(region, "--region", "20,40,64,64"))
    if box and not (box.width and box.height):
        raise UsageError(f"--region {region} is empty; it is X,Y,WIDTH,HEIGHT")
    return Marks(box, tuple(Line(*numbers(text, "--profile", "15,70,60,70")) for text in profiles))


def _tell_problems(results: "Results") -> None:
    notes = {
        (scene.image.path, note)
        for scene, figures in results.figures.items()
        for note in figures["notes"]
    }
    for path, note in sorted(notes):
        terminal.warning(f"{path}: {note}")
    if capped := [str(row["method"]) for row in results.table if row["converged"] is False]:
        terminal.warning(
            f"{terminal.counted(len(capped), 'result')} of {', '.join(sorted(set(capped)))} "
            "reached the cap on steps; see the column converged"
        )
    for path, cause in results.failures:
        terminal.error(f"{path}: {cause}")


def _summarise(results: "Results", seconds: float) -> None:
    failed = sum(row["status"] == "failed" for row in results.table)
    counts = [
        f"{terminal.counted(len(results.table) - failed, 'result')} in {seconds:.1f} s",
        results.reused and f"{results.reused} reused from an earlier run",
        failed and f"{failed} failed",
    ]
    terminal.note(", ".join(str(count) for count in counts if count))
