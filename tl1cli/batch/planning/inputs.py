"""Finds the images that the command line and --files-from name."""

# os.path answers False where pathlib raises, as for a name that is too long or a locked folder.
# ruff: noqa: PTH100, PTH112

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from tl1cli.batch.records.table import utf8
from tl1cli.batch.records.text import decode, encoding_of
from tl1cli.errors import ImageError, UsageError
from tl1cli.formats import (
    Dataset,
    format_of_suffix,
    is_pdf,
    is_store,
    looks_like_image,
    reason_to_pass_over,
)
from tl1cli.formats.common.names import BESIDE_EXPORTS
from tl1cli.frozen import frozen

if TYPE_CHECKING:
    from tl1cli.formats import ImageFile

STDIO = "-"
# Clutter that operating systems and NAS boxes leave under names without a leading dot.
_CLUTTER = {"thumbs.db", "desktop.ini", "__macosx", "@eadir"}

Identity = tuple[int, int]


@frozen
class Input:
    """One image to work on."""

    path: Path
    """As the user would type it."""
    name: str
    """The relative path: it places the output, finds the reference and seeds the noise."""
    label: str
    """What the `file` column says."""
    source: Path | bytes
    """An absolute path, which any worker can open, or what came through a pipe."""
    folder: Path | None = None
    """The folder argument that it was found in."""
    fault: str | None = None
    """Why it cannot be read, if the search already showed that."""
    dataset: Dataset | None = None

    @property
    def file(self) -> Path | None:
        return self.source if isinstance(self.source, Path) and not self.fault else None

    @property
    def lies_beside_exports(self) -> bool:
        return format_of_suffix(self.path.suffix) in BESIDE_EXPORTS

    def readable(self) -> Path | bytes:
        if self.fault:
            raise ImageError(self.fault)
        return self.source

    def open(self, max_pixels: int) -> "ImageFile":
        from tl1cli.formats import open_image

        return open_image(self.readable(), max_pixels=max_pixels, dataset=self.dataset)


class _InFolder(NamedTuple):
    """An image that a search has found, in a tenth of the memory that its `Input` takes."""

    folder: Path
    absolute_folder: Path
    name: str
    fault: str | None


@dataclass
class Found:
    entries: list[Input | _InFolder] = field(default_factory=list)
    is_one_folder: bool = False
    """Whether that is all that was named, so that a relative path says it all."""
    others: set[Path] = field(default_factory=set)
    """Hidden entries and files that are not images."""
    warnings: list[str] = field(default_factory=list)
    """One for each image in a folder that nothing here reads."""
    dataset: Dataset | None = None
    takes_pdfs: bool = False
    """Whether those in folders count as images. One that is named always does."""

    @cached_property
    def images(self) -> list[Input]:
        return list(self.one_by_one())

    def one_by_one(self) -> Iterator[Input]:
        """The images, for a caller that will not hold them all."""
        return map(self.input_of, self.entries)

    def input_of(self, entry: Input | _InFolder) -> Input:
        if isinstance(entry, Input):
            return replace(entry, dataset=self.dataset) if self.dataset else entry
        folder, absolute_folder, name, fault = entry
        label = self.label_of(entry)
        return Input(
            folder / name, name, label, absolute_folder / name, folder, fault, self.dataset
        )

    def label_of(self, entry: Input | _InFolder) -> str:
        if isinstance(entry, Input):
            return entry.label
        return entry.name if self.is_one_folder else str(entry.folder / entry.name)

    @property
    def passed_over(self) -> int:
        return len(self.others)

    @property
    def about_pdfs(self) -> str:
        """A sentence on how to take the PDFs that were passed over; empty if none were."""
        return pdf_advice(self.others)


def pdf_advice(passed_over: Iterable[Path]) -> str:
    """A sentence on how to take the PDFs among these files; empty if there are none."""
    count = sum(is_pdf(path) and not path.name.startswith(".") for path in passed_over)
    if not count:
        return ""
    subject, pronoun = ("1 PDF was", "it") if count == 1 else (f"{count} PDFs were", "them")
    return f"{subject} passed over; name {pronoun}, or give --pdf to denoise, inspect or score"


