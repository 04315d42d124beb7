"""What the engine may ask of a method.

For each image the engine calls, in this order:

1. `check`, and then `as_given` in case the settings leave nothing to choose.
2. `find_link`, for a volume, and `tuned`, which chooses the open parameters on a sample.
3. `trial`, where SURE (an estimate of the error) is to compare methods or choose a last blur.
4. `footprint` and `for_tiles`, to cut the image into tiles, and `solve` on each.

A method sees *planes*: one for a grey image, or luma and two of chroma for colour. Their noise has
been stabilised, so that it does not depend on the brightness. A *block* is an image or a tile of
it, a *page* is a 2-D image, and a `Link` says how strongly a volume's pages are smoothed together.
A *last blur* is a slight Gaussian blur of the result, under photon noise (tuning/band_limit.py).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

from tl1cli.core.arrays import Floats
from tl1cli.frozen import frozen
from tl1cli.methods.case import Case, LossyCase
from tl1cli.methods.link import Link, coupling_of
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.sample import Sample
from tl1cli.settings import LOOK, Settings
from tl1cli.stages import Stage

Trial = Callable[[Floats, Floats | None], Floats]
"""A denoiser for SURE to run: from (C, ..., H, W) noisy planes, and each pixel's data weight if
there are any, to the denoised planes."""


class Solver(ABC):
    """Anything that solves a block, with every parameter chosen. It is data, and has no pixels."""

    @abstractmethod
    def solve(self, block: Block, threads: int = 1) -> Floats:
        """The block's planes, denoised, or restored if it has an operator.

        The result is shaped like `block.channels`, which stay as they are.
        """

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters that were chosen, by the names of the fields of a `Solution`."""
        return {}

    @property
    def footprint(self) -> Footprint:
        """What it asks of its tiles, such as their halo and alignment. By default, nothing."""
        return Footprint()

    def for_tiles(self, sample: Callable[[], Sample]) -> Self:
        """A copy with whatever it needs for the tiles of one image to fit together.

        `sample` reads a sample of the image, which costs time, so it is called only if needed.
        """
        return self


@frozen
class Method(Solver):
    """A denoiser. The class chooses parameters, and an instance has them all."""

    groupings: ClassVar[frozenset[Grouping]] = frozenset({Grouping.PAGE, Grouping.VOLUME})
    """What it can solve as one piece: pages, volumes, or kinds of series."""

    settings: Settings
    """As the user gave them."""
    noise: NoiseModel | None
    """None if the whole model was given, so that the noise was not measured."""
    link: Link | None
    """How it joins pages; None if it solves a single page."""

    @classmethod
    def check(cls, settings: Settings, *, is_volume: bool, restores: bool) -> None:
        """Raises UsageError if it cannot do, with these settings, a volume or a restoration."""

    @classmethod
    def as_given(cls, settings: Settings, planes: int, link: Link | None) -> Self | None:
        """The method for so many planes, if the settings fix all its parameters; else None.

        If they do, the noise is not measured.
        """
        return None

    @classmethod
    def find_link(cls, case: Case, settings: Settings) -> Link:
        """The best way for it to join a volume's pages. By default, that of the voxel's shape."""
        return Link(coupling_of(case.spacing))

    @classmethod
    @abstractmethod
    def tuned(cls, case: Case, settings: Settings, link: Link | None) -> Self:
        """The method, with the parameters that the settings leave open chosen for the case."""

    @classmethod
    def restorers(cls, settings: Settings, case: LossyCase) -> tuple[Solver, Solver | None]:
        """Its solvers for deblurring, inpainting and enlarging.

        The first is for shaded pictures, and the second, if it has one, for flat regions.
        """
        raise NotImplementedError  # only a method that serves pages is asked

    @abstractmethod
    def trial(self) -> Trial:
        """The method at strength 1, as a function for SURE to run.

        SURE compares its results for an input and for a slightly perturbed copy, so it must treat
        the two alike.
        """

    @property
    def trial_settings(self) -> Settings:
        """Its settings with the default strength, grain and effort, which must not sway a trial."""
        return replace(self.settings, **LOOK, effort="normal")

    @property
    def is_idle(self) -> bool:
        """Whether it would change nothing. By default, that is where no noise was found."""
        return self.noise is None or self.noise.sigma == 0

    @property
    def may_halve_chroma(self) -> bool:
        """Whether the noise and the settings allow a page's chroma to be solved at half size.

        The chroma's noise must be mostly coarse, as a camera's is. Whether the picture allows it
        too is for `Case.has_smooth_chroma` to say.
        """
        if self.noise is None or self.link is not None:
            return False
        return self.noise.has_coarse_chroma and self.settings.allows_shortcuts

    @property
    def suits_flat_regions(self) -> bool:
        """Whether its parameters came out as those for flat regions with hard edges.

        On such pictures it may beat tl1-patch, so --method auto then compares the two.
        """
        return False

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The steps before and after the solve that only this method needs."""
        return ()

    def gentler(self) -> Iterator[Self]:
        """Yields the method, and then any copies that smooth less, to be tried with a last blur."""
        yield self

    def fixed(self, sample: Sample) -> Self:
        """A copy for all images like the sample, whose result depends on nearby pixels alone.

        `tl1 fit` stores it, so that a crop comes out as it does within the whole image.
        """
        return self

    def for_luma(self) -> Self:
        """A copy for blocks that hold only the first plane, while chroma is solved apart."""
        return self

    def for_halved_chroma(self) -> Self:
        """A copy for three planes of half the height and width, of which it denoises the chroma.

        Luma gets the strength 0, which leaves it as it is. The noise model becomes that of the
        halved planes.
        """
        assert self.noise
        _, chroma_strength, _ = self.settings.strengths(3)
        settings = replace(self.settings, strength=0, chroma_strength=chroma_strength)
        return replace(self, settings=settings, noise=self.noise.halved())

    def linked(self, link: Link) -> Self:
        """A copy that solves a volume with this link, from parameters that were a page's."""
        return replace(self, link=link)

    @property
    def is_coupled(self) -> bool:
        """Whether its pages are coupled. `find_link` couples them only where that pays."""
        return self.link is not None and self.link.coupling > 0
