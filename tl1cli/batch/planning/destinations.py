"""Decides where every output goes."""

# os.path answers False where pathlib raises, as for a name that is too long or a locked folder.
# ruff: noqa: PTH100, PTH112

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tl1cli.batch.job import STDOUT, Job
from tl1cli.batch.planning.inputs import Input
from tl1cli.batch.writing.atomic import is_device
from tl1cli.errors import ImageError, UsageError
from tl1cli.formats import (
    default_format,
    format_named,
    format_of_suffix,
    refused_kind,
    split_suffix,
    suffix_asked,
    suffix_for,
)
from tl1cli.formats.beside.related import Move, find_related
from tl1cli.formats.common.names import BESIDE_EXPORTS, HOLD_FLOATS, READ_ONLY, title_of
from tl1cli.frozen import frozen


@frozen
class Destinations:
    """How outputs are named: -o, --format, and the tag that stands in for a missing -o."""

    out: str | None
    tag: str
    format: str | None = None
    fallback_format: str | None = None
    """Used in place of the input's own format."""
    lossless: bool = False
    floats: bool = False
    """Whether an input's own format must give way to TIFF if it cannot hold floats."""

    def jobs(self, images: Sequence[Input], *, single_file: bool) -> list[Job]:
        """One job per image. `single_file` says that the command line names just one file."""
        jobs = self._placed(images, single_file)
        if any(job.is_store and job.target is None for job in jobs):
            raise UsageError("an OME-Zarr store is a folder, not a stream; name it with -o")
        moves = [Move(job.image.file, job.target, job.format) for job in jobs]
        return [
            replace(job, related=related, is_lossless=self.lossless)
            for job, related in zip(jobs, find_related(moves), strict=True)
        ]

    def _placed(self, images: Sequence[Input], single_file: bool) -> list[Job]:
        if self.out == "":
            raise UsageError("-o is empty; name a file or a folder")
        if self.out is None:
            return [self._beside_input(image) for image in images]
        out = Path(self.out)
        if out == STDOUT or is_device(out):
            if len(images) > 1:
                raise UsageError(f"-o {out} takes one image, not {len(images)}; name a folder")
            return [self._to_stream(images[0], out)]
        suffix = split_suffix(out.name)[1].lower()
        named = format_of_suffix(suffix)
        is_folder = named != "zarr" and (self.out.endswith(os.sep) or os.path.isdir(out))
        kind = title_of(named) if named and named in READ_ONLY else refused_kind(suffix)
        if single_file and not is_folder and kind:
            raise UsageError(f"cannot write {kind} files; try -o {out.with_suffix('.tif')}")
        if single_file and not is_folder and named:
            if self.format and format_named(self.format) != named:
                raise UsageError(f"--format {self.format} contradicts -o {out}; leave one out")
            return [Job(images[0], out, out.absolute(), named, out, suffix)]
        return [self._into(out, image) for image in images]

    def _to_stream(self, image: Input, stream: Path) -> Job:
        format = self.format_for(image)
        return Job(image, stream, None, format, stream, suffix_asked(self.format) or "")

    def _into(self, folder: Path, image: Input) -> Job:
        format = self.format_for(image)
        stem, suffix = self._renamed(image.name, format)
        return self._job(image, folder / (stem + suffix), format, folder)

    def _beside_input(self, image: Input) -> Job:
        if image.folder is not None:
            folder = _with_a_name(image.folder)
            return self._into(folder.parent / f"{folder.name}.{self.tag}", image)
        if isinstance(image.source, bytes):
            return self._to_stream(image, STDOUT)
        format, path = self.format_for(image), _with_a_name(image.path)
        stem, suffix = self._renamed(path.name, format)
        output = path.with_name(f"{stem}.{self.tag}{suffix}")
        return self._job(image, output, format, output)

    def _job(self, image: Input, output: Path, format: str, output_root: Path) -> Job:
        suffix = split_suffix(output.name)[1].lower()
        if format == "pnm" and not suffix_asked(self.format):
            suffix = ""  # a colour image that is misnamed a.pgm must not turn grey
        return Job(image, output, output.absolute(), format, output_root, suffix)

    def format_for(self, image: Input) -> str:
        if asked := self.format or self.fallback_format:
            return format_named(asked)
        try:
            own = default_format(image.readable(), lossless=self.lossless)
        except (ImageError, OSError):  # the job fails with the same cause, and reports it
            claimed = format_of_suffix(split_suffix(image.path.name)[1]) or "png"
            own = READ_ONLY.get(claimed, claimed)
        return "tiff" if self.floats and own not in HOLD_FLOATS else own

    def _renamed(self, name: str, format: str) -> tuple[str, str]:
        """The stem, and an extension that fits `format`. Only an image extension is replaced."""
        stem, suffix = split_suffix(name)
        current = format_of_suffix(suffix)
        fitting = suffix if current == format else suffix_for(format, current)
        is_replaced = current == format or (current and current not in BESIDE_EXPORTS)
        return stem if is_replaced else name, suffix_asked(self.format) or fitting


def without_exported(jobs: Sequence[Job]) -> tuple[list[Job], list[Job]]:
    """The jobs to run, and the rest: in a folder, a.nd2 gives way to an a.nd2.ome.tif beside it."""
    taken = {job.output for job in jobs if not job.image.lies_beside_exports}

    def gives_way(job: Job) -> bool:
        return bool(job.image.folder and job.image.lies_beside_exports and job.output in taken)

    return [job for job in jobs if not gives_way(job)], list(filter(gives_way, jobs))


def _with_a_name(path: Path) -> Path:
    return Path(os.path.abspath(path)) if path.name in ("", "..") else path
