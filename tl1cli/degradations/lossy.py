"""What the degradations that lose part of the picture share, and the two that leave it sharp."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.operators import Operator, Reduction, Selection
from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import thinned
from tl1cli.degradations import Degradation
from tl1cli.degradations.detail import Amplitudes, NoiseGuess, in_plain_sight
from tl1cli.errors import ImageError, UsageError
from tl1cli.frozen import frozen
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import Block, Footprint, Mask, Pixels, is_number
from tl1cli.pixels.regions import Region, everything
from tl1cli.settings import Settings
from tl1cli.tuning.holdout import Validation, hold_out

CONTEXT = 32  # beyond the operator's reach, a tile's edge has no visible effect this far in
_SCALES = (2, 3, 4)
_MOST_MISSING = 0.6
_SHRUNK_BIAS = 0.2  # shrinking makes any picture more like a drawing, unless it is flat already
_SAME = 1e-5  # of the range


@frozen(eq=False, kw_only=True)
class Lossy(Degradation):
    denoise: bool = False
    """Whether the noise is removed too. If not, the result agrees with the data exactly."""
    counts: bool = False
    """Whether the data are photon counts, so that the result must not go below zero."""

    def asked_by(self, settings: Settings) -> Self:
        """A noise level or a weight for the data asks for denoising as plainly as the switch."""
        is_asked = self.denoise or settings.sigma or settings.mu
        return replace(self, denoise=bool(is_asked and settings.strength))

    @property
    def spreads(self) -> bool:
        """Whether it carried light between pixels."""
        return False

    @property
    def is_alike_in_channels(self) -> bool:
        return True

    def of_channel(self, index: int, count: int) -> Self:
        return self

    def prepared_for(self, given: Pixels) -> tuple[Self, Mask | None]:
        """A copy that is fitted to these (Z, Y, X, C) pixels, and those that it cannot restore."""
        return self, None

    def warnings(self, given: Pixels) -> tuple[str, ...]:
        return ()

    def why_unchanged(self, whole: Block, settings: Settings) -> str | None:
        """Raises ImageError for an image that cannot be restored."""
        return None

    def fit(self, whole: Block, noise: NoiseModel) -> Self:
        """With whatever it leaves to the image to decide."""
        return self

    def extent(self, axes: int) -> tuple[int, ...]:
        """Over how many pixels of the input one point is spread."""
        return (1,) * axes

    def amplitudes(self, blocks: list[Block], noise: NoiseGuess) -> Amplitudes:
        """From blocks of one plane."""
        known = [np.where(block.weights != 0, block.channels[0], np.nan) for block in blocks]
        return in_plain_sight(known, noise.level)

    def validation(self, block: Block) -> Validation:
        raise NotImplementedError


@frozen(eq=False)
class Holes(Lossy):
    """Inpainting. The image's mask must hide the missing pixels."""

    missing: Mask | None = None
    """Which of the hidden pixels to fill. None stands for those that are not numbers."""
    footprint = Footprint(halo=(0, CONTEXT, CONTEXT))

    def why_unchanged(self, whole: Block, settings: Settings) -> str | None:
        unknown = np.isnan(whole.channels[0])
        holes = unknown if self.missing is None else self.missing
        if unknown.all() and holes.any():
            raise ImageError("no pixel is known, so there is nothing to fill in from")
        has_work = holes.any() or (self.denoise and not unknown.all())
        return None if has_work else "no pixel is missing"

    def warnings(self, given: Pixels) -> tuple[str, ...]:
        """Pixels that are truly missing are few, or else hold no picture."""
        if self.missing is None or (share := self.missing.mean()) < _MOST_MISSING:
            return ()
        if len(np.unique(thinned(given.values[0][self.missing], 999))) < 9:
            return ()
        return (f"the mask marks {share:.0%} of the picture as missing; is it inverted?",)

    def forward(self, block: Block) -> Block:
        block = block.cut(self._surroundings(block))
        assert block.weights is not None
        return replace(block, operator=Operator(Selection(block.weights)))

    def inverse(self, result: Floats, block: Block) -> Floats:
        pasted = block.channels.copy()
        pasted[:, *self._surroundings(block)] = result
        return pasted

    def validation(self, block: Block) -> Validation:
        return hold_out(Holes(denoise=True), block)

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        wanted = ~is_number(given.values) if self.missing is None else self.missing[..., None]
        if self.denoise:
            hidden = given.hidden()
            wanted = wanted | (np.True_ if hidden is None else ~hidden[..., None])
        filled = block.units.scale.quantise(block.units.to_stored(result))
        return np.where(wanted, filled, given.values)

    def _surroundings(self, block: Block) -> Region:
        """Of the holes in the core. Where known pixels stay, nothing else needs solving."""
        if self.denoise:
            return everything(block.shape)
        assert block.weights is not None
        holes = np.argwhere(block.weights[block.core] == 0) + [s.start for s in block.core]
        if not len(holes):
            return everything((0, 0))
        starts = np.maximum(holes.min(axis=0) - CONTEXT, 0)
        return tuple(map(slice, starts, np.minimum(holes.max(axis=0) + 1 + CONTEXT, block.shape)))


@frozen(eq=False)
class Shrinking(Lossy):
    """Enlarging: the data are the result, shrunk by this factor."""

    factor: int

    def __post_init__(self) -> None:
        if self.factor not in _SCALES:
            raise UsageError(f"--scale must be 2, 3 or 4, not {self.factor!r}")

    @property
    def scale(self) -> int:
        return int(self.factor)

    @property
    def footprint(self) -> Footprint:
        return Footprint(halo=(0, CONTEXT // 2, CONTEXT // 2), size=self.scale**-2)

    def forward(self, block: Block) -> Block:
        reduction = Reduction(self.scale)
        f = np.stack([reduction.least_norm(plane) for plane in block.channels])
        return replace(block, channels=f, weights=None, operator=Operator(reduction))

    def validation(self, block: Block) -> Validation:
        """Halves the block once more, to be enlarged to what it was."""
        edges = [(0, 0), *((0, length % 2) for length in block.shape)]
        truth = np.pad(block.channels, edges, "edge")
        half = replace(block, channels=np.stack([Reduction(2).apply(plane) for plane in truth]))
        is_flat = np.abs(np.diff(truth)) <= _SAME * np.ptp(truth)
        bias = _SHRUNK_BIAS * (1 - float(is_flat.mean()) ** 2)
        return Validation(
            Shrinking(2).forward(half), lambda u: float(np.abs(u - truth).sum()), bias
        )

    def stored(self, result: Floats, block: Block, given: Pixels) -> NDArray[Any]:
        stored = block.units.scale.quantise(block.units.to_stored(result))
        if (numbers := is_number(given.values)).all():
            return stored
        return np.where(self.repeated(numbers), stored, self.repeated(given.values))

    def repeated(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.repeat(self.scale, 0).repeat(self.scale, 1)
