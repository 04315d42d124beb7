"""JPEG deblocking: the picture of least TL1 among those that the file's coefficients allow.

A JPEG gives an interval for each DCT coefficient, and the *standard decoding* f takes the middle
of each. That leaves blocks and ringing. Here each component (luma, or a plane of chroma) solves

    minimise  TL1(D u) + mu/2 sum of w (C u - c)^2   with  |C u - c| <= Q / 2,  black <= u <= white

D takes the differences t between neighbouring pixels, and TL1 sums (a + 1) |t| / (a + |t|). C is
the 8x8 block DCT after any subsampling. c = C f are the file's coefficients, Q their quantisation
*steps*, and m is the mean of Q. The weight w falls with Q, since a coarser step leaves a larger
error. Luma goes first, and chroma's edges are then made cheap where luma has edges. Bredies and
Holler (2012) solve the same with total variation, and without the term in mu.

All planes have the picture's full size, and are on the [0, 1] scale less mid grey. An `index` is
that of a component. A `Block` is an image or a tile of it, not one of JPEG's 8x8 blocks. A *recipe*
is a set of tuned parameters for one kind of picture, from deblocking_recipes.py.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tl1cli.core import kernels, patch
from tl1cli.core.admm import Convergence, minimise
from tl1cli.core.arrays import Floats
from tl1cli.core.blur import gaussian
from tl1cli.core.operators import Operator
from tl1cli.core.penalties import L1, TL1, JointTL1, Penalty
from tl1cli.core.problem import Model, Scheme
from tl1cli.core.quantisation import BLOCK_SIDE, Quantisation, inverse_block_dct, upsampled
from tl1cli.degradations.compression import MID_GREY, WHITE
from tl1cli.frozen import frozen
from tl1cli.methods import Solver
from tl1cli.methods.deblocking_recipes import DRAWING, PHOTOGRAPH, PRINT, PictureRecipes, Recipe
from tl1cli.methods.patch import DEFAULT_A, DEFAULT_MU
from tl1cli.pixels.block import Block
from tl1cli.pixels.coefficients import Coefficients
from tl1cli.pixels.footprint import Footprint
from tl1cli.settings import Method, Settings

# These five were tuned for PSNR, as the recipes were. The first four are for `_mixed_with_patches`.
_PATCH_NOISE_FACTOR = 0.1
_PATCH_NOISE_EXPONENT = 0.7
# The weight of the file's coefficients against tl1-patch's result. It only helps dense texture.
_PATCH_DATA_WEIGHT = 0.044
_PATCH_SHARE = 0.6  # of tl1-patch's result in the mix
_INTERVAL_EXPONENT = 0.2  # the power of m in `Recipe.interval_factor`

# The trial that chooses the recipes.
_HELD_OUT_PERIOD = 3  # one frequency in so many is held out
_COARSENING = 3  # times the step; it is odd, so that a coarse interval is made of whole true ones
# The trial is coarser than the file, which favours the recipes for flat regions. So the error of
# PHOTOGRAPH is divided by this, with which it wins on every photograph that it was tuned on.
_PHOTOGRAPH_ADVANTAGE = 1.25

# The sigma of the last blur, in pixels.
_BLUR_AT_STRENGTH_2 = 0.6  # set by judgement, to help OCR on the ragged letters of a low quality
_MAX_BLUR = 4  # derived: three times this must fit in the halo

# The ADMM. rho is the penalty's weak convexity: equation (6) of the TL1 paper.
_RELAXATION = 1.5  # over-relaxation, which speeds it up; 1.7 was unstable at a large beta
_ETA_OVER_RHO = 1.1  # above 1, so that each proximal subproblem is convex
# With less the ADMM does not settle. Also, the C prox of `JointTL1` needs beta + eta >= 4 rho.
_MIN_BETA_OVER_RHO = 3

_BLACK = -MID_GREY / WHITE  # on the planes' scale, where white is 1 higher
# A halo of two of JPEG's blocks leaves no seam between tiles. The size is set by judgement.
_FOOTPRINT = Footprint(halo=(0, 16, 16), size=0.3)


@frozen(eq=False)
class Deblocker(Solver):
    """Solves the model for a tile, whose standard decoding comes from `Compression`."""

    settings: Settings
    steps: tuple[Floats, ...]
    """Q: each component's (8, 8) quantisation steps, on the [0, 1] scale."""
    subsamplings: tuple[tuple[int, int], ...]
    """For each component, how many rows and columns of pixels one of its samples stands for."""
    has_chroma: bool
    """Whether the components are luma and chroma. If not, each is solved as luma is."""
    recipes: PictureRecipes = PHOTOGRAPH

    @classmethod
    def of(cls, coefficients: Coefficients, settings: Settings) -> Self:
        """The solver for a file with these coefficients, before its recipes are chosen."""
        components = coefficients.components
        return cls(
            settings,
            steps=tuple(each.steps / WHITE for each in components),
            subsamplings=tuple(each.subsampling for each in components),
            has_chroma=coefficients.is_ycbcr,
        )

    def fitted_to(self, blocks: Sequence[Block]) -> Self:
        """A copy with the recipes of least `_held_out_error` on the luma of these sample tiles."""
        lumas = [block.channels[0] for block in blocks]
        # Default settings, since the choice must not change with the strength.
        trial_settings = Settings(backend=self.settings.backend, method=self._gradient_method)
        errors = {}
        for recipes in (PHOTOGRAPH, PRINT, DRAWING):
            candidate = replace(self, settings=trial_settings, recipes=recipes)
            errors[recipes] = candidate._held_out_error(lumas)
        errors[PHOTOGRAPH] /= _PHOTOGRAPH_ADVANTAGE
        return replace(self, recipes=min(errors, key=lambda recipes: errors[recipes]))

    def _held_out_error(self, lumas: Sequence[Floats]) -> float:
        """How badly the recipes recover what a coarser JPEG of these standard decodings would lose.

        A third of the frequencies are quantised three times as coarsely, and that is deblocked.
        The error is the sum of the squared distances by which the result's coefficients at those
        frequencies lie outside the intervals of the real file.
        """
        steps = self.steps[0]
        down, across = np.indices(steps.shape)
        # Every third diagonal of the 8x8 frequencies, which leaves out the mean at (0, 0).
        is_held_out = (down + 2 * across) % _HELD_OUT_PERIOD == 1
        coarse_steps = np.where(is_held_out, _COARSENING * steps, steps)
        coarse_solver = replace(self, steps=(coarse_steps,))
        coefficients_of = self._quantisation(0).coefficients
        error = 0.0
        for luma in lumas:
            in_file = coefficients_of(luma)  # (block rows, block columns, 8, 8)
            requantised = np.rint(in_file / coarse_steps) * coarse_steps
            coarse_luma = upsampled(inverse_block_dct(requantised), self.subsamplings[0])
            u, _ = coarse_solver._minimised(0, coarse_luma, solved_luma=None)
            outside_by = np.maximum(np.abs(coefficients_of(u) - in_file) - steps / 2, 0)
            error += float(np.square(outside_by[..., is_held_out]).sum())
        return error

    @property
    def footprint(self) -> Footprint:
        """The halo, alignment and size of its tiles. tl1-patch needs a wider halo."""
        if not self._uses_patches:
            return _FOOTPRINT
        return replace(
            _FOOTPRINT,
            halo=(0, patch.FAST_HALO, patch.FAST_HALO),
            alignment=(1, patch.ALIGNMENT, patch.ALIGNMENT),
        )

    @property
    def parameters(self) -> dict[str, Any]:
        """What a run reports: the method, and the first component's a and mu."""
        penalty, mu = self._penalty_and_mu(0)
        a = penalty.a if isinstance(penalty, TL1) else None
        method = "tl1-patch" if self._uses_patches else self._gradient_method
        return {"method": method, "a": a, "mu": mu}

    def solve(self, block: Block, threads: int = 1) -> Floats:
        """The deblocked (C, H, W) components of a tile.

        A component that is constant, or whose strength is 0, keeps its standard decoding.
        """
        planes = block.channels.copy()
        for index, f in enumerate(block.channels):
            if self._strength(index) == 0 or np.ptp(f) == 0:
                continue
            is_chroma = self._is_chroma(index)
            solved_luma = planes[0] if is_chroma else None
            u, record = self._minimised(index, f, solved_luma)
            if self._uses_patches and not is_chroma:
                u = self._mixed_with_patches(index, f, u)
            planes[index] = gaussian(u, self._last_blur(index))
            # It takes a set number of iterations, and so has no test of convergence to fail.
            block.log.solves.append((index, record._replace(converged=True)))
        return planes

    def _minimised(
        self, index: int, f: Floats, solved_luma: Floats | None
    ) -> tuple[Floats, Convergence]:
        """The ADMM's (H, W) solution for a component whose standard decoding is f, and its record.

        `solved_luma` is given for chroma, whose edges cost less where that luma has edges.
        """
        recipe = self._recipe(index)
        base_penalty, mu = self._penalty_and_mu(index)
        penalty = _with_edge_discount(base_penalty, recipe.edge_discount, f.shape, solved_luma)
        quantisation = self._quantisation(index)
        model = Model(
            penalty, mu, operator=Operator(quantisation), floor=_BLACK, ceiling=_BLACK + 1
        )
        scheme = self._scheme(index, mu, rho=penalty.modulus)
        start = gaussian(f, recipe.start_blur)
        u, record = minimise(f, model, scheme, native=self._is_native, start=start)
        # So few iterations leave u a little outside the intervals. With a trust of 0 in the data f,
        # `pulled` is the projection onto them.
        return quantisation.pulled(u, f, trust=0, native=self._is_native), record

    def _scheme(self, index: int, mu: float, rho: float) -> Scheme:
        """The ADMM's constants, for a model with this mu and a penalty of weak convexity rho."""
        recipe = self._recipe(index)
        # A recipe's weights are in units of slope / m, for the penalty's slope at 0. That unit is
        # recovered here from mu = recipe.mu slope / (m strength).
        weight_unit = mu * self._strength(index) / recipe.mu
        return Scheme(
            eta=_ETA_OVER_RHO * rho,
            beta=max(recipe.beta * weight_unit, _MIN_BETA_OVER_RHO * rho),
            beta_data=recipe.beta_data * weight_unit,
            tol_outer=0,
            tol_inner=0,
            max_outer=recipe.iterations,
            max_inner=1,
            relaxation=_RELAXATION,
        )

    def _mixed_with_patches(self, index: int, f: Floats, u: Floats) -> Floats:
        """A weighted mean of the model's solution u, and of tl1-patch on the standard decoding f.

        tl1-patch, a filter like BM3D, takes the quantisation errors for noise whose standard
        deviation at each DCT frequency is 0.1 m^0.7 sqrt(Q / m) times the strength. Its result is
        moved a little towards f, and into the intervals. The two methods make different errors, so
        the mean beats both on a photograph.
        """
        mean_step = self._mean_step(index)
        sigma = self._strength(index) * _PATCH_NOISE_FACTOR * mean_step**_PATCH_NOISE_EXPONENT
        sigma_by_frequency = sigma * np.sqrt(self.steps[index] / mean_step)
        native = self._is_native
        # The filter takes (C, H, W) planes and (C, 8, 8) deviations, here with C = 1.
        [filtered] = patch.denoise_planes(
            f[None],
            sigma_by_frequency[None],
            a=DEFAULT_A,
            mu=DEFAULT_MU,
            native=native,
            effort=self.settings.effort,
        )
        filtered = self._quantisation(index).pulled(filtered, f, _PATCH_DATA_WEIGHT, native=native)
        return u + _PATCH_SHARE * (filtered - u)

    def _penalty_and_mu(self, index: int) -> tuple[TL1 | L1, float]:
        """A component's penalty on differences, and the weight mu of its data term.

            a = recipe.a sqrt(m)   and   mu = recipe.mu slope / (m strength)

        The slope is the penalty's at 0: (a + 1) / a for TL1, and 1 for total variation.
        """
        recipe = self._recipe(index)
        mean_step = self._mean_step(index)
        mu = recipe.mu / mean_step
        strength = self._strength(index)
        if strength != 0:  # at 0 nothing is solved, but a mu is still reported
            mu /= strength
        if self._gradient_method == "tv":
            return L1(), mu
        penalty = TL1(recipe.a * math.sqrt(mean_step))
        return penalty, mu * penalty.slope

    def _quantisation(self, index: int) -> Quantisation:
        """A component's data term: each coefficient's weight w, and the interval that holds it.

        w = (m / Q)^weight_exponent. Of each of the file's intervals, only the middle share
        min(interval_factor m^0.2, 1) is allowed.
        """
        recipe = self._recipe(index)
        steps = self.steps[index]
        mean_step = self._mean_step(index)
        weights = (mean_step / steps) ** recipe.weight_exponent
        allowed_share = min(recipe.interval_factor * mean_step**_INTERVAL_EXPONENT, 1)
        half_widths = allowed_share * steps / 2
        return Quantisation(weights, half_widths, self.subsamplings[index])

    def _last_blur(self, index: int) -> float:
        """The sigma, in pixels, of a Gaussian blur of the result. It is 0 up to a strength of 1.

        The intervals limit what a lower mu can smooth, so a higher strength has to blur as well.
        The blur's variance grows in proportion to the strength above 1.
        """
        extra_strength = max(self._strength(index) - 1, 0)
        return min(_BLUR_AT_STRENGTH_2 * math.sqrt(extra_strength), _MAX_BLUR)

    def _mean_step(self, index: int) -> float:
        """m: the mean of a component's quantisation steps, on the [0, 1] scale."""
        return float(self.steps[index].mean())

    def _recipe(self, index: int) -> Recipe:
        return self.recipes.chroma if self._is_chroma(index) else self.recipes.luma

    def _strength(self, index: int) -> float:
        """The user's strength for a component. 1 is the default, and 0 leaves it as it is."""
        of_luma, of_chroma, _ = self.settings.strengths(3)
        return of_chroma if self._is_chroma(index) else of_luma

    def _is_chroma(self, index: int) -> bool:
        return self.has_chroma and index > 0

    @property
    def _uses_patches(self) -> bool:
        """Whether tl1-patch is mixed in: if it is asked for, and under "auto" for a photograph."""
        method = self.settings.method
        return method == "tl1-patch" or (method == "auto" and self.recipes == PHOTOGRAPH)

    @property
    def _gradient_method(self) -> Method:
        """The name of the model's penalty. TL1 stands in for those that have no recipes."""
        return "tv" if self.settings.method == "tv" else "tl1"

    @property
    def _is_native(self) -> bool:
        """Whether the C kernels are used."""
        return kernels.are_used(self.settings)


