"""TL1 and its rivals: a penalty on the differences between neighbours, minimised by ADMM.

    mu/2 sum of w (u - f)^2 over all pixels + sum of phi(t) over all differences t

f is the noisy image and u the result. For TL1 (transformed l1), phi(t) = (a + 1) |t| / (a + |t|).
The weight w is 1, unless the noise varies with place: then it goes as 1 over the noise level.
The model and its solver are those of Choudhury, Jia and Lou, "Transformed l1 Gradient
Regularization for Image Denoising", eq. (4). Total variation (Rudin, Osher and Fatemi 1992) is its
limit for large a.

This file runs the solver of core/ on each *plane* (grey, or luma and two of chroma) of a *block*,
which is an image or a tile of it. gradient_parameters.py chooses a and mu, by SURE: an estimate of
the error that needs no clean image. gradient_volumes.py has what a volume needs besides.

- The *noise level* is the noise's standard deviation, and the *knee* is a over it. A far (large)
  knee suits shaded pictures, and a close (small) one flat regions.
- The *smoothing* is in proportion to 1 / mu.
- A *page* is a 2-D image. A volume's `link` has the *coupling*, the weight of the penalty on the
  differences between its pages. A lone page has no link.
- *Steps* are outer iterations of the solver.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.admm import STEPS_PER_TEST
from tl1cli.core.arrays import Floats
from tl1cli.core.solver import AdmmSolver, check_has_3d_form
from tl1cli.errors import ImageError, UsageError
from tl1cli.frozen import frozen
from tl1cli.methods import Case, Link, LossyCase, Method, Solver, Trial, gradient_volumes
from tl1cli.methods.gradient_parameters import (
    at_half_size,
    choose_for_halved_chroma,
    choose_for_plane,
    given_by_plane,
)
from tl1cli.methods.gradient_trials import trial_solver
from tl1cli.methods.gradient_volumes import axis_weights
from tl1cli.methods.gradient_warnings import convergence_warnings
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import WHOLE_AXIS, Footprint
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings
from tl1cli.stages import Stage
from tl1cli.tuning.calibration import Pieces

# Tiles. The halos are in pixels, and set by judgement: wide enough that no seam shows, and thin in
# a volume, where they cost the most.
_PAGE_HALO = 24
_VOLUME_HALO = 6
_CHESSBOARD = 2  # the period of the kernel's red-black pattern, which a tile must keep
_VOLUME_TILE_SIZE = 1.6  # times a page's tile; chosen to keep within the budget for memory
_VOLUME_TILE_ELONGATION = 2  # the kernel is faster on long rows

# The pilot is a solve of some pieces of the image, which sets the steps for its tiles. All four
# numbers are set by judgement.
_PILOT_PIECE_SIDE = 64  # pixels
_PILOT_PIECE_COUNT = 25
_TILE_TOLERANCE_FACTOR = 1.5  # the pieces are not the tiles, which may miss the tolerance by this
_FIT_TOLERANCE_FACTOR = 6  # the images of a fit differ more, and are warned of only beyond this

_MAX_FLAT_KNEE = 15  # noise levels; set by judgement: beyond it, TL1 acts as total variation

# The factor on a page's tolerance, at two knees and linear in between. With a far knee, a page has
# its final PSNR long before it has converged: measured on real noise, within 0.01 dB. A drawing,
# whose knee is close, keeps gaining.
_EARLY_STOP_KNEES = (5, 10)
_EARLY_STOP_FACTORS = (1, 4)

# Factors on the smoothing, for a result that is then blurred slightly (tuning/band_limit.py). The
# lower gains up to 0.5 dB on FMD's micrographs, and a still lower one won on none of 100 images.
_SMOOTHING_SHARES = (1, 0.55)


@frozen
class Gradient(Method):
    """A gradient method, with its own model for each plane."""

    planes: tuple[Settings | None, ...]
    """Each plane's complete settings, before --strength; None if it has nothing to remove."""
    steps: tuple[int, ...] = ()
    """Each plane's least count of outer steps, as the pilot found it; empty without a pilot."""
    volume_tolerance_factor: float = 1.0
    """A factor on a volume's tolerance. Above 1, the volume also starts from a blurred copy."""
    is_fixed: bool = False
    """Whether it takes exactly those `steps`, whatever the stop test says."""

    @classmethod
    def check(cls, settings: Settings, *, is_volume: bool, restores: bool) -> None:
        """Raises UsageError for a penalty that cannot restore, or for what has no 3-D form."""
        if restores and settings.method not in ("tl1", "tv"):
            raise UsageError(
                f"--method {settings.method} only denoises; use one of tl1, tv, tl1-patch, auto"
            )
        if is_volume and settings.paper:
            raise UsageError("--paper has no 3-D form; leave it out, or use --no-volume")
        if is_volume:
            check_has_3d_form(settings.method)

    @classmethod
    def as_given(cls, settings: Settings, planes: int, link: Link | None) -> Self | None:
        """The method for a model that is given in full, and so applies to the stored pixels.

        It is None if a parameter is open, or if --noise names a kind that must be stabilised.
        """
        if not settings.is_complete or settings.noise in ("poisson", "rician"):
            return None
        return cls(settings, None, link, given_by_plane(settings, planes))

    @classmethod
    def find_link(cls, case: Case, settings: Settings) -> Link:
        """The coupling between a volume's pages that has the least estimated error."""
        return gradient_volumes.find_coupling(case, settings)

    @classmethod
    def tuned(cls, case: Case, settings: Settings, link: Link | None) -> Self:
        """The method with each plane's open parameters chosen by SURE, luma's first."""
        weights = axis_weights(link)
        given_luma, *given_chroma = given_by_plane(settings, len(case.noise.levels))
        luma = choose_for_plane(case, 0, given_luma, weights)
        method = cls(settings, case.noise, link, planes=(luma,))

        chroma: Sequence[Settings | None]
        if method._can_search_halved_chroma(case):
            chroma = choose_for_halved_chroma(case, settings)
        else:
            chroma = [
                choose_for_plane(case, plane, given, weights)
                for plane, given in enumerate(given_chroma, start=1)
            ]
        method = replace(method, planes=(luma, *chroma))

        # With a close knee the solver converges slowly, which in a volume costs minutes.
        is_coupled = link is not None and link.coupling > 0
        may_stop_early = settings.mu is None and settings.tol_outer is None
        if is_coupled and may_stop_early and luma and method.suits_flat_regions:
            volume_tolerance_factor = gradient_volumes.tolerance_factor(
                case.volume_sure(), luma, weights
            )
            return replace(method, volume_tolerance_factor=volume_tolerance_factor)
        return method

    @classmethod
    def restorers(cls, settings: Settings, case: LossyCase) -> tuple[Solver, Solver | None]:
        """Its two solvers for a model with an operator: for shaded pictures, and for flat ones."""
        from tl1cli.methods.gradient_restoration import GradientRestorer  # SciPy loads slowly

        shaded = GradientRestorer.of(settings, case)
        return shaded, replace(shaded, is_flat=True)

    @property
    def is_idle(self) -> bool:
        """Whether every plane is left alone, for want of noise or for a strength of 0."""
        return not any(self._at_strength.planes)

    @property
    def knee(self) -> float:
        """Luma's a, in noise levels; infinite if it has no a, or its noise level is unknown.

        It tells shaded pictures from flat regions, here and in quality/doubts.py.
        """
        knee = self._knee(0)
        return math.inf if knee is None else knee

    @property
    def suits_flat_regions(self) -> bool:
        """Whether luma's knee is small enough for TL1 to differ from total variation."""
        return self.knee < _MAX_FLAT_KNEE

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The stage that gives strongly coupled pages their own brightness back, if needed.

        Strong coupling evens out flicker between pages. If the noise has a variance-stabilising
        transform (vst), no stage is needed, since its inverse keeps the brightness.
        """
        is_strongly_coupled = self.link and self.link.coupling >= gradient_volumes.STRONG_COUPLING
        if is_strongly_coupled and self.noise and not self.noise.vst:
            return (gradient_volumes.brightness_stage(self.noise),)
        return ()

    @property
    def footprint(self) -> Footprint:
        """The halo and alignment of its tiles, along (z, y, x).

        Periodic boundaries join opposite edges, so they need the image in one piece.
        """
        if any(solver.model.boundary == "periodic" for solver in self._solvers.values()):
            return Footprint(halo=(WHOLE_AXIS, WHOLE_AXIS, WHOLE_AXIS))
        if not self.link:
            return Footprint((0, _PAGE_HALO, _PAGE_HALO), alignment=(1, _CHESSBOARD, _CHESSBOARD))
        # As in diffusion, the reach along z grows with the root of the coupling.
        halo_in_pages = round(_VOLUME_HALO * math.sqrt(self.link.coupling))
        return Footprint(
            halo=(halo_in_pages, _VOLUME_HALO, _VOLUME_HALO),
            alignment=(_CHESSBOARD, _CHESSBOARD, _CHESSBOARD),
            size=_VOLUME_TILE_SIZE,
            elongation=_VOLUME_TILE_ELONGATION,
        )

    @property
    def parameters(self) -> dict[str, Any]:
        """The model and the solver's constants for the first plane that is smoothed."""
        plane = min(self._solvers)
        solver = self._solvers[plane]
        settings = self._at_strength.planes[plane]
        assert settings
        return {
            "method": settings.method,
            "backend": kernels.backend_name(solver.native),
            **settings.model,
            "eta": solver.scheme.eta,
            "beta": solver.scheme.beta,
        }

    def gentler(self) -> Iterator[Self]:
        """Yields the method, and then a copy with a larger mu, to be tried with a last blur."""
        for share in _SMOOTHING_SHARES:
            yield self._with_smoothing_scaled([share] * len(self.planes))

    def for_luma(self) -> Self:
        """A copy for blocks that hold only the first plane."""
        return replace(self, planes=self.planes[:1])

    def for_halved_chroma(self) -> Self:
        """A copy that denoises the chroma at half its height and width, to the same effect."""
        planes = tuple(at_half_size(plane) if plane else None for plane in self.planes)
        # On pixels twice as large, half as many steps are enough. The kernel takes STEPS_PER_TEST
        # steps in one pass over the image, so the count is rounded up to whole passes.
        passes = [math.ceil(count / 2 / STEPS_PER_TEST) for count in self.steps]
        steps = tuple(STEPS_PER_TEST * count for count in passes)
        return replace(super().for_halved_chroma(), planes=planes, steps=steps)

    def linked(self, link: Link) -> Self:
        """A copy of a page's method for a volume. The link rescales mu, unless mu was given."""
        # The ratio is the best mu for a page alone, over the best with this link.
        factor = link.smoothing_ratio if self.settings.mu is None else 1
        return replace(self._with_smoothing_scaled([factor] * len(self.planes)), link=link)

    def trial(self) -> Trial:
        """The method at strength 1, as a function for SURE to run.

        The function's first call runs until the stop test passes, and later calls repeat each
        plane's count of steps. SURE compares the results for an input and for a perturbed copy,
        and they must differ by that perturbation alone.
        """
        solvers = {
            plane: trial_solver(settings, axis_weights(self.link))
            for plane, settings in enumerate(self.planes)
            if settings
        }

        def denoise(noisy: Floats, data_weights: Floats | None) -> Floats:
            result = noisy.copy()
            for plane, solver in solvers.items():
                result[plane], record = solver.with_data_weights(data_weights)(noisy[plane])
                solvers[plane] = solver.with_untested_steps(record.outer_iterations)
            return result

        return denoise

    def for_tiles(self, sample: Callable[[], Sample]) -> Self:
        """A copy with a least count of steps for each plane, found by a pilot solve on the sample.

        Tiles that each stopped by their own test, some early and some late, would show seams.
        """
        sampled = sample()
        data_weights = self.noise.weights(sampled) if self.noise else None
        pilot = Pieces.of(
            sampled, data_weights, side=_PILOT_PIECE_SIDE, count=_PILOT_PIECE_COUNT
        ).stabilised(self.noise)

        steps = [0] * len(pilot.planes)
        without_pilot = replace(self, steps=())
        for plane, solver in without_pilot._solvers.items():
            noisy = pilot.planes[plane]
            _, record = solver.with_data_weights(pilot.weights)(noisy, start=self._start(noisy))
            steps[plane] = record.outer_iterations
        return replace(self, steps=tuple(steps))

    def fixed(self, sample: Sample) -> Self:
        """A copy that always takes the pilot's count of steps, for all images like the sample.

        The stop test looks at a whole tile, so with it a pixel would depend on distant ones.
        """
        return replace(self.for_tiles(lambda: sample), is_fixed=True)

    def solve(self, block: Block, threads: int = 1) -> Floats:
        """The block's planes, each denoised by itself. Records and warnings go to its log."""
        planes = list(block.channels)
        for plane, solver in self._solvers.items():
            noisy = planes[plane]
            weighted_solver = solver.with_data_weights(block.weights)
            with np.errstate(over="ignore", invalid="ignore"):  # the norms will show an overflow
                planes[plane], record = weighted_solver(
                    noisy, history=block.log.keeps_history, start=self._start(noisy)
                )
            if not math.isfinite(sum(record.norms)):
                raise ImageError("the solver overflowed; its parameters are too extreme")
            block.log.solves.append((plane, record))
            block.log.warnings += convergence_warnings(solver, record, is_fixed=self.is_fixed)
        return np.stack(planes, dtype=block.channels.dtype)

    @cached_property
    def _at_strength(self) -> Self:
        """A copy with --strength and --chroma-strength applied to each plane's mu."""
        return self._with_smoothing_scaled(self.settings.strengths(len(self.planes)))

    @cached_property
    def _solvers(self) -> dict[int, AdmmSolver]:
        """The solver of each plane that is smoothed at this strength, by the plane's index."""
        return {
            plane: self._solver(settings, plane)
            for plane, settings in enumerate(self._at_strength.planes)
            if settings
        }

    def _solver(self, settings: Settings, plane: int) -> AdmmSolver:
        """One plane's solver. Without a pilot, it runs until its stop test passes.

        With a pilot it takes at least the pilot's steps, and if `is_fixed` exactly those. The test
        then only decides whether to warn.
        """
        solver = AdmmSolver.of(settings, axis_weights(self.link))
        solver = solver.with_looser_tolerance(self._tolerance_factor(plane))
        if self.is_fixed:
            # A `level_map` means that the noise varies with place, so that w is not 1.
            is_weighted = bool(self.noise and self.noise.level_map)
            solver = solver.with_looser_tolerance(_FIT_TOLERANCE_FACTOR)
            return solver.with_fixed_steps(self.steps[plane], is_weighted=is_weighted)
        if self.steps:
            solver = solver.with_looser_tolerance(_TILE_TOLERANCE_FACTOR)
            return solver.with_min_steps(self.steps[plane])
        return solver

    def _tolerance_factor(self, plane: int) -> float:
        """The factor, 1 or more, by which a plane's solve loosens the tolerance of the stop test.

        For a page, if the user set nothing of the model or the solver, it grows with the knee.
        Otherwise it is `volume_tolerance_factor`, which only a volume has above 1.
        """
        knee = self._knee(plane)
        if self.link is None and knee is not None and self.settings.allows_shortcuts:
            return float(np.interp(knee, _EARLY_STOP_KNEES, _EARLY_STOP_FACTORS))
        return self.volume_tolerance_factor

    def _knee(self, plane: int) -> float | None:
        """A plane's a over its noise level; None if it lacks either."""
        settings = self.planes[plane]
        sigma = self.noise.levels[plane] if self.noise else 0
        if settings is None or settings.a is None or sigma == 0:
            return None
        return settings.a / sigma

    def _can_search_halved_chroma(self, case: Case) -> bool:
        """Whether chroma's parameters can be sought at half size, as a photograph's can.

        Luma must have a far knee, and chroma coarse noise, little fine detail and enough pixels.
        """
        if self.suits_flat_regions or not self.may_halve_chroma:
            return False
        return case.has_smooth_chroma and case.halved_for_search.is_enough

    def _start(self, noisy: Floats) -> Floats | None:
        """The solver's first u: a blurred copy for a volume that stops early, or None for f.

        `tuned` lets only coupled pages stop early, so the coupling is above 0 here.
        """
        if self.link is None or self.volume_tolerance_factor == 1:
            return None
        return gradient_volumes.blurred_start(noisy, self.link.coupling)

    def _with_smoothing_scaled(self, factors: Sequence[float]) -> Self:
        """A copy with each plane's mu divided by its factor. With 0, the plane is left alone."""
        planes: list[Settings | None] = []
        for settings, factor in zip(self.planes, factors, strict=True):
            if settings is None or settings.mu is None or factor == 0:
                planes.append(None)
            else:
                planes.append(replace(settings, mu=settings.mu / factor))
        return replace(self, planes=tuple(planes))


METHOD = Gradient
