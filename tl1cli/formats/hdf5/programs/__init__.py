"""The programs that spread an image over many datasets, which are known by their paths."""

from tl1cli.formats.hdf5.index import Index
from tl1cli.formats.hdf5.programs.bigdataviewer import BigDataViewer
from tl1cli.formats.hdf5.programs.imaris import Imaris
from tl1cli.formats.hdf5.programs.program import Program
from tl1cli.formats.hdf5.programs.velox import Velox

__all__ = ["Program", "full_size_paths", "program_of"]

_PROGRAMS = (Imaris, BigDataViewer, Velox)


def full_size_paths(index: Index) -> list[str]:
    """Those of all of a program's images at their full size; none if the file is no program's."""
    found = (program(index).full_size_paths() for program in _PROGRAMS)
    return next(filter(None, found), [])


def program_of(index: Index, path: str) -> Program | None:
    programs = (program(index) for program in _PROGRAMS)
    return next((program for program in programs if path in program.places), None)
