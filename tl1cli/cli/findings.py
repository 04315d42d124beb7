"""What the closing summary says about the results of `denoise` or a restoration command."""

from collections.abc import Iterator

from tl1cli.cli.narrator import Narrator
from tl1cli.cli.terminal import counted
from tl1cli.report.doubts import summarise
from tl1cli.tasks.rows import found_no_noise
from tl1cli.tasks.solve import SolveTask


def findings(narrator: Narrator, task: SolveTask, *, has_report: bool) -> Iterator[str]:
    rows, settings = narrator.rows, task.settings
    if count := sum(bool(row.get("stale")) for row in rows):
        yield f"Out of date, but kept: {counted(count, 'output')}; --update makes them again"
    if count := sum(map(found_no_noise, rows)):
        yield f"No noise found in {counted(count, 'image')}, left unchanged; --sigma overrides that"
    if settings.strength:  # otherwise the user asked for the input back
        yield from summarise([row for row in rows if not found_no_noise(row)], has_report)
    if task.takes_volumes and settings.strength:
        flat = [row for row in rows if row["status"] == "ok" and row.get("coupling") is None]
        flat = [row for row in flat if not row.get("unchanged")]
        if settings.volume is None and (count := sum(bool(row.get("is_stack")) for row in flat)):
            yield f"{counted(count, 'stack')} went page by page; --volume also uses z or time"
        if settings.volume and flat:
            yield f"Not part of any volume, and done in 2-D: {counted(len(flat), 'image')}"
    means = [
        f"{name.upper()} {'' if before is None else f'{before:{style}} -> '}{after:{style}}{unit}"
        for name, style, unit in (("psnr", ".2f", " dB"), ("ssim", ".4f", ""))
        for before, after in [(narrator.mean(f"{name}_input"), narrator.mean(name))]
        if after is not None
    ]
    if means:
        yield f"Mean {', '.join(means)}"