def identity(path: Path) -> Identity | None:
    """What is the same for every name and link of one file; None if there is no such file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def find_images(
    arguments: Sequence[str],
    *,
    listed: Sequence[str] = (),
    stdin: bytes = b"",
    exclude: Iterable[Path] = (),
    dataset: Dataset | None = None,
    takes_pdfs: bool = False,
) -> Found:
    """The images in `arguments` and `listed`, sorted. Folders in `exclude` are not entered.

    A listed file keeps its path below the folder that all listed entries share, and fails by
    itself if it is missing. A missing argument is a typing error, and stops the run.
    """
    is_one_folder = len(arguments) == 1 and not listed
    found = Found(dataset=dataset, is_one_folder=is_one_folder, takes_pdfs=takes_pdfs)
    excluded = {identity(folder) for folder in exclude}
    for argument in arguments:
        path = Path(argument)
        if argument == STDIO:
            found.entries.append(Input(path, "stdin", STDIO, stdin))
        elif not argument or not os.path.lexists(path):
            raise UsageError(f"{argument or repr('')}: no such file or folder")
        elif _is_tree(path):
            _walk(path, found, excluded)
        else:
            found.entries.append(_named_file(path, Path(os.path.abspath(path)).name))
    _add_listed(listed, found, excluded)
    if not found.entries:
        where = ", ".join(arguments) or "the list of files"
        others = f" ({len(found.others)} hidden or other files passed over)"
        why = "".join(f"; {each}" for each in (*found.warnings[:1], found.about_pdfs) if each)
        raise UsageError(f"no images found in {where}{others if found.others else ''}{why}")
    if not found.is_one_folder:  # a file may have been named twice
        found.entries = list({_identity_of(entry): entry for entry in found.entries}.values())
    found.entries.sort(key=found.label_of)
    return found


def _identity_of(entry: Input | _InFolder) -> tuple[str | bytes, str]:
    source = entry.source if isinstance(entry, Input) else entry.absolute_folder / entry.name
    return source if isinstance(source, bytes) else str(source), entry.name


def _is_tree(path: Path) -> bool:
    return os.path.isdir(path) and not is_store(path)


def _named_file(path: Path, name: str) -> Input:
    image = Input(path, name, str(path), path.absolute())
    try:
        # A pipe, such as the shell's <(command), can be read only once and only from here.
        is_pipe = path.is_fifo() or path == Path("/dev/stdin")
        return replace(image, source=path.read_bytes()) if is_pipe else image
    except OSError as error:
        return replace(image, fault=error.strerror)


def _add_listed(listed: Sequence[str], found: Found, excluded: set[Identity | None]) -> None:
    files = []
    for entry in listed:
        if _is_tree(Path(entry)):
            _walk(Path(entry), found, excluded)
        else:
            files.append(Path(entry))
    present = {path for path in files if os.path.lexists(path)}
    if present:
        shared = os.path.commonpath([os.path.abspath(path.parent) for path in present])
    for path in files:
        if path in present:
            found.entries.append(_named_file(path, Path(os.path.relpath(path, shared)).as_posix()))
        else:
            found.entries.append(Input(path, path.name, str(path), path, fault=_why_missing(path)))


def _walk(root: Path, found: Found, excluded: set[Identity | None]) -> None:
    """Adds the images below `root`. Links are followed, except back to a folder above them."""
    absolute = root.absolute()

    def add(name: str, fault: str | None = None) -> None:
        found.entries.append(_InFolder(root, absolute, name, fault))

    def listing(prefix: str) -> Iterator[os.DirEntry[str]]:
        try:
            with os.scandir(root / prefix) as entries:
                yield from entries
        except OSError as error:
            add(prefix.rstrip("/") or ".", f"cannot list this folder: {error.strerror}")

    above_root = {identity(folder) for folder in (root, *root.resolve().parents)}
    pending = [("", above_root)]
    while pending:
        prefix, above = pending.pop()
        for entry in listing(prefix):
            name, kind = prefix + entry.name, _kind(entry, found.takes_pdfs)
            if kind == "store" and identity(root / name) in excluded:
                continue
            if kind in ("image", "store") and (
                reason := reason_to_pass_over(root / name, found.dataset)
            ):
                found.warnings.append(f"{root / name}: passed over: {reason}")
            elif kind in ("image", "store"):
                add(name)
            elif kind == "other":
                found.others.add(absolute / name)
            elif (folder := identity(root / name)) not in above and folder not in excluded:
                pending.append((name + "/", above | {folder}))


def _kind(entry: os.DirEntry[str], takes_pdfs: bool) -> str:
    if entry.name.startswith(".") or entry.name.lower() in _CLUTTER:
        return "other"
    path = Path(entry.path)
    try:
        if entry.is_dir():
            return "store" if is_store(path) else "folder"
        if not entry.is_file() and path.exists():  # opening a pipe or a device could block
            return "other"
    except OSError:  # a link to itself
        pass
    return "image" if looks_like_image(path) or (takes_pdfs and is_pdf(path)) else "other"


def parse_list(data: bytes, origin: Path | str) -> list[str]:
    """The paths in a --files-from list: one per line, or separated by NULs."""
    # Without a mark the bytes are file names as `find` prints them, in whatever encoding.
    text = os.fsdecode(data) if encoding_of(data) == "utf-8" else decode(data, origin)
    if "\0" in text:
        return [entry for entry in text.split("\0") if entry.strip("\r\n")]
    return [_unpadded(line) for line in re.split(r"[\r\n]", text) if line.strip()]


def _why_missing(entry: Path) -> str:
    if utf8(str(entry)) == str(entry):
        return "no such file"
    return "no such file; if the list has a legacy encoding, such as Windows-1252, save it as UTF-8"


def _unpadded(line: str) -> str:
    """Drops stray spaces and the quotes of "Copy as path", unless they are part of the name."""
    return line if os.path.lexists(line) else line.strip().strip('"')
