"""TL1 and its rivals: a penalty on the differences between neighbours, minimised by ADMM.

    mu/2 sum of w (u - f)^2 over all pixels + sum of phi(t) over all differences t

The weight w is 1, unless the noise varies with place: then it goes as 1 over the level.
The model and its solver are those of Choudhury, Jia and Lou, "Transformed l1 Gradient
Regularization for Image Denoising". Total variation (Rudin, Osher and Fatemi 1992) is its limit.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import repeat
from typing import Any, Self

import numpy as np

from tl1cli.core import kernels
from tl1cli.core.admm import STEPS_PER_TEST, Convergence
from tl1cli.core.blur import gaussian
from tl1cli.core.differences import PLANE, Weights
from tl1cli.core.penalties import Floats
from tl1cli.core.problem import Scheme
from tl1cli.core.solver import Solver as Admm
from tl1cli.errors import ImageError, UsageError
from tl1cli.frozen import frozen
from tl1cli.methods import Case, Link, LossyCase, Method, Solver, Trial
from tl1cli.methods import gradient_parameters as parameters
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.block import WHOLE, Block, Footprint
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings
from tl1cli.stages import Stage
from tl1cli.stages.finishing import KeepBrightness
from tl1cli.tuning.sure import Pieces, Sure

_HALO = 24
_VOLUME_HALO = 6
_RED_BLACK = 2  # the kernel's pattern, which a tile must keep
# Chroma has less detail than luma, so a given mu smooths it this much harder.
_CHROMA_SMOOTHING = 1.85
# The pilot's pieces are not the tiles, so a tile may miss the tolerance by this factor.
_PILOT_SLACK = 1.5
_FIXED_SLACK = 6  # the same for other images, which are doubted only if far from converged
_HARD_EDGE_KNEE = 15  # in noise levels; beyond it, TL1 is total variation
_START_BLUR = 0.55  # pages, at a coupling of 1; a little less within a page
# A knee in noise levels, and the factor on the tolerance there. A page with a far knee has its
# final PSNR, within 0.01 dB on real noise, long before it has converged. A drawing keeps gaining.
_PAGE_SLACK = ((5, 1), (10, 4))
_GENTLER = (1, 0.55)  # shares of the smoothing


@frozen
class Gradient(Method):
    planes: tuple[Settings | None, ...]
    """Each plane's complete settings, before --strength; None if it has nothing to remove."""
    steps: tuple[int, ...] = ()
    """For the tiles of one image: each plane's least count of ADMM steps."""
    slack: float = 1.0
    """Above 1, a volume starts from a blurred copy, and stops at this multiple of the tolerance."""
    is_fixed: bool = False
    """Whether it takes exactly those `steps`, whatever the test for stopping says."""

    @classmethod
    def check(cls, settings: Settings, *, is_volume: bool, restores: bool) -> None:
        if restores and settings.method not in ("tl1", "tv"):
            raise UsageError(
                f"--method {settings.method} only denoises; use one of tl1, tv, tl1-patch, auto"
            )
        if is_volume and settings.paper:
            raise UsageError("--paper has no 3-D form; leave it out, or use --no-volume")
        if is_volume:
            Admm.of(parameters.guess(Settings(method=settings.method), sigma=1), (1, *PLANE))

    @classmethod
    def as_given(cls, settings: Settings, planes: int, link: Link | None) -> Self | None:
        """A whole model applies to the stored pixels, unless a kind of noise says otherwise."""
        if not settings.is_complete or settings.noise in ("poisson", "rician"):
            return None
        return cls(settings, None, link, _by_plane(settings, planes))

    @classmethod
    def find_link(cls, case: Case, settings: Settings) -> Link:
        return parameters.find_coupling(case, settings, _keeping_brightness(case.noise))

    @classmethod
    def tuned(cls, case: Case, settings: Settings, link: Link | None) -> Self:
        def complete(plane: int, given: Settings, sigma: float) -> Settings | None:
            if given.is_complete:
                return given
            if not sigma:  # a given mu asks for smoothing all the same, and sets its own scale
                return parameters.guess(given, 1 / given.mu, 1) if given.mu else None
            if not case.for_search.is_enough:
                return parameters.guess(given, sigma)
            estimate = Sure(case.for_search, case.noise, plane)
            return parameters.least_sure(estimate, sigma, given, _weights(link))

        levels = case.noise.levels
        by_plane = _by_plane(settings, len(levels))
        # Each plane is searched only when it is asked for.
        planes = map(complete, range(len(levels)), by_plane, levels)
        found = cls(settings, case.noise, link, (next(planes),))
        chroma = found._coarse_chroma(case) or planes
        found = replace(found, planes=(*found.planes, *chroma))
        # A close knee converges slowly, which in a volume costs minutes.
        is_open = not (settings.mu or settings.tol_outer is not None)
        if link and link.coupling and is_open and found.suits_flat_regions and found.planes[0]:
            slack = parameters.slack(case.stack_sure(), found.planes[0], _weights(link))
            return replace(found, slack=slack)
        return found

    def _coarse_chroma(self, case: Case) -> list[Settings]:
        """The chroma's settings, if this is a photograph's luma and they can be found quickly."""
        if self.suits_flat_regions or not (self.may_halve_chroma and case.has_smooth_chroma):
            return []
        half = case.for_search.halved()
        if not half.is_enough:
            return []
        return parameters.for_coarse_chroma(half, case.noise, self.settings)

    @classmethod
    def restorers(cls, settings: Settings, case: LossyCase) -> tuple[Solver, Solver | None]:
        from tl1cli.methods.gradient_restoration import GradientRestorer

        shaded = GradientRestorer.of(settings, case)
        return shaded, replace(shaded, is_flat=True)

    @property
    def is_idle(self) -> bool:
        return not any(self._at_strength.planes)

    @property
    def knee(self) -> float:
        """Luma's `a`, in noise levels."""
        return self._knee(0) or math.inf

    @property
    def suits_flat_regions(self) -> bool:
        return self.knee < _HARD_EDGE_KNEE

    @property
    def stages(self) -> tuple[Stage, ...]:
        """A variance-stabilising transform keeps the brightness by itself."""
        is_strong = self.link and self.link.coupling >= parameters.STRONG_COUPLING
        if is_strong and self.noise and not self.noise.vst:
            return (_keeping_brightness(self.noise),)
        return ()

    @property
    def footprint(self) -> Footprint:
        if any(admm.model.boundary == "periodic" for admm in self._solvers.values()):
            return Footprint(halo=(WHOLE,) * 3)
        if not self.link:
            return Footprint((0, _HALO, _HALO), (1, _RED_BLACK, _RED_BLACK))
        along = round(_VOLUME_HALO * math.sqrt(self.link.coupling))
        halo = (along, _VOLUME_HALO, _VOLUME_HALO)
        return Footprint(halo, (_RED_BLACK,) * 3, size=1.6, elongation=2)

    @property
    def parameters(self) -> dict[str, Any]:
        plane, admm = next(iter(self._solvers.items()))
        model = self._at_strength.planes[plane]
        assert model
        scheme = {"eta": admm.scheme.eta, "beta": admm.scheme.beta}
        return {"method": model.method, "backend": kernels.name(admm.native)} | model.model | scheme

    def gentler(self) -> Iterator[Self]:
        return (self._smoothed(repeat(share)) for share in _GENTLER)

    def for_luma(self) -> Self:
        return replace(self, planes=self.planes[:1])

    def for_halved_chroma(self) -> Self:
        planes = tuple(plane and parameters.halved(plane) for plane in self.planes)
        # A step reaches twice as far.
        steps = tuple(STEPS_PER_TEST * math.ceil(n / 2 / STEPS_PER_TEST) for n in self.steps)
        return replace(super().for_halved_chroma(), planes=planes, steps=steps)

    def linked(self, link: Link) -> Self:
        relief = 1 if self.settings.mu else link.relief
        return replace(self._smoothed(repeat(relief)), link=link)

    def gains_by_link(self, case: Case) -> bool:
        luma = self.planes[0]
        if not (self.link and self.link.coupling and luma):
            return False
        return parameters.coupling_holds(self.link, case.stack_sure(), luma)

    def trial(self) -> Trial:
        """It repeats the step counts of its first call."""
        solvers = {
            plane: parameters.trial_solver(settings, _weights(self.link))
            for plane, settings in enumerate(self.planes)
            if settings
        }

        def denoise(noisy: Floats, weights: Floats | None) -> Floats:
            result = noisy.copy()
            for plane, admm in solvers.items():
                result[plane], record = admm.weighted(weights)(noisy[plane])
                solvers[plane] = admm.for_exactly(record.outer_iterations)
            return result

        return denoise

    def for_tiles(self, sample: Callable[[], Sample]) -> Self:
        """Tiles that stopped early would show seams, so a pilot run sets the count for all."""
        shown = sample()
        weights = self.noise.weights(shown) if self.noise else None
        pilot = Pieces.of(shown, weights, side=64, count=25).stabilised(self.noise)
        steps = [0] * len(pilot.planes)
        for plane, admm in replace(self, steps=())._solvers.items():
            noisy = pilot.planes[plane]
            _, record = admm.weighted(pilot.weights)(noisy, start=self._start(noisy))
            steps[plane] = record.outer_iterations
        return replace(self, steps=tuple(steps))

    def fixed(self, sample: Sample) -> Self:
        """The test for stopping looks at a whole tile, so the pilot's count takes its place."""
        return replace(self.for_tiles(lambda: sample), is_fixed=True)

    def solve(self, block: Block, threads: int = 1) -> Floats:
        planes = list(block.channels)
        for plane, admm in self._solvers.items():
            with np.errstate(over="ignore", invalid="ignore"):
                planes[plane], record = admm.weighted(block.weights)(
                    planes[plane], history=block.log.keeps_history, start=self._start(planes[plane])
                )
            if not math.isfinite(sum(record.norms)):
                raise ImageError("the solver overflowed; its parameters are too extreme")
            block.log.solves.append((plane, record))
            block.log.warnings += _warnings(admm, record, is_fixed=self.is_fixed)
        return np.stack(planes, dtype=block.channels.dtype)

    @cached_property
    def _at_strength(self) -> Self:
        return self._smoothed(self.settings.strengths(len(self.planes)))

    @cached_property
    def _solvers(self) -> dict[int, Admm]:
        solvers = {}
        for plane, settings in enumerate(self._at_strength.planes):
            if settings:
                solvers[plane] = self._solver(settings, plane)
        return solvers

    def _solver(self, settings: Settings, plane: int) -> Admm:
        admm = Admm.of(settings, _weights(self.link)).after(0, self._slack(plane))
        if self.is_fixed:
            is_weighted = bool(self.noise and self.noise.level_map)
            return admm.in_step(self.steps[plane], _FIXED_SLACK, is_weighted=is_weighted)
        return admm.after(self.steps[plane], _PILOT_SLACK) if self.steps else admm

    def _knee(self, plane: int) -> float | None:
        """Its `a` in noise levels, if it has both."""
        settings = self.planes[plane]
        sigma = self.noise.levels[plane] if self.noise else 0
        return settings.a / sigma if settings and settings.a and sigma else None

    def _slack(self, plane: int) -> float:
        knee = self._knee(plane)
        if self.link or not (knee and self.settings.allows_shortcuts):
            return self.slack
        return float(np.interp(knee, *np.transpose(_PAGE_SLACK)))

    def _start(self, noisy: Floats) -> Floats | None:
        """A close knee takes many steps over the noise's peaks, which a blur removes at once."""
        if self.slack == 1 or not self.link:
            return None
        pages = np.arange(len(noisy), dtype=noisy.dtype)
        variance = self.link.coupling * _START_BLUR**2
        along = np.exp(-np.square(pages - pages[:, None]) / (2 * variance))
        along = np.where(along > 1e-3, along, 0)  # denormal numbers would be slow
        mixed = (along / along.sum(axis=1, keepdims=True)) @ noisy.reshape(len(noisy), -1)
        return gaussian(mixed.reshape(noisy.shape), 0.8 * _START_BLUR)

    def _smoothed(self, factors: Iterable[float]) -> Self:
        """With each plane's mu divided by its factor. A factor of 0 leaves the plane alone."""
        planes = (
            replace(plane, mu=plane.mu / factor) if plane and plane.mu and factor else None
            for plane, factor in zip(self.planes, factors, strict=False)
        )
        return replace(self, planes=tuple(planes))


