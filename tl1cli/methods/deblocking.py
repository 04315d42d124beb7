"""The picture of least TL1 among those that a JPEG's coefficients allow. For each component:

    minimise  TL1(D u) + mu/2 sum of w (C u - c)^2   with  |C u - c| <= Q / 2  and  u in its range

C is the block DCT after any subsampling, c the file's coefficients, and Q their steps. The weight
w falls with Q, since a coarser step leaves a larger error. Luma goes first, and chroma then takes
its edges. Bredies and Holler (2012) solve the same with total variation, and without the squares.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from tl1cli.core import kernels, patch
from tl1cli.core.admm import Convergence, minimise
from tl1cli.core.blur import gaussian
from tl1cli.core.operators import Operator
from tl1cli.core.penalties import L1, TL1, Floats, JointTL1, Penalty
from tl1cli.core.problem import Model, Scheme
from tl1cli.core.quantisation import BLOCK, Quantisation, from_blocks, repeated
from tl1cli.degradations.compression import MID_GREY, WHITE
from tl1cli.frozen import frozen
from tl1cli.methods import Solver
from tl1cli.methods.deblocking_recipes import DRAWING, PHOTOGRAPH, PRINT, Picture, Recipe
from tl1cli.methods.patch import MU, A
from tl1cli.pixels.block import Block, Footprint
from tl1cli.pixels.coefficients import Coefficients
from tl1cli.settings import Method, Settings

# tl1-patch takes the errors for noise of the level 0.1 m^0.7 (Q / m)^0.5. Its errors differ from
# TL1's, so a mix beats both. These were chosen as the recipes were.
_PATCH_LEVEL = 0.1
_PATCH_GROWTH = 0.7
_PATCH_TRUST = 0.044
_PATCH_SHARE = 0.6
_CELL_GROWTH = 0.2  # the power of m in `Recipe.cell`
# The trial is coarser than the file, which favours flat regions. With this factor for photographs,
# none of those that the recipes were chosen on is taken for anything else.
_BENEFIT_OF_DOUBT = 1.25
_BLUR_AT_DOUBLE = 0.6  # pixels, at a strength of 2
_WIDEST_BLUR = 4  # it must fit in the halo
_RELAXATION = 1.5
_LEAST_BETA = 3  # times rho; with less, the ADMM does not settle
_FOOTPRINT = Footprint(halo=(0, 16, 16), size=0.3)


@frozen(eq=False)
class Deblocker(Solver):
    """Solves the planes that `Compression` gives a block."""

    settings: Settings
    steps: tuple[Floats, ...]
    """Each component's (8, 8) steps, on the [0, 1] scale."""
    subsamplings: tuple[tuple[int, int], ...]
    has_chroma: bool
    picture: Picture = PHOTOGRAPH

    @classmethod
    def of(cls, coefficients: Coefficients, settings: Settings) -> Self:
        components, is_ycbcr = coefficients
        steps = tuple(each.steps / WHITE for each in components)
        return cls(settings, steps, tuple(each.subsampling for each in components), is_ycbcr)

    def fitted_to(self, blocks: Sequence[Block]) -> Self:
        """With the recipes that best predict a part of the data which is held out from them."""
        lumas = [block.channels[0] for block in blocks]
        # The choice must not change with the strength.
        usual = Settings(backend=self.settings.backend, method=self._gradient_method)
        errors = {
            picture: replace(self, settings=usual, picture=picture)._held_out_error(lumas)
            for picture in (PHOTOGRAPH, PRINT, DRAWING)
        }
        errors[PHOTOGRAPH] /= _BENEFIT_OF_DOUBT
        return replace(self, picture=min(errors, key=errors.__getitem__))

    def _held_out_error(self, lumas: Sequence[Floats]) -> float:
        """Quantises a third of the frequencies three times as coarsely, and solves. Returns the
        sum of the squared distances by which those coefficients then miss their true cells.
        """
        steps = self.steps[0]
        down, across = np.indices(steps.shape)
        is_held_out = (down + 2 * across) % 3 == 1
        coarse_steps = np.where(is_held_out, 3 * steps, steps)  # a coarse cell is three true ones
        trial = replace(self, steps=(coarse_steps,))
        coefficients = self._cells(0).coefficients
        error = 0.0
        for luma in lumas:
            known = coefficients(luma)
            coarse = from_blocks(np.rint(known / coarse_steps) * coarse_steps)
            u, _ = trial._minimised(0, repeated(coarse, self.subsamplings[0]), None)
            misses = np.maximum(np.abs(coefficients(u) - known) - steps / 2, 0)
            error += float(np.square(misses[..., is_held_out]).sum())
        return error

    @property
    def footprint(self) -> Footprint:
        if not self._uses_patches:
            return _FOOTPRINT
        grid = (1, patch.ALIGNMENT, patch.ALIGNMENT)
        return replace(_FOOTPRINT, halo=(0, patch.FAST_HALO, patch.FAST_HALO), alignment=grid)

    @property
    def parameters(self) -> dict[str, Any]:
        penalty, mu = self._model_of(0)
        a = penalty.a if isinstance(penalty, TL1) else None
        method = "tl1-patch" if self._uses_patches else self._gradient_method
        return {"method": method, "a": a, "mu": mu}

    def solve(self, block: Block, threads: int = 1) -> Floats:
        planes = block.channels.copy()
        for index, f in enumerate(block.channels):
            if not (self._strength(index) and np.ptp(f)):
                continue
            luma = planes[0] if self._is_chroma(index) else None
            u, record = self._minimised(index, f, luma)
            if luma is None and self._uses_patches:
                u = self._with_patches(index, f, u)
            planes[index] = gaussian(u, self._last_blur(index))
            # It takes a set number of iterations, and so has no test to fail.
            block.log.solves.append((index, record._replace(converged=True)))
        return planes

    def _minimised(self, index: int, f: Floats, luma: Floats | None) -> tuple[Floats, Convergence]:
        """The model's solution for a component's plain decoding f, within the cells.

        All planes are on the [0, 1] scale, less mid grey. Chroma comes with the solved `luma`.
        """
        recipe = self._recipe(index)
        alone, mu = self._model_of(index)
        penalty: Penalty = alone
        if isinstance(alone, TL1) and recipe.companion:
            companion = alone.a * _inside_blocks(f.shape) if luma is None else luma
            penalty = JointTL1(alone, recipe.companion * companion)
        cells = self._cells(index)
        black = -MID_GREY / WHITE
        model = Model(penalty, mu, operator=Operator(cells), floor=black, ceiling=black + 1)
        slope_over_step = mu * self._strength(index) / recipe.mu  # the unit of a recipe's weights
        scheme = Scheme(
            eta=1.1 * penalty.modulus,
            beta=max(recipe.beta * slope_over_step, _LEAST_BETA * penalty.modulus),
            beta_data=recipe.beta_data * slope_over_step,
            tol_outer=0,
            tol_inner=0,
            max_outer=recipe.iterations,
            max_inner=1,
            relaxation=_RELAXATION,
        )
        start = gaussian(f, recipe.start_blur)
        u, record = minimise(f, model, scheme, native=self._is_native, start=start)
        # So few iterations leave u a little outside the cells. No trust makes this a projection.
        return cells.pulled(u, f, trust=0, native=self._is_native), record

    def _with_patches(self, index: int, f: Floats, u: Floats) -> Floats:
        """A mix of TL1's result u, and what tl1-patch makes of the plain decoding f."""
        steps = self.steps[index]
        mean_step = float(steps.mean())
        level = self._strength(index) * _PATCH_LEVEL * mean_step**_PATCH_GROWTH
        spectrum = level * np.sqrt(steps / mean_step)
        how: Any = {"native": self._is_native, "effort": self.settings.effort}
        [filtered] = patch.denoise_planes(f[None], spectrum[None], a=A, mu=MU, **how)
        filtered = self._cells(index).pulled(filtered, f, _PATCH_TRUST, native=self._is_native)
        return u + _PATCH_SHARE * (filtered - u)

    def _model_of(self, index: int) -> tuple[TL1 | L1, float]:
        """A component's penalty, and its mu."""
        recipe = self._recipe(index)
        mean_step = float(self.steps[index].mean())
        mu = recipe.mu / mean_step / (self._strength(index) or 1)
        if self._gradient_method == "tv":
            return L1(), mu
        penalty = TL1(recipe.knee * math.sqrt(mean_step))
        return penalty, mu * penalty.slope

    def _cells(self, index: int) -> Quantisation:
        recipe = self._recipe(index)
        steps = self.steps[index]
        mean_step = float(steps.mean())
        share = min(recipe.cell * mean_step**_CELL_GROWTH, 1)
        weights = (mean_step / steps) ** recipe.falloff
        return Quantisation(weights, share * steps / 2, self.subsamplings[index])

    def _recipe(self, index: int) -> Recipe:
        return self.picture.chroma if self._is_chroma(index) else self.picture.luma

    def _strength(self, index: int) -> float:
        return self.settings.strengths(3)[self._is_chroma(index)]

    def _last_blur(self, index: int) -> float:
        """The cells limit what a lower mu can smooth, so a strength above 1 also blurs."""
        excess = max(self._strength(index) - 1, 0)
        return min(_BLUR_AT_DOUBLE * math.sqrt(excess), _WIDEST_BLUR)

    def _is_chroma(self, index: int) -> bool:
        return self.has_chroma and index > 0

    @property
    def _uses_patches(self) -> bool:
        method = self.settings.method
        return method == "tl1-patch" or (method == "auto" and self.picture == PHOTOGRAPH)

    @property
    def _gradient_method(self) -> Method:
        """TL1 also stands in for the penalties that have no recipes."""
        return "tv" if self.settings.method == "tv" else "tl1"

    @property
    def _is_native(self) -> bool:
        return kernels.serve(self.settings)


def _inside_blocks(shape: tuple[int, ...]) -> Floats:
    """A plane whose differences have a size of 1 within each block, and 0 between blocks."""
    rows, columns = (np.arange(length) for length in shape)
    down, across = ((places + places // BLOCK) % 2 for places in (rows, columns))
    return np.add.outer(down, across, dtype=np.float32)
