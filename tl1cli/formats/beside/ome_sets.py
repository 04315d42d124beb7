"""The files of an OME set, which name each other in their metadata."""

import os
import re
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path

from tl1cli.errors import ImageError
from tl1cli.formats.beside.related import Move, Related
from tl1cli.formats.beside.sidecars import Sidecar
from tl1cli.formats.embedded import ome
from tl1cli.formats.embedded.ifd import DESCRIPTION, IfdCodec

_COMPANION = ".companion.ome"


class OmeSets:
    """Makes the links among the files of an OME set lead to their outputs.

    A link whose file does not exist is left out here, and `ome` removes it from the XML.
    """

    def __init__(self, moves: Sequence[Move]) -> None:
        self._real_folder = cache(lambda folder: Path(os.path.realpath(folder)))
        self._outputs = {
            self._place(source): self._place(target)
            for source, target, format in moves
            if source and target and format == "tiff"
        }
        # The files of a set all ask the same questions.
        self._links = cache(self._find_links)
        self._companion = cache(self._find_companion)
        # A master that is refused would leave the others with a link to nothing.
        self._check_master = cache(
            lambda master: self._of_planes(_ome_description(master), master, self._outputs[master])
        )

    def related(self, source: Path, target: Path | None) -> Related:
        if not (xml := _ome_description(source)):
            return Related()
        source, target = self._place(source), target and self._place(target)
        folders = source.parent, target and target.parent
        if (name := ome.metadata_file(xml)) is not None:
            if target and name.lower().endswith((".ome", ".xml")) and _exists(source.parent / name):
                companion = self._companion(self._place(source.parent / name), target.parent)
                return Related(
                    (companion,), {name: companion.target.name if companion.target else ""}
                )
            links = self._links((name,), *folders)
            if links:
                self._check_master(self._place(source.parent / name))
            return Related(links=links)
        return self._of_planes(xml, source, target)

    def _of_planes(self, xml: bytes, source: Path, target: Path | None) -> Related:
        folders = source.parent, target and target.parent
        links, uuid = ome.plane_links(xml), ome.own_uuid(xml)
        if len(links) < 2:
            return Related()
        own = {link.name for link in links if link.uuid == uuid}
        if any(not link.name and link.uuid != uuid for link in links):
            raise ImageError("its OME metadata links to other files without giving their names")
        renamed = own - {source.name}  # the file says which one it is, whatever it is called now
        names = self._links(
            tuple(link.name for link in links if link.name not in renamed), *folders
        )
        if target and len(names) > 1:
            _check_micro_manager(source, target)
        if target and renamed:
            names = {**names, **dict.fromkeys(renamed, target.name)}
        return Related(links=names)

    def _place(self, path: Path) -> Path:
        return self._real_folder(path.parent) / path.name

    def _outputs_of(self, names: Iterable[str], folder: Path) -> dict[str, Path]:
        """The outputs of those of the files that exist."""
        outputs = {}
        for name in filter(lambda name: _exists(folder / name), names):
            if (place := self._place(folder / name)) not in self._outputs:
                raise ImageError(
                    f"it is one of a set of OME files, and its output would lack {name!r}; "
                    "give the whole set or its folder, and write to files"
                )
            outputs[name] = self._outputs[place]
        return outputs

    def _find_links(self, names: tuple[str, ...], old: Path, new: Path | None) -> dict[str, str]:
        outputs = self._outputs_of(names, old).items()
        return {name: Path(os.path.relpath(output, new)).as_posix() for name, output in outputs}

    def _find_companion(self, source: Path, folder: Path) -> Sidecar:
        try:
            names = tuple(link.name for link in ome.plane_links(source.read_bytes()))
        except OSError as error:
            raise ImageError(f"{source.name} cannot be read: {error.strerror}") from error
        links = self._links(names, source.parent, folder)
        if not links:
            raise ImageError(f"its OME metadata file {source.name} names no file that exists")
        name, (old, new) = source.name, next(iter(links.items()))
        if old != new or folder == source.parent:  # it follows the first file of its set
            name = re.sub(r"(?i)(\.ome)?\.\w+$", "", Path(new).name) + _COMPANION
        if folder / name == source:
            raise ImageError(
                f"its output would need {name}, which is the input's; choose another name"
            )
        return Sidecar(source, folder / name, ome.revised, links)


def _exists(path: Path) -> bool:
    return os.path.isfile(path)  # noqa: PTH113 (pathlib raises for a name that is too long)


def _ome_description(source: Path) -> bytes:
    try:
        if not source.is_file():  # opening a pipe would block
            return b""
        with source.open("rb") as stream:
            codec, first = IfdCodec.read_header(stream)
            return next(filter(ome.is_ome, codec.read(stream, first)[0].texts(DESCRIPTION)), b"")
    except (ImageError, OSError):  # not a TIFF, or one whose fault the reader will report
        return b""


def _check_micro_manager(source: Path, target: Path) -> None:
    """Its readers take all files of a folder that start alike for one acquisition."""
    start, mark, _ = source.name.partition("_MMStack")
    if mark and source.parent == target.parent and target.name.startswith(start + mark):
        raise ImageError(
            "beside the files of a Micro-Manager set, the output would be read as one of them; "
            "name another folder with -o"
        )