METHOD = Gradient


def _by_plane(settings: Settings, count: int) -> tuple[Settings, ...]:
    chroma = replace(settings, mu=settings.mu and settings.mu / _CHROMA_SMOOTHING)
    return (settings, chroma, chroma)[:count]


def _weights(link: Link | None) -> Weights:
    return (link.coupling, *PLANE) if link else PLANE


def _keeping_brightness(noise: NoiseModel) -> KeepBrightness:
    return KeepBrightness(float(noise.by_frequency()[0, 0, 0]))


def _warnings(admm: Admm, record: Convergence, *, is_fixed: bool) -> list[str]:
    scheme = admm.scheme
    rho = admm.model.penalty.modulus
    warnings = []
    if scheme.eta <= rho and 0 < rho < math.inf:
        warnings.append(
            f"eta = {scheme.eta:.4g} is not above rho = {rho:.4g}, "
            "so convergence is no longer guaranteed"
        )
    if not record.converged:
        warnings.append(_why_not_converged(scheme, record, is_fixed=is_fixed))
    return warnings


def _why_not_converged(scheme: Scheme, record: Convergence, *, is_fixed: bool) -> str:
    where = f"at the cap of {scheme.max_outer} outer iterations"
    advice = "raise --max-outer or --tol-outer"
    if is_fixed:
        where = f"in the {scheme.max_outer} steps that were fitted"
        advice = "fit again with a lower --tol-outer"
    elif record.outer_iterations < scheme.max_outer:
        where = "where --tol-outer stopped it"
        advice = "lower --tol-outer"
    if test := scheme.dual_test:
        where += f", since --beta and --eta make each step {test.stiffness:.3g} times shorter"
        advice = f"lower those, or {advice}"
    return f"not converged {where}; {advice}"
