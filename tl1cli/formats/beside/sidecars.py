"""Small files that belong to an image by their name, and follow it under the output's name."""

import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from tl1cli.formats.common.names import split_suffix
from tl1cli.formats.common.series import TIME, Series
from tl1cli.formats.embedded.metadata import Revision, revised_xmp
from tl1cli.frozen import frozen

# Gives the content for an output, or raises ValueError if that cannot be made true.
Reviser = Callable[[bytes, Revision], bytes]


class SidecarKind(NamedTuple):
    """One kind of sidecar file: how it is named, and how it is revised for the output.

    In `pattern`, for `a.tiff`, {name} is just that, {stem} is `a`, {type} `tiff` and {short} `tf`.
    """

    pattern: str
    revise: Reviser | None = None
    only_beside: tuple[str, ...] = ("",)  # how the image's name must end


def _by_gdal(function: str, content: bytes, revision: Revision) -> bytes:
    """Imports `gdal` late, with its XML parser and NumPy: most images have no sidecar."""
    revise: Reviser = getattr(import_module("tl1cli.formats.embedded.gdal"), function)
    return revise(content, revision)


def _bids(content: bytes, revision: Revision) -> bytes:
    """The time between two rows, by which distortions are corrected, follows their number."""
    if (factor := revision.enlargement) == 1:
        return content
    if not isinstance(entries := json.loads(content), dict):
        raise ValueError("not an object")
    # The rows of a phase-encoded third axis stay as they are.
    is_in_plane = not str(entries.get("PhaseEncodingDirection")).startswith("k")
    for key, gain in {"ReconMatrixPE": factor, "EffectiveEchoSpacing": 1 / factor}.items():
        if is_in_plane and isinstance(entries.get(key), int | float):
            entries[key] *= gain
    return json.dumps(entries, indent=2).encode() + b"\n"


_world_file = partial(_by_gdal, "revised_world_file")
_STACK_SUFFIXES = (".mrcs", ".st", ".ali", ".preali")  # particles, and tilt series
_NIFTI = (".nii", ".nii.gz")
KINDS = (
    SidecarKind("{stem}.{short}w", _world_file),
    SidecarKind("{stem}.{type}w", _world_file),
    SidecarKind("{stem}.wld", _world_file),
    SidecarKind("{stem}.prj"),
    SidecarKind("{name}.aux.xml", partial(_by_gdal, "revised_xml")),
    SidecarKind("{name}.msk", partial(_by_gdal, "revised_mask")),
    SidecarKind("{stem}.xmp", revised_xmp),
    SidecarKind("{name}.xmp", revised_xmp),
    # BIDS
    SidecarKind("{stem}.json", _bids, _NIFTI),
    SidecarKind("{stem}.bval", only_beside=_NIFTI),
    SidecarKind("{stem}.bvec", only_beside=_NIFTI),
)


@frozen
class Sidecar:
    source: Path
    target: Path | None  # None if the output is a stream
    revise: Reviser | None = None
    links: Mapping[str, str] = field(default_factory=dict)  # of a file that names images

    def content(self, revision: Revision) -> bytes:
        content = self.source.read_bytes()
        return self.revise(content, replace(revision, links=self.links)) if self.revise else content


class Finder:
    """Lists each folder once, however many images it holds."""

    def __init__(self) -> None:
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def sidecars(self, source: Path, target: Path | None) -> Iterator[Sidecar]:
        old, new = _parts(source.name), _parts((target or source).name)
        listing, seen = self._listing(source.parent), set()
        for pattern, revise, only_beside in KINDS:
            wanted = pattern.format_map(old)
            if wanted in seen or not source.name.lower().endswith(only_beside):
                continue
            seen.add(wanted)
            # `A.TIF` may have `A.tfw` or `A.TFW`, but `a.tfw` is another image's.
            names = [n for n in listing.get(wanted.lower(), ()) if n.startswith(old["stem"])]
            if names and names[0] != source.name:
                name = names[0] if old == new else pattern.format_map(new)
                yield Sidecar(source.with_name(names[0]), target and target.with_name(name), revise)

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            listing = self._listings[folder] = {}
            try:
                names = sorted(entry.name for entry in os.scandir(folder) if _is_file(entry))
            except OSError:  # a folder can be open to those who know a name, yet not be listed
                names = []
            for name in names:
                listing.setdefault(name.lower(), []).append(name)
        return self._listings[folder]


def series_by_name(series: Series, image: Path) -> Series:
    """`series`, corrected by what the image's suffix and sidecars say of its pages.

    They count for more than a header: many programs mark every stack that they save as a volume.
    """
    stem, suffix = split_suffix(image.name)

    def words(name: str, pattern: bytes = rb"\S+") -> list[bytes]:
        with suppress(OSError, ValueError):
            if (path := image.with_name(name)).is_file():
                return re.findall(pattern, path.read_bytes())
        return []

    tilts = [words(f"{stem}.{end}") for end in ("rawtlt", "tlt")]  # of IMOD, then of SerialEM
    tilts += [words(f"{start}.mdoc", rb"TiltAngle *= *(\S+)") for start in (image.name, stem)]
    is_tilted = any(len(angles) == len(series.pages) and len(set(angles)) > 1 for angles in tilts)
    if is_tilted or suffix.lower() in _STACK_SUFFIXES:
        return series.as_separate_items()
    is_diffusion = TIME in series.axes and words(f"{stem}.bval")
    return replace(series, separate=TIME) if is_diffusion else series


def overviews_of(image: Path) -> list[Path]:
    """The reduced copies that GIS programs keep of an image and its mask, for zooming out."""
    names = (f"{image}{mask}{suffix}" for mask in ("", ".msk") for suffix in (".ovr", ".OVR"))
    return [Path(name) for name in names if os.path.isfile(name)]  # noqa: PTH113 (never raises)


def _is_file(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_file()
    except OSError:  # a link to itself
        return False


def _parts(name: str) -> dict[str, str]:
    stem, suffix = split_suffix(name)
    type = suffix[1:].lower()
    return {"name": name, "stem": stem, "type": type, "short": type[:1] + type[-1:]}
