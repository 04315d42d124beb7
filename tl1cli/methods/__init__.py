"""The methods, and the one interface through which the engine chooses among them and runs them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import field, replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Final, NamedTuple, Self

import numpy as np

from tl1cli.core.halving import doubled, halved
from tl1cli.core.penalties import Floats
from tl1cli.frozen import frozen
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.sample import Sample
from tl1cli.settings import LOOK, Settings
from tl1cli.stages import Stage
from tl1cli.tuning.sure import Calibration, Pieces, Sure

if TYPE_CHECKING:  # these need SciPy, which loads slowly
    from tl1cli.degradations.detail import Amplitudes
    from tl1cli.degradations.lossy import Lossy

Spacing = tuple[float, float, float] | None
"""The voxel size along (Z, Y, X), if it is known."""
Trial = Callable[[Floats, Floats | None], Floats]
"""From noisy planes and their weights to the denoised ones."""

# The registry. Each module has a `METHOD`, and any other name is a gradient penalty.
_MODULES = {"tl1-patch": "patch", "tl1-lowrank": "lowrank"}
_AUTO: Final = ("tl1", "tl1-patch", "tl1-lowrank")

STRONGEST_COUPLING = 8.0
# In sigma^2. Pages that gain less from each other gain more from parameters of their own.
LEAST_GAIN = 0.004
# Methods are compared on larger pieces than the parameter search takes, since blocks are matched
# over a distance.
PIECE_SIDE = 64
PIECE_COUNT = 18
# A root mean square, in noise levels. Camera photographs mostly have about 0.1, and pixel art whose
# colours pass for noise 0.5 or more.
_MOST_FINE_CHROMA = 0.3


def named_by(
    settings: Settings, grouping: Grouping | None = None
) -> list[tuple[type["Method"], Settings]]:
    """The methods that --method stands for, or those of them that serve a grouping.

    Each comes with the settings under its own name.
    """
    each = (
        [settings.for_method(name) for name in _AUTO] if settings.method == "auto" else [settings]
    )
    found = []
    for own in each:
        method = import_module(f"{__name__}.{_MODULES.get(own.method, 'gradient')}").METHOD
        if grouping is None or grouping in method.groupings:
            found.append((method, own))
    return found


def coupling_of(spacing: Spacing) -> float:
    """The weight that turns a difference between pages into one over a pixel's length."""
    z, y, x = spacing or (1, 1, 1)
    return min(math.sqrt(y * x) / z, STRONGEST_COUPLING)


class Link(NamedTuple):
    """How a method joins the pages of a volume."""

    coupling: float
    """The weight of the differences between pages; 0 if they tell nothing about each other."""
    relief: float = 1.0
    """The best smoothing with this link, over the best for a page alone."""
    form: str | None = None
    """For a method that has several ways to join pages."""


@frozen
class Case:
    """What a denoiser is chosen on: a sample of pages, a volume or a series, and its noise."""

    sample: Sample
    noise: NoiseModel
    spacing: Spacing = None
    breadth: int = 1
    """How many times the usual number of pieces SURE runs on. More make the choice steadier."""
    _made: dict[tuple[int, int], Calibration] = field(default_factory=dict)

    @cached_property
    def weights(self) -> Floats | None:
        return self.noise.weights(self.sample)

    def calibration(self, side: int = PIECE_SIDE, count: int = PIECE_COUNT) -> Calibration:
        """Up to `count` squares of `side` pixels, for SURE to run on."""
        if (side, count) not in self._made:
            pieces = Pieces.of(self.sample, self.weights, side=side, count=self.breadth * count)
            self._made[side, count] = pieces.stabilised(self.noise)
        return self._made[side, count]

    @property
    def for_search(self) -> Calibration:
        """The small pieces on which a gradient method's parameters are sought."""
        return self.calibration(side=32, count=32)

    @cached_property
    def has_smooth_chroma(self) -> bool:
        """Whether a page's chroma has little in its fine band, which halving could lose."""
        planes, counted, *_ = self.for_search
        chroma = planes[1:] / np.reshape(self.noise.levels[1:], (2, 1, 1))  # in noise levels
        fine_band = chroma - doubled(halved(chroma), chroma.shape)
        sum_of_squares = (np.square(fine_band).mean(axis=0) * counted).sum()
        return bool(sum_of_squares < _MOST_FINE_CHROMA**2 * counted.sum())

    def stack_sure(self, side: int = 32, count: int = 24) -> Sure:
        """SURE for a volume's first plane."""
        return Sure(self.calibration(side, count), self.noise)


