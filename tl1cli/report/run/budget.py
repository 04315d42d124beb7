"""Decides which files get pictures, and how large, so that the page stays small."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from itertools import zip_longest

from tl1cli.batch.running.pool import run_tasks
from tl1cli.batch.running.work import Failure, Progress, Share
from tl1cli.report.doubts import doubts_of
from tl1cli.report.run.entry import ReportEntry
from tl1cli.report.run.panels import apology, panel
from tl1cli.report.run.views import Viewer

PAGE_BYTES = 28_000_000
_SAMPLE = 100  # files without a doubt
_GOLDEN = 0.618034


def draw_within(
    room: int,
    entries: Sequence[ReportEntry],
    viewer: Viewer,
    *,
    cores: int | None,
    progress: Progress,
) -> dict[int, str]:
    """Panels of at most `room` bytes in all, by the index of their entry."""
    wanted = _in_turn(entries)
    work = partial(_draw, viewer, room // max(len(wanted), 1))
    tasks = [(index, entries[index]) for index in wanted]
    panels: dict[int, str] = {}
    early: dict[int, str] = {}  # kept in turn, so that the page does not depend on -j
    finished = run_tasks(work, tasks, cores=cores, progress=lambda n: progress(n / len(tasks)))
    with closing(finished):
        for (index, _), result in finished:
            early[index] = apology(result.reason) if isinstance(result, Failure) else result
            while early and (turn := wanted[len(panels)]) in early:
                if (room := room - len(early[turn].encode())) < 0:
                    return panels
                panels[turn] = early.pop(turn)
    return panels


def _draw(viewer: Viewer, allowance: int, task: tuple[int, ReportEntry], share: Share) -> str:
    return panel(viewer(task[1]), allowance)


def _in_turn(entries: Sequence[ReportEntry]) -> list[int]:
    """The files that should have pictures. Any first part holds every doubt, and some without."""
    kinds = defaultdict(list)
    for index, entry in enumerate(entries):
        if entry.before is not None and entry.after is not None:
            reasons = [doubt.title for doubt in doubts_of(entry.row)]
            kinds[(*reasons, "volume") if entry.slices else tuple(reasons)].append(index)
    queues = [_spread(group)[: None if reasons else _SAMPLE] for reasons, group in kinds.items()]
    return [index for turn in zip_longest(*queues) for index in turn if index is not None]


def _spread(indices: Sequence[int]) -> list[int]:
    """Reordered so that any first part is spread evenly over the whole."""
    turns = sorted(range(len(indices)), key=lambda turn: turn * _GOLDEN % 1)
    return [index for _, index in sorted(zip(turns, indices, strict=True))]
