"""Which dataset is the image."""

import posixpath
import re

from tl1cli.errors import ImageError
from tl1cli.formats.common.kinds import NoReader
from tl1cli.formats.common.names import Dataset
from tl1cli.formats.hdf5 import cf
from tl1cli.formats.hdf5.attributes import text
from tl1cli.formats.hdf5.axes import MATLAB_CLASS
from tl1cli.formats.hdf5.index import Index, listed
from tl1cli.formats.hdf5.programs import full_size_paths

_LEAST_SIDE = 8  # a table of coordinates or a matrix has only one axis as long, or none
# Dark and flat fields, masks and errors, by the name of the dataset or of its group.
_CALIBRATION = re.compile(
    r"(\w+_)?((dark|flat|white)s?(_?(field|frame|image)s?)?|bright_field)(_(pre|post|\d+))?"
    r"|(\w+_)?(masks?|errors|variances?|labels?)|pixel_mask_\d+",
    re.IGNORECASE,
)


def choose(index: Index, asked: Dataset | None) -> tuple[list[str], list[str]]:
    """The image's paths; and if none was named, those of the calibration images beside it."""
    named = asked.path if asked else ""
    is_optional = asked is not None and asked.is_optional
    if named and (entry := index.entry(named)) and entry.is_array:
        return [named], []
    if named in index.broken_links:
        raise ImageError(f"the dataset {named!r} {index.fault_of(named)}")
    if (is_optional or not named) and (paths := full_size_paths(index)):
        return paths, []
    arrays = index.arrays()
    large = [path for path in arrays if sorted(index.datasets[path].shape)[-2] >= _LEAST_SIDE]
    pictures = _pictures_among(large, index)
    if is_optional and len(only := pictures or arrays) == 1:
        return only, []
    offer = f"name one with --dataset: {listed(large or arrays)}" if arrays else "it holds no image"
    if named:
        is_absent = index.node(named) is None
        fault = index.fault_of(named) if is_absent else "is no array of two or more axes"
        raise NoReader(f"the dataset {named!r} {fault}; {offer}")
    if not pictures and (lost := index.links_to_missing_files()):
        raise ImageError(f"it has no image of its own, and {lost[0]!r} {index.fault_of(lost[0])}")
    if len(pictures) != 1:
        raise NoReader(f"{len(pictures) or 'none'} of its datasets could be the image; {offer}")
    return pictures, [path for path in large if path not in pictures]


def _pictures_among(paths: list[str], index: Index) -> list[str]:
    """Without those that describe another array, or hold flags or text."""
    others = set()
    for path in paths:
        data, group = index.node(path), posixpath.dirname(path)
        others |= {posixpath.normpath(posixpath.join(group, name)) for name in cf.helpers_of(data)}
        is_calibration = any(map(_CALIBRATION.fullmatch, path.split("/")[-2:]))
        is_no_number = cf.holds_flags(data) or text(data, MATLAB_CLASS) in ("char", "logical")
        if is_calibration or is_no_number:
            others.add(path)
    return [path for path in paths if path not in others]