class LossyCase(NamedTuple):
    """What a restorer is chosen on."""

    amplitudes: list["Amplitudes"]
    """One for each plane."""
    degradation: "Lossy"
    spacing: Spacing = None
    is_trial: bool = False
    """Whether it may stop once the result has its character."""


class Solver(ABC):
    """A method with every parameter chosen. It is plain data, and holds no pixels."""

    @abstractmethod
    def solve(self, block: Block, threads: int = 1) -> Floats:
        """The planes that explain the block through its operator. The block stays as it is."""

    @property
    def parameters(self) -> dict[str, Any]:
        """What was chosen, as fields of a `Solution`."""
        return {}

    @property
    def footprint(self) -> Footprint:
        return Footprint()

    def for_tiles(self, sample: Callable[[], Sample]) -> Self:
        """A copy with whatever it needs for the tiles of one image to fit together."""
        return self


@frozen
class Method(Solver):
    """A denoiser of planes whose noise has been stabilised, and whose weights give its map."""

    groupings: ClassVar[frozenset[Grouping]] = frozenset({Grouping.PAGE, Grouping.VOLUME})
    """Those that it serves."""

    settings: Settings
    noise: NoiseModel | None
    link: Link | None
    """None for a page."""

    @classmethod
    def check(cls, settings: Settings, *, is_volume: bool, restores: bool) -> None:
        """Raises UsageError if it has no form for these settings."""

    @classmethod
    def as_given(cls, settings: Settings, planes: int, link: Link | None) -> Self | None:
        """The method, if the settings leave nothing to the noise, which is then not measured."""
        return None

    @classmethod
    def find_link(cls, case: Case, settings: Settings) -> Link:
        """How it had best join the pages of a volume."""
        return Link(coupling_of(case.spacing))

    @classmethod
    @abstractmethod
    def tuned(cls, case: Case, settings: Settings, link: Link | None) -> Self:
        """The method, with the parameters that the settings leave open chosen for the case."""

    @classmethod
    def restorers(cls, settings: Settings, case: LossyCase) -> tuple[Solver, Solver | None]:
        """Its forms for an operator: for shaded pictures, and for those made of flat regions."""
        raise NotImplementedError  # only a method that serves pages is asked

    @abstractmethod
    def trial(self) -> Trial:
        """Itself at strength 1, smooth enough for SURE."""

    @property
    def trial_settings(self) -> Settings:
        """Its settings as they are while parameters are chosen."""
        return replace(self.settings, **LOOK, effort="normal")

    @property
    def is_idle(self) -> bool:
        """Whether it would change nothing."""
        return not (self.noise and self.noise.sigma)

    @property
    def may_halve_chroma(self) -> bool:
        """Whether it solves pages whose chroma has coarse noise, and may take a shortcut."""
        is_coarse = self.noise and self.noise.has_coarse_chroma
        return bool(is_coarse and not self.link and self.settings.allows_shortcuts)

    @property
    def suits_flat_regions(self) -> bool:
        """Whether it was tuned for flat regions. If not, it may have nothing over its rivals."""
        return False

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The stages that only this method needs around itself."""
        return ()

    def gentler(self) -> Iterator[Self]:
        """Itself, and then forms that leave ever more to a last blur."""
        yield self

    def fixed(self, sample: Sample) -> Self:
        """A copy for images like the sample, whose result depends on nearby pixels alone."""
        return self

    def for_luma(self) -> Self:
        """Its form for a block that holds only the first plane."""
        return self

    def for_halved_chroma(self) -> Self:
        """Its form for planes of half the height and width, whose luma is to stay as it is."""
        assert self.noise
        _, strength, _ = self.settings.strengths(3)
        settings = replace(self.settings, strength=0, chroma_strength=strength)
        return replace(self, settings=settings, noise=self.noise.halved())

    def linked(self, link: Link) -> Self:
        """A page's parameters, carried over to a volume."""
        return replace(self, link=link)

    def gains_by_link(self, case: Case) -> bool:
        """Whether it does better with its link than on each page alone."""
        return bool(self.link and self.link.coupling)
