"""What the closing summary says about the results of `denoise` or a restoration command."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from tl1cli.batch.records.table import Cell, Row
from tl1cli.cli.narrator import Narrator
from tl1cli.cli.terminal import counted
from tl1cli.report.doubts import doubts_of, summarise
from tl1cli.settings import DEBLOCK, Settings
from tl1cli.tasks.rows import found_no_noise
from tl1cli.tasks.solve import SolveTask


def findings(narrator: Narrator, task: SolveTask, *, has_report: bool) -> Iterator[str]:
    rows = narrator.rows
    settings = task.settings
    if count := sum(bool(row.get("stale")) for row in rows):
        yield f"Out of date, but kept: {counted(count, 'output')}; --update makes them again"
    if count := sum(map(found_no_noise, rows)):
        yield f"No noise found in {counted(count, 'image')}, left unchanged; --sigma overrides that"
    if count := sum(row.get("suggestion") == DEBLOCK for row in rows):
        yield f"{DEBLOCK} would remove JPEG's blocks and ringing from {counted(count, 'image')}"
    if count := sum(row["status"] == "ok" and row.get("noise") == "rician" for row in rows):
        floor = (
            f"Rician noise floor removed from {counted(count, 'image')}, which lowers dim values"
        )
        yield floor if settings.noise == "rician" else f"{floor}; --noise camera keeps it"
    if settings.smooths:  # otherwise the user asked for the input back
        yield from summarise([row for row in rows if not found_no_noise(row)], has_report)
    if task.takes_volumes and settings.smooths:
        yield from _about_volumes(rows, task)
    if not (task.restores or task.parameters):
        yield from _unequal_treatment(rows)
    yield from _mean_scores(narrator)


def objections(rows: Sequence[Row], settings: Settings) -> list[str]:
    """What --strict will not let pass: each doubt, and each score that could not be had."""
    found = []
    for row in (row for row in rows if row["status"] != "failed"):
        doubts = doubts_of(row) if settings.smooths else []
        reasons = [f"{doubt.title} ({doubt.reason})" for doubt in doubts]
        reasons += [str(row["error"])] if row.get("error") else []
        found += [f"{row['file']}: --strict: {'; '.join(reasons)}"] if reasons else []
    return found


def _unequal_treatment(rows: Sequence[Row]) -> Iterator[str]:
    """About the largest group of images of one size and type that were not treated alike."""
    by_kind: dict[Cell, Counter[Cell]] = defaultdict(Counter)
    for row in rows:
        if row.get("treatment"):
            by_kind[row.get("kind")][row["treatment"]] += 1
    if unequal := [treatments for treatments in by_kind.values() if len(treatments) > 1]:
        treatments = max(unequal, key=Counter.total).most_common()
        counts = ", ".join(f"{count} by {treatment}" for treatment, count in treatments)
        yield f"Like images were treated differently: {counts}; to compare them, use --together"


def _about_volumes(rows: Sequence[Row], task: SolveTask) -> Iterator[str]:
    settings = task.settings
    solved = [row for row in rows if row["status"] == "ok" and not row.get("unchanged")]
    flat = [row for row in solved if row.get("coupling") is None]
    stacks = sum(bool(row.get("is_stack")) for row in flat)
    if settings.volume is None and stacks:
        advice = "; --volume also uses z or time" if task.allows_volume else ""
        yield f"{counted(stacks, 'stack')} went page by page{advice}"
    if settings.volume and flat:
        images = counted(len(flat), "image")
        if task.fit:  # a fit for volumes refuses single pages, so this one is for pages
            yield f"Done in 2-D, since the fit was made on unrelated or single pages: {images}"
        else:
            yield f"Not part of any volume, and done in 2-D: {images}"
    elif settings.spacing and flat and flat == solved:
        yield "--spacing had no effect: it is for --volume"
    if count := sum(row.get("coupling") == 0 for row in solved):
        yield f"Pages found unrelated, and done one by one: {counted(count, 'file')}"


def _mean_scores(narrator: Narrator) -> Iterator[str]:
    means = []
    for name, style, unit in (("psnr", ".2f", " dB"), ("ssim", ".4f", "")):
        steps = (narrator.mean(f"{name}_input"), narrator.mean(name))
        if text := " -> ".join(format(mean, style) for mean in steps if mean is not None):
            means.append(f"{name.upper()} {text}{unit}")
    if means:
        yield f"Mean {', '.join(means)}"
