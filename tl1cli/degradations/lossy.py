"""The contract for a degradation that loses part of the picture: y = N(A x), with A = S K.

x is the picture that is wanted, and y the data. K is a blur, S a sampling that drops or shrinks
pixels (core/operators.py), and N the noise. A subclass describes A. engine/restoration.py measures
N and the picture's detail, and chooses the method.

A *block* is an image or a tile of it, as floats. `forward` prepares one for the solver, and
`inverse` takes the solver's result back.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from tl1cli.core.arrays import Floats, Mask
from tl1cli.degradations import Degradation
from tl1cli.frozen import frozen
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block
from tl1cli.pixels.stored import Pixels
from tl1cli.tuning.holdout import Validation

CONTEXT = 32
"""What a tile's halo needs beyond the operator's own reach, so that no seam shows. It is in pixels
of the result, and set by judgement."""


class ChannelGroup(NamedTuple):
    """Channels that are restored together, and the degradation that they share."""

    channels: slice
    degradation: "Lossy"
    why_unchanged: str | None = None
    """The reason to copy these channels instead, if there is nothing to do."""


class Adaptation(NamedTuple):
    """What a degradation makes of one image."""

    groups: list[ChannelGroup]
    kept: Mask | None = None
    """(Z, Y, X): pixels that A cannot explain. They are left out of the data, and copied."""
    warnings: tuple[str, ...] = ()


@frozen(eq=False, kw_only=True)
class Lossy(Degradation, ABC):
    """A subclass must have `forward` and `validation`. The other three members have defaults.

    Like any stage, it also states its `footprint`, and in `inverse` undoes any change of grid.
    """

    denoise: bool = False
    """Whether the noise is removed too. If not, the result agrees with the data exactly."""
    counts: bool = False
    """Whether the data are photon counts, so that the result must not go below zero."""

    @property
    def psf(self) -> Floats | None:
        """The point spread function of K, or None if A has no blur."""
        return None

    def adapt(self, pixels: Pixels, groups: list[slice]) -> Adaptation:
        """What it makes of a whole (Z, Y, X, C) image, whose channels come in these groups.

        Raises ImageError if the image cannot be restored.
        """
        return Adaptation([ChannelGroup(channels, self) for channels in groups])

    def given_noise(self, whole: Block, noise: NoiseModel) -> Self:
        """A copy that has settled whatever depends on the noise. `whole` is one group's image."""
        return self

    @abstractmethod
    def forward(self, block: Block) -> Block:
        """The block on the grid of x, with A as its operator."""

    @abstractmethod
    def validation(self, block: Block) -> Validation:
        """A harder problem with a known answer, made from a window, to compare methods on."""
