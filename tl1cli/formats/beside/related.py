"""The other files that an output depends on: its sidecars, and the rest of its OME set.

This is part of planning a batch, so it reads only names and headers, and needs no NumPy.
"""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from pathlib import Path
from typing import NamedTuple

from tl1cli.errors import ImageError
from tl1cli.formats.beside.sidecars import Finder, Sidecar
from tl1cli.frozen import frozen


class Move(NamedTuple):
    """One input and its output, by absolute paths. A stream has none."""

    source: Path | None
    target: Path | None
    format: str


@frozen
class Related:
    """What `write_output` needs to know of other files."""

    sidecars: tuple[Sidecar, ...] = ()
    links: Mapping[str, str] = field(default_factory=dict)  # the names in OME-XML, old and new
    fault: str | None = None  # why no sound output can be written


def find_related(moves: Sequence[Move]) -> list[Related]:
    """One for each move. These must be all of the run's, also those that it will skip."""
    finder = Finder()
    sets = None
    if any(move.format == "tiff" for move in moves):
        from tl1cli.formats.beside.ome_sets import OmeSets  # other runs start sooner without it

        sets = OmeSets(moves)
    found = []
    for source, target, format in moves:
        try:
            related = Related()
            if sets and source and format == "tiff":
                related = sets.related(source, target)
        except ImageError as error:
            found.append(Related(fault=str(error)))
            continue
        sidecars = finder.sidecars(source, target) if source else ()
        found.append(replace(related, sidecars=(*sidecars, *related.sidecars)))
    return found
