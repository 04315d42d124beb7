"""Decides where every output goes, and refuses a run that would destroy something."""

# os.path answers False where pathlib raises, as for a name that is too long or a locked folder.
# ruff: noqa: PTH100, PTH112

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath

from tl1cli.batch.atomic import is_device
from tl1cli.batch.inputs import STDIO, Input, identity
from tl1cli.errors import ImageError, UsageError
from tl1cli.formats import default_format, format_named, format_of_suffix, refused_kind, suffix_for

STDOUT = Path(STDIO)


@dataclass(frozen=True)
class Job:
    """One input and what becomes of it."""

    image: Input
    output: Path
    """As the user would type it, or STDOUT."""
    target: Path | None
    """The output's absolute path. None for a stream, which only the parent process can write."""
    format: str
    home: Path
    """What to call the place of the output: the top of its tree, or else the file itself."""
    reference: Input | None = None
    mask: Input | None = None
    """A second image that decides the output, as the pixels to fill do."""
    skip: bool = False

    @property
    def metrics(self) -> Path | None:
        """The CSV that gets this job's row unless --csv names another."""
        if self.target is None:
            return None
        if self.home == self.output:
            return self.output.with_name(f"{self.output.name}.metrics.csv")
        return self.home / "metrics.csv"


@dataclass(frozen=True)
class Layout:
    """How outputs are named: -o, --format, and the tag that stands in for a missing -o."""

    out: str | None
    tag: str
    format: str | None = None
    fallback_format: str | None = None
    """Used in place of the input's own format."""
    lossless: bool = False

    def jobs(self, images: Sequence[Input], *, single_file: bool) -> list[Job]:
        """One job per image. `single_file` says that the command line names just one file."""
        if self.out == "":
            raise UsageError("-o is empty; name a file or a folder")
        if self.out is None:
            return [self._beside_input(image) for image in images]
        out = Path(self.out)
        if out == STDOUT or is_device(out):
            if len(images) > 1:
                raise UsageError(f"-o {out} takes one image, not {len(images)}; name a folder")
            return [Job(images[0], out, None, self._format_for(images[0]), out)]
        named = format_of_suffix(out.suffix)
        may_be_file = single_file and not self.out.endswith(os.sep) and not os.path.isdir(out)
        if may_be_file and (kind := refused_kind(out.suffix)):
            raise UsageError(f"cannot write {kind} files; try -o {out.with_suffix('.tif')}")
        if may_be_file and named:
            if self.format and format_named(self.format) != named:
                raise UsageError(f"--format {self.format} contradicts -o {out}; leave one out")
            return [Job(images[0], out, out.absolute(), named, out)]
        return [self._into(out, image) for image in images]

    def _into(self, folder: Path, image: Input) -> Job:
        format = self._format_for(image)
        output = folder / self._renamed(image.name, format)
        return Job(image, output, output.absolute(), format, folder)

    def _beside_input(self, image: Input) -> Job:
        if image.folder is not None:
            folder = image.folder
            if folder.name in ("", ".."):
                folder = Path(os.path.abspath(folder))
            return self._into(folder.parent / f"{folder.name}.{self.tag}", image)
        format = self._format_for(image)
        if isinstance(image.source, bytes):
            return Job(image, STDOUT, None, format, STDOUT)
        name = self._renamed(image.path.name, format)
        # OME readers go by the double extension.
        cut = name.lower().rfind(".ome.tif" if ".ome.tif" in name.lower() else ".")
        output = image.path.with_name(f"{name[:cut]}.{self.tag}{name[cut:]}")
        return Job(image, output, output.absolute(), format, output)

    def _format_for(self, image: Input) -> str:
        if asked := self.format or self.fallback_format:
            return format_named(asked)
        try:
            return default_format(image.readable(), lossless=self.lossless)
        except (ImageError, OSError):  # the job fails with the same cause, and reports it
            return format_of_suffix(image.path.suffix) or "png"

    def _renamed(self, name: str, format: str) -> str:
        """`name` with an extension that fits `format`. Only an image extension is replaced."""
        suffix = PurePosixPath(name).suffix
        current = format_of_suffix(suffix)
        asked = f".{self.format}".lower().replace("..", ".")
        if asked in (".pgm", ".ppm"):  # one format, but the user has named the extension
            return (name.removesuffix(suffix) if current else name) + asked
        if current == format:
            return name
        return (name.removesuffix(suffix) if current else name) + suffix_for(format)


def check_writes(writes: Iterable[tuple[Path, str]], reads: Iterable[tuple[Path, str]]) -> None:
    """Stops the run if a file would be written twice, is also read, or cannot be written.

    Each path comes with the words for it, such as "the output of a.png" or "the input a.png".
    """
    protected = {identity(path): role for path, role in reads}
    protected.pop(None, None)
    real_folder = cache(_writable_folder)
    claimed: dict[Path, str] = {}
    for path, role in writes:
        place = path
        if path != STDOUT:
            if (existing := identity(path)) in protected:
                raise UsageError(
                    f"{path} would overwrite {protected[existing]}; choose another place for {role}"
                )
            if existing and path.is_dir():
                raise UsageError(f"{path} is a folder; choose another place for {role}")
            if existing and is_device(path):
                continue
            place = real_folder(path.parent) / path.name
        if place in claimed:
            where = "standard output" if path == STDOUT else path
            raise UsageError(f"{claimed[place]} and {role} would both be written to {where}")
        claimed[place] = role


def _writable_folder(folder: Path) -> Path:
    """The folder with its links resolved. It need not exist yet."""
    real = Path(os.path.realpath(folder))
    nearest = next(place for place in (real, *real.parents) if os.path.lexists(place))
    if not nearest.is_dir():
        raise UsageError(f"cannot write into {folder}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise UsageError(f"cannot write into {folder}: no permission; choose another place with -o")
    return real
