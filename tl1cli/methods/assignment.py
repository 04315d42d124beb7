"""What every method is given."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

from numpy.typing import NDArray

from tl1cli.core import kernels
from tl1cli.core.penalties import Floats
from tl1cli.methods.solution import Solution
from tl1cli.methods.tiles import Tile, run_tiles
from tl1cli.noise.noise_level import Noise, is_measurable, measure_noise
from tl1cli.pixels.planes import Planes, fill_gaps
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings

_Report = TypeVar("_Report")


@dataclass(frozen=True)
class Assignment:
    """Denoise `planes` into `target`."""

    planes: Planes
    target: NDArray[Any]
    settings: Settings
    threads: int
    history: bool
    progress: Callable[[float], None]

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.planes)

    @cached_property
    def noise(self) -> Noise:
        return measure_noise(self.sample, self.settings.noise, self.settings.sigma)

    def process(
        self, tiles: list[Tile], solve: Callable[[Floats], tuple[Floats, _Report]]
    ) -> list[_Report]:
        """Fills the target tile by tile. `solve` gives new planes and a report on them."""

        def solve_tile(tile: Tile) -> _Report:
            solved, report = solve(fill_gaps(self.planes.read(tile.padded)))
            self.planes.write(self.target, tile.core, solved[:, *tile.core_in_padded])
            return report

        reports = []
        for report in run_tiles(solve_tile, tiles, self.threads):
            reports.append(report)
            self.progress(len(reports) / len(tiles))
        return reports

    def leave_unchanged(self) -> Solution:
        """For an image with no noise to remove, or a strength of 0."""
        self.planes.copy_to(self.target)
        sigma, warnings = self.settings.sigma, []
        if sigma is None and self.settings.strength:
            if is_measurable(self.planes.shape):
                sigma = 0.0
            else:
                warnings = ["too small to measure its noise, so left unchanged; give --sigma"]
        return Solution(
            image=self.target,
            method="tl1" if self.settings.method == "auto" else self.settings.method,
            backend=kernels.name(kernels.serve(self.settings)),
            sigma=sigma,
            warnings=tuple(warnings),
        )
