"""What every method is given."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from numpy.typing import NDArray

from tl1cli.core import kernels
from tl1cli.core.penalties import Floats
from tl1cli.methods.recipe import Recipe
from tl1cli.methods.solution import Solution
from tl1cli.methods.tiles import Tile, run_tiles
from tl1cli.noise.measure import TOO_SMALL
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.blur import gaussian
from tl1cli.pixels.planes import Planes, fill_gaps
from tl1cli.pixels.sample import Sample

_Report = TypeVar("_Report")
_UNMEASURED = NoiseModel("white", 0, ())


@dataclass(frozen=True)
class Assignment:
    """Denoise `planes` into `target`, by `recipe`."""

    planes: Planes
    target: NDArray[Any]
    recipe: Recipe
    sample: Callable[[], Sample]
    threads: int
    history: bool
    progress: Callable[[float], None]

    def process(
        self, tiles: list[Tile], solve: Callable[[Floats], tuple[Floats, _Report]]
    ) -> list[_Report]:
        """Fills the target tile by tile. `solve` gives new planes and a report on them."""
        noise, offset = self.recipe.noise or _UNMEASURED, self.planes.offset
        blur = self.recipe.blur * math.sqrt(self.recipe.settings.strength)

        def solve_tile(tile: Tile) -> _Report:
            channels = fill_gaps(self.planes.read_channels(tile.padded))
            solved, report = solve(noise.stabilise(channels, offset))
            for pages, part in tile.by_page():  # the way back has many temporaries
                result = gaussian(
                    noise.restore(solved[:, *pages], channels[:, *pages], offset), blur
                )
                core = result[:, *part.core_in_padded]
                self.planes.write(self.target, part.core, core, dither=noise.kind == "poisson")
            return report

        reports = []
        for report in run_tiles(solve_tile, tiles, self.threads):
            reports.append(report)
            self.progress(len(reports) / len(tiles))
        return reports

    def solution(self, *, native: bool, **record: Any) -> Solution:
        settings, noise = self.recipe.settings, self.recipe.noise
        return Solution(
            image=self.target,
            method=settings.method,
            backend=kernels.name(native),
            noise=noise.kind if noise else None,
            sigma=noise.sigma if noise else settings.sigma,
            coupling=link.coupling if (link := self.recipe.link) else None,
            **record,
        )

    def leave_unchanged(self) -> Solution:
        """For an image with no noise to remove, or a strength of 0."""
        self.planes.copy_to(self.target)
        settings, noise = self.recipe.settings, self.recipe.noise
        why = (noise.why_none or "--sigma is 0") if noise else "--strength is 0"
        return Solution(
            image=self.target,
            method=settings.method,
            backend=kernels.name(kernels.serve(settings)),
            sigma=0.0 if noise and why != TOO_SMALL else settings.sigma,
            warnings=(f"{why}, so left unchanged; give --sigma",) if why == TOO_SMALL else (),
            unchanged=why,
        )
