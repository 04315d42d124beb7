"""Turns the options that several commands share into inputs and checked jobs."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from tl1cli.batch.job import STDOUT, Job
from tl1cli.batch.planning.destinations import Destinations, without_exported
from tl1cli.batch.planning.hazards import check_nested_outputs, check_writes
from tl1cli.batch.planning.inputs import STDIO, Found, Input, find_images, identity, parse_list
from tl1cli.batch.planning.pairing import References
from tl1cli.batch.records.text import read_bytes
from tl1cli.cli import terminal
from tl1cli.cli.terminal import REPEATS
from tl1cli.errors import UsageError
from tl1cli.formats.common.names import HAVE_QUALITY, Dataset, format_of_suffix, title_of


def gather_inputs(
    arguments: Sequence[str] | None,
    files_from: Path | None = None,
    *,
    exclude: Iterable[str | Path | None] = (),
    dataset: str | None = None,
    pdf: bool = False,
) -> Found:
    """The images that INPUT... and --files-from name. Folders in `exclude` are not entered."""
    arguments = arguments or []
    listed = []
    if files_from is None:
        if not arguments:
            raise UsageError("no input; name files or folders, or use --files-from")
    elif str(files_from) != STDIO:
        listed = parse_list(read_bytes(files_from), files_from)
    elif STDIO in arguments:
        raise UsageError("standard input cannot hold both an image and the --files-from list")
    else:
        listed = parse_list(sys.stdin.buffer.read(), "standard input")
    found = find_images(
        arguments,
        listed=listed,
        stdin=_piped_image() if STDIO in arguments else b"",
        exclude=[Path(folder) for folder in exclude if folder],
        dataset=Dataset.named(dataset),
        takes_pdfs=pdf,
    )
    for warning in found.warnings[:REPEATS]:
        terminal.warning(warning)
    if more := found.warnings[REPEATS:]:
        terminal.warning(f"likewise {terminal.counted(len(more), 'more file')}, such as {more[-1]}")
    return found


def _piped_image() -> bytes:
    if sys.stdin.isatty():
        raise UsageError("- reads an image from a pipe, but nothing is piped in")
    return sys.stdin.buffer.read()


def plan_jobs(layout: Destinations, found: Found, quality: int | None) -> list[Job]:
    single_file = len(found.images) == 1 and found.images[0].folder is None
    jobs = layout.jobs(found.images, single_file=single_file)
    jobs, passed_over = without_exported(jobs)
    for job in passed_over[:REPEATS]:
        terminal.warning(f"{job.image.path}: passed over: its export also becomes {job.output}")
    found.others -= {sidecar.source for job in jobs for sidecar in job.related.sidecars}
    if sys.stdout.isatty() and any(job.output == STDOUT for job in jobs):
        raise UsageError("an image is not for the terminal; redirect it, or name a file with -o")
    if quality is not None and not any(job.format in HAVE_QUALITY for job in jobs):
        titles = ", ".join(map(title_of, HAVE_QUALITY))
        terminal.warning(f"--quality has no effect: no output is one of {titles}")
    return jobs


def check_request(
    *,
    inputs: Sequence[Input],
    partners: Sequence[References] = (),
    option_files: Sequence[Path | None] = (),
    jobs: Sequence[Job] = (),
    tables: Iterable[tuple[Path, str]] = (),
    images: Iterable[tuple[Path, str]] = (),
    as_json: bool = False,
) -> None:
    """Exits with status 2 unless everything that the run writes has a safe place of its own."""
    tables = list(tables)
    writes = [(job.output, f"the output of {job.image.path}") for job in jobs]
    reads = [(image.path, f"the input {image.path}") for image in inputs if image.label != STDIO]
    if any(image.label == STDIO for image in inputs):
        reads.append((Path("/dev/stdin"), "standard input"))
    for each in partners:
        reads += [(image.path, f"the {each.role} {image.path}") for image in each.images]
    reads += [(path, f"{path}, which this run reads") for path in option_files if path]
    for source, target in {(s.source, s.target): 0 for job in jobs for s in job.related.sidecars}:
        reads.append((source, f"the sidecar {source}"))
        if target and identity(target) != identity(source):
            writes.append((target, f"the copy of {source}"))
    check_writes([*writes, *images, *tables, *([(STDOUT, "--json")] if as_json else [])], reads)
    for path, role in tables:  # such as `--csv *.png`, with the CSV's name forgotten
        if format_of_suffix(path.suffix):
            raise UsageError(f"{path} is an image's name; choose another for {role}")
    check_nested_outputs(jobs)
