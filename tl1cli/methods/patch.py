"""tl1-patch: TL1 shrinkage of groups of similar blocks, after BM3D (Dabov et al. 2007).

In a volume it groups cubes, as BM4D does (Maggioni et al. 2013), or blocks that follow the motion.
The filters are in core/patch/.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import repeat
from typing import Any, Literal, Self

import numpy as np

from tl1cli.core import kernels, patch
from tl1cli.core.penalties import TL1, Floats
from tl1cli.errors import UsageError
from tl1cli.frozen import frozen
from tl1cli.methods import LEAST_GAIN, Case, Link, LossyCase, Method, Solver, Trial
from tl1cli.pixels.block import Block, Footprint
from tl1cli.settings import Settings
from tl1cli.tuning.texture import is_densely_textured

# The default a and mu, for coefficients in units of their own noise level. Those up to 2.57 noise
# levels become 0; larger ones lose less the larger they are.
A = 2.0
MU = 0.47
_MARGIN = 0.55  # correlated noise is raised by this power of its spectrum's peak over its mean
# Under dense texture, the spectrum's shape is raised to this power, and its peak is lowered. Both
# were chosen on SEM sections, so that textured photographs lose nothing on average.
_TEXTURED_POWER = 0.6
_TEXTURED_PEAK = 0.95
_ALIGNED = 1.4  # the differences between pages, over those within them


def _page_by_page(planes: Floats, noise: Floats, field: Floats | None, **how: Any) -> Floats:
    pages = zip(planes.swapaxes(0, 1), repeat(None) if field is None else field, strict=False)
    return np.stack([patch.denoise_planes(p, noise, field=f, **how) for p, f in pages], axis=1)


_APART = Link(0, form="flat")
_MOVING = Link(1, form="moving")
_CUBES = Link(1, form="cubes")
_TILE = 0.45  # of the usual size, since the passes hold six copies of it
# These take as much memory, where the passes hold one plane in place of three.
_LUMA_TILE = 0.7
_FAST_LUMA_TILE = 0.52
_PAGE = Footprint((0, patch.HALO, patch.HALO), (1, patch.ALIGNMENT, patch.ALIGNMENT), _TILE)
_FORMS: dict[str, tuple[Callable[..., Floats], Footprint]] = {
    "flat": (_page_by_page, _PAGE),
    "moving": (patch.denoise_frames, Footprint(patch.FRAMES_HALO, patch.FRAMES_ALIGNMENT)),
    "cubes": (patch.denoise_volume, Footprint(patch.VOLUME_HALO, patch.VOLUME_ALIGNMENT)),
}


@frozen
class Patch(Method):
    """tl1-patch. Strength scales the noise that it assumes."""

    is_textured: bool = False
    """Whether faint texture fills a page whose noise is correlated."""
    only: Literal["luma"] | None = None
    """If the chroma is solved apart."""

    @classmethod
    def check(cls, settings: Settings, *, is_volume: bool, restores: bool) -> None:
        if restores and (settings.a or settings.mu):
            raise UsageError(
                "here tl1-patch sets its own --a and --mu in each round; use --strength"
            )

    @classmethod
    def find_link(cls, case: Case, settings: Settings) -> Link:
        """The form that does best on luma."""
        estimate = case.stack_sure(96, 4)  # large pieces, since blocks are matched over a distance
        luma = replace(case.noise, spectrum=case.noise.by_frequency()[:1])

        @cache
        def results(link: Link) -> list[Floats]:
            denoise = cls(settings, luma, link).trial()
            return [
                denoise(each[None], estimate.weights)[0]
                for each in (estimate.noisy, estimate.nudged)
            ]

        def lead(link: Link, over: Link) -> float:
            return estimate(*results(over)) - estimate(*results(link))

        # Following motion is slow to try, and no use where pages are about as alike as rows.
        rough = results(_CUBES)[0]
        along, *across = (
            np.abs(np.diff(rough, axis=axis)).mean() if length > 1 else 0
            for axis, length in enumerate(rough.shape)
        )
        if along < _ALIGNED * max(across) and lead(_CUBES, _APART) > LEAST_GAIN:
            return _CUBES
        if lead(_CUBES, _MOVING) > 2 * LEAST_GAIN:  # they have no guard against motion
            return _CUBES
        return _MOVING if lead(_MOVING, _APART) > LEAST_GAIN else _APART

    @classmethod
    def tuned(cls, case: Case, settings: Settings, link: Link | None) -> Self:
        if link or settings.gives_model or case.noise.kind != "camera" or not case.noise.sigma:
            return cls(settings, case.noise, link)
        is_textured = is_densely_textured(case.calibration(), case.noise.by_frequency()[0])
        return cls(settings, case.noise, link, is_textured)

    @classmethod
    def restorers(cls, settings: Settings, case: LossyCase) -> tuple[Solver, Solver | None]:
        from tl1cli.methods.gradient_restoration import GradientRestorer
        from tl1cli.methods.patch_restoration import PatchRestorer

        pilot = GradientRestorer.of(settings, case._replace(is_trial=True))
        return PatchRestorer(settings, case.amplitudes, not case.degradation.denoise, pilot), None

    @property
    def footprint(self) -> Footprint:
        if self.link:
            return replace(_FORMS[self.form][1], size=3, elongation=2)
        if self.settings.effort == "fast":
            halo = (0, patch.FAST_HALO, patch.FAST_HALO)
            return replace(_PAGE, halo=halo, size=_FAST_LUMA_TILE if self.only else _TILE)
        return replace(_PAGE, size=_LUMA_TILE) if self.only else _PAGE

    @property
    def parameters(self) -> dict[str, Any]:
        assert self.noise
        unit_a, unit_mu = self._in_noise_units
        strength = self.settings.strength or self.settings.chroma_strength or 1
        sigma = strength * self.noise.sigma
        a = unit_a * sigma
        mu = unit_mu * (a + 1) / (unit_a + 1) / sigma / sigma
        backend = kernels.name(kernels.serve(self.settings))
        return {"method": self.settings.method, "backend": backend, "a": a, "mu": mu}

    def for_luma(self) -> Self:
        return replace(self, only="luma")

    def trial(self) -> Trial:
        """Itself at the normal effort, since the fast one ranks the forms otherwise on text."""
        return replace(self, settings=self.trial_settings)._filter

    def solve(self, block: Block, threads: int = 1) -> Floats:
        return self._filter(block.channels, block.weights)

    def _filter(self, planes: Floats, weights: Floats | None) -> Floats:
        assert self.noise
        a, mu = self._in_noise_units
        form = _FORMS[self.form][0] if self.link else patch.denoise_planes
        spectrum = self.noise.by_frequency()[: len(planes)]
        levels = _with_margin(spectrum)
        if self.is_textured:
            levels[0] = _under_texture(spectrum[0])
        strengths = np.array(self.settings.strengths(len(planes)), np.float32)
        is_kept = strengths == 0
        levels[~is_kept] *= strengths[~is_kept, None, None]
        field = None if weights is None else (1 / weights).astype(np.float32)
        how: Any = {"native": kernels.serve(self.settings), "effort": self.settings.effort}
        if not self.link:
            how["only"] = "chroma" if is_kept[0] else self.only
        result = form(planes.astype(np.float32, copy=False), levels, field=field, a=a, mu=mu, **how)
        for plane in np.flatnonzero(is_kept):
            result[plane] = planes[plane]
        return result

    @property
    def form(self) -> str:
        """The link's form. Where no trial could choose, one that guards against unrelated pages."""
        assert self.link
        return self.link.form or ("moving" if self.link.coupling else "flat")

    @property
    def _in_noise_units(self) -> tuple[float, float]:
        """The (a, mu) whose prox does to x / sigma what the given pair's does to x."""
        assert self.noise
        sigma = self.noise.sigma
        unit_a = self.settings.a / sigma if self.settings.a else A
        if mu := self.settings.mu:
            return unit_a, mu * sigma * sigma * (unit_a + 1) / (unit_a * sigma + 1)
        return unit_a, 1 / TL1(unit_a).tau_for(TL1(A).threshold(1 / MU))


METHOD = Patch


def _with_margin(spectrum: Floats) -> Floats:
    """The filter takes a group's blocks to have independent noise. Matching finds blocks whose
    noise is alike, the more so the more it is correlated (Mäkinen, Azzari and Foi 2020).
    """
    relative = spectrum / spectrum.max(axis=(1, 2), keepdims=True)
    peak = 1 / np.sqrt(np.square(relative).mean(axis=(1, 2), keepdims=True))
    return np.asarray(spectrum * peak**_MARGIN)


def _under_texture(spectrum: Floats) -> Floats:
    """One plane's levels where texture decides the matches, so that they need no margin.

    With no flat place to show the noise, the fall of its spectrum is a guess. A flatter one costs
    little if the guess was right, and removes the fine grain if it was too steep.
    """
    peak = spectrum.max()
    return np.asarray(_TEXTURED_PEAK * peak * (spectrum / peak) ** _TEXTURED_POWER)
