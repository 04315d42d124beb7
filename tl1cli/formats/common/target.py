"""What an output format can hold, and the record of what one output did not."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from tl1cli.formats.common.names import title_of
from tl1cli.formats.common.series import Series
from tl1cli.frozen import frozen


@frozen
class Capacity:
    """Each format's module declares one as `CAPACITY`; its writer only gets pages that fit."""

    bits: int | None  # the widest unsigned sample; None for every integer and float type
    metadata: tuple[str, ...] = ()  # names from `metadata.PORTABLE`
    colours: tuple[str, ...] = ("grey", "rgb")
    alpha: bool = True
    pages: bool = False
    voxel_size: bool = False  # it takes the place of a resolution
    nodata: bool = False  # an integer can mark the pixels that are missing
    bayer: bool = False
    floats: bool = False  # of 16 and 32 bits, besides the samples that `bits` allows
    cicp: bool = False
    names: bool = False  # of series and their channels
    max_side: int = 2**31 - 1
    # Full scales other than the sample type's own: for any page, and for opaque grey ones.
    full_scales: range | tuple[int, ...] = ()
    grey_full_scales: tuple[int, ...] = ()


@dataclass
class Target:
    """One output file in the making."""

    format: str
    page_count: int
    quality: int | None
    series: Sequence[Series] = ()  # the source's, with the voxel size of the output
    suffix: str = ""  # the extension, if the user chose it
    links: Mapping[str, str] = field(default_factory=dict)  # see `Related`
    history: str = ""  # one line on what was done, for the formats that keep a record
    is_lossless: bool = False  # whether a format that has the choice must not be lossy
    _enlargement: int = 1
    _changes: dict[str, None] = field(default_factory=dict)  # as ordered sets
    _dropped: dict[str, None] = field(default_factory=dict)

    @property
    def title(self) -> str:
        return title_of(self.format)

    @property
    def losses(self) -> list[str]:
        dropped = f"not kept in the {self.title} output: {', '.join(self._dropped)}"
        return [*self._changes, dropped] if self._dropped else list(self._changes)

    def enlarge(self, factor: int) -> None:
        """Notes that the pages come at `factor` times their size."""
        if factor != self._enlargement:
            step, self._enlargement = factor / self._enlargement, factor
            self.series = [_with_finer_pixels(series, step) for series in self.series]

    def report(self, sentence: str) -> None:
        self._changes[sentence] = None

    def report_dropped(self, names: Iterable[str]) -> None:
        self._dropped.update(dict.fromkeys(names))


def _with_finer_pixels(series: Series, factor: float) -> Series:
    size = series.voxel_size
    return replace(series, voxel_size=size and size._replace(y=size.y / factor, x=size.x / factor))


_LOSSY = " is lossy: written at quality "


def lossy(coding: str, quality: int) -> str:
    """The warning for an output that is not exact."""
    return f"{coding}{_LOSSY}{quality}"


def is_about_every_file(warning: str) -> bool:
    """Whether it follows from the format alone, so that a run need say it only once."""
    return _LOSSY in warning
