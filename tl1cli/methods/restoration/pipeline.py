"""One group of channels through a restoration: measure, choose, and solve tile by tile."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from tl1cli.core.admm import Convergence
from tl1cli.core.penalties import Floats
from tl1cli.methods import tiles
from tl1cli.methods.restoration.choice import Method, choose, windows
from tl1cli.methods.restoration.degradations import Degradation, Piece
from tl1cli.methods.restoration.detail import Levels, NoiseGuess
from tl1cli.methods.restoration.fill import fill_smoothly
from tl1cli.methods.restoration.gradient import axis_weights
from tl1cli.methods.restoration.group import Group
from tl1cli.methods.restoration.noise import DataNoise, data_noise
from tl1cli.methods.solution import Solution
from tl1cli.pixels.planes import Region, to_channels, to_luma_chroma
from tl1cli.settings import Settings

_MEASURED_SIDE, _REHEARSED_SIDE = {2: 256, 3: 64}, {2: 96, 3: 48}  # by the number of axes
_MEASURED_WINDOWS = 9
_EXACT = 1e-3  # the noise that stands for none, in units of the detail
_LEAST_CHROMA = 0.2  # of luma's detail


@dataclass(frozen=True)
class Restoration:
    group: Group
    settings: Settings
    exact: bool
    """Whether the data are to be met exactly, rather than denoised too."""
    threads: int
    progress: Callable[[float], None]

    @cached_property
    def noise(self) -> DataNoise:
        return data_noise(self.group, self._filled, self.settings)

    @cached_property
    def whole(self) -> Piece:
        known = self.group.known
        weights = known.astype(np.float32) if self.exact else known * self.noise.weights
        return Piece(to_luma_chroma(self._filled), weights)

    def run(
        self, degradation: Degradation, layout: list[tiles.Tile], floor: float | None = None
    ) -> Solution:
        """The image is (..., C) in stored units, not yet rounded. Outside the tiles, and where
        there is nothing to solve, it is the smoothly filled input.
        """
        planes = enlarged(self.whole.planes, degradation.scale, first_axis=1)
        name = "tl1" if self.settings.method == "auto" else self.settings.method
        record: dict[str, Any] = {"method": name, "backend": "numpy"}
        if self.settings.volume:
            record["coupling"] = axis_weights(self.settings, axes=3)[0]
        if self.group.spread and layout:
            pieces = self._pieces(degradation, _REHEARSED_SIDE)
            levels = self._levels(degradation)
            # With no noise to remove, a strength of 0 has nothing left to turn off.
            settings = replace(self.settings, strength=self.settings.strength or 1)
            method = choose(settings, degradation, pieces, levels, exact=self.exact, floor=floor)
            record |= method.parameters | _summary(self._solve(method, degradation, layout, planes))
            if self.exact:
                record["mu"] = None
            else:
                corrected = levels[0].noise / self.noise.levels[0]
                record |= {"noise": self.noise.kind, "sigma": corrected * self.noise.sigma}
        return Solution(image=self.group.in_stored_units(to_channels(planes)), **record)

    @cached_property
    def _filled(self) -> Floats:
        if self.group.known.all():
            return self.group.channels
        return np.stack([fill_smoothly(each, self.group.known) for each in self.group.channels])

    def _pieces(self, degradation: Degradation, sides: dict[int, int]) -> list[Piece]:
        axes = self.whole.weights.ndim
        size = tuple(max(sides[axes], 2 * reach) for reach in degradation.extent(axes))
        return [self.whole.cut(region) for region in windows(self.whole, size)]

    def _levels(self, degradation: Degradation) -> list[Levels]:
        pieces = self._pieces(degradation, _MEASURED_SIDE)
        pieces = pieces[:: len(pieces) // _MEASURED_WINDOWS + 1]  # busy and calm alike
        found: list[Levels] = []
        for plane in range(len(self.whole.planes)):
            noise = NoiseGuess(0, 0, 0) if self.exact else self.noise.guess(plane)
            alone = [piece.plane(plane) for piece in pieces]
            levels = degradation.measure(alone, noise)
            least = _LEAST_CHROMA * found[0].detail if found else _EXACT * self.group.spread
            detail = max(levels.detail, least)
            found.append(levels._replace(detail=detail, noise=levels.noise or _EXACT * detail))
        return found

    def _solve(
        self, method: Method, degradation: Degradation, layout: list[tiles.Tile], target: Floats
    ) -> list[Convergence]:
        # A volume's tiles are large, so they take turns, and the threads share each transform.
        in_turn = len(layout) == 1 or self.whole.weights.ndim == 3
        scale = degradation.scale

        def solve(tile: tiles.Tile) -> list[Convergence]:
            observation = degradation.observe(self.whole.cut(tile.padded))
            with fft.set_workers(self.threads if in_turn else 1):
                solved, records = method(observation)
            solved = solved[:, *observation.window]
            target[:, *_scaled(tile.core, scale)] = solved[:, *_scaled(tile.core_in_padded, scale)]
            return records

        records = []
        for done, of_tile in enumerate(
            tiles.run_tiles(solve, layout, 1 if in_turn else self.threads), 1
        ):
            records += of_tile
            self.progress(done / len(layout))
        return records


def enlarged(values: NDArray[Any], scale: int, first_axis: int = 0) -> NDArray[Any]:
    """A copy with each pixel repeated, along this axis and the next."""
    return values.repeat(scale, first_axis).repeat(scale, first_axis + 1)


def _scaled(region: Region, scale: int) -> Region:
    return tuple(slice(span.start * scale, span.stop * scale) for span in region)


def _summary(records: list[Convergence]) -> dict[str, Any]:
    converged = all(record.converged for record in records)
    warning = "not converged at the cap of outer iterations; raise --max-outer or --tol-outer"
    return {
        "outer_iterations": max((record.outer_iterations for record in records), default=0),
        "inner_iterations": max((record.inner_iterations for record in records), default=0),
        "converged": converged,
        "warnings": () if converged else (warning,),
    }