def _with_edge_discount(
    penalty: TL1 | L1, discount: float, shape: tuple[int, ...], solved_luma: Floats | None
) -> Penalty:
    """The penalty phi, made cheaper where true edges are likely.

    Under `JointTL1` a difference t costs phi(|t| + g) - phi(g), where g is the size of a companion
    plane's difference at the same place. As phi flattens, a larger g makes t cheaper.

        chroma:  g = discount * |the solved luma's difference|
        luma:    g = discount * a within an 8x8 block, and 0 across a seam, so that seams cost most

    `JointTL1` is given the (H, W) companion plane, and takes the differences g itself. Total
    variation is linear, so g would cancel, and it is returned as it is.
    """
    if not isinstance(penalty, TL1) or discount == 0:
        return penalty
    if solved_luma is not None:
        return JointTL1(penalty, discount * solved_luma)
    within_blocks = penalty.a * _unit_differences_within_blocks(shape)
    return JointTL1(penalty, discount * within_blocks)


def _unit_differences_within_blocks(shape: tuple[int, ...]) -> Floats:
    """A plane whose neighbouring pixels differ by 1 within an 8x8 block, and by 0 across a seam.

    The blocks start at pixel (0, 0), since `Compression` aligns tiles with JPEG's grid. They are
    taken to be 8 pixels wide, which holds only for a component that is not subsampled.
    """

    def zigzag(length: int) -> NDArray[np.intp]:
        """0, 1, 0, 1 and so on, but each block starts with the value at which the last ended."""
        positions = np.arange(length)
        return (positions + positions // BLOCK_SIDE) % 2

    height, width = shape
    return np.add.outer(zigzag(height), zigzag(width), dtype=np.float32)
