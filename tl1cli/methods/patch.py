"""tl1-patch: TL1 shrinkage of groups of similar blocks, after BM3D (Dabov et al. 2007).

The filter is in core/patch/. Its first pass shrinks each transform coefficient x of a group by the
*prox* of TL1, argmin over y of (a + 1) |y| / (a + |y|) + mu/2 (y - x)^2. A *noise level* is a
standard deviation, and a *spectrum* has one for each frequency of the 8x8 DCT. *Planes* are one of
grey, or luma and two of chroma. A `Block` is an image or a tile of it, not one of the small blocks.

This file turns the settings and the noise model into the filter's arguments. For a volume, a stack
of 2-D *pages*, it chooses one of three *forms*, which a `Link` names:

    "flat"     each page alone
    "moving"   each page with its neighbours, which are first aligned with it
    "cubes"    groups of cubes, as in BM4D (Maggioni et al. 2013)
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from tl1cli.core import kernels, patch
from tl1cli.core.arrays import Floats
from tl1cli.core.penalties import TL1
from tl1cli.errors import UsageError
from tl1cli.frozen import frozen
from tl1cli.methods import MIN_LINK_GAIN, Case, Link, LossyCase, Method, Solver, Trial
from tl1cli.pixels.block import Block
from tl1cli.pixels.footprint import Footprint
from tl1cli.settings import Settings
from tl1cli.tuning.texture import is_densely_textured

# The default a and mu, for coefficients in units of their own noise level. Those up to 2.57 noise
# levels become 0; larger ones lose less the larger they are. Tuned on Set12.
DEFAULT_A = 2.0
DEFAULT_MU = 0.47

# The exponent of the margin for correlated noise, in `_with_correlation_margin`. It was chosen with
# the benchmarks' real noise in view, and gains about 0.8 dB on a high-ISO photograph.
_CORRELATION_EXPONENT = 0.55
# Under dense texture, the spectrum's shape is raised to this power, and its peak is lowered by this
# factor. Both were chosen on SEM sections, so that textured photographs lose nothing on average.
_TEXTURED_EXPONENT = 0.6
_TEXTURED_PEAK_FACTOR = 0.95

# For the choice of a volume's form. These are set by judgement.
_TRIAL_SIDE = 96  # pixels; the pieces are large, since blocks are matched over a distance
_TRIAL_PIECES = 4
# The mean difference between pages over that between neighbours within a page. It is about 1 for
# cubic voxels, and much higher where things move.
_MAX_ALIGNED_RATIO = 1.4
# In sigma^2: how far cubes must be ahead of "moving". They have no guard against motion.
_MIN_CUBES_GAIN = 2 * MIN_LINK_GAIN

_FLAT = Link(coupling=0, form="flat")
_MOVING = Link(coupling=1, form="moving")
_CUBES = Link(coupling=1, form="cubes")

# The sizes of tiles, as multiples of the usual size. They are set by the memory budget.
_PAGE_TILE_SIZE = 0.45  # the passes hold six copies of a tile
_LUMA_TILE_SIZE = 0.7  # as much memory, where they hold one plane in place of three
_FAST_LUMA_TILE_SIZE = 0.52  # the same at the fast effort
_VOLUME_TILE_SIZE = 3
_VOLUME_TILE_ELONGATION = 2  # its rows are this many times as long as a square's
_PAGE_FOOTPRINT = Footprint(
    halo=(0, patch.HALO, patch.HALO),
    alignment=(1, patch.ALIGNMENT, patch.ALIGNMENT),
    size=_PAGE_TILE_SIZE,
)


def _denoise_each_page(
    planes: Floats, noise: Floats, noise_map: Floats | None, **options: Any
) -> Floats:
    """Denoises each page of a (C, Z, H, W) volume as a picture of its own.

    `noise` is the (C, 8, 8) spectrum, and `noise_map` a (Z, H, W) factor on it.
    """
    pages = []
    for z in range(planes.shape[1]):
        page_map = None if noise_map is None else noise_map[z]
        pages.append(patch.denoise_planes(planes[:, z], noise, noise_map=page_map, **options))
    return np.stack(pages, axis=1)


class _VolumeForm(NamedTuple):
    """A way to denoise (C, Z, H, W) planes, and the halo and alignment that its tiles need."""

    denoise: Callable[..., Floats]
    footprint: Footprint


_VOLUME_FORMS = {
    "flat": _VolumeForm(_denoise_each_page, _PAGE_FOOTPRINT),
    "moving": _VolumeForm(
        patch.denoise_frames, Footprint(patch.FRAMES_HALO, patch.FRAMES_ALIGNMENT)
    ),
    "cubes": _VolumeForm(
        patch.denoise_volume, Footprint(patch.VOLUME_HALO, patch.VOLUME_ALIGNMENT)
    ),
}


@frozen
class Patch(Method):
    """The tl1-patch method. The strength multiplies the noise level that it assumes."""

    is_textured: bool = False
    """Whether faint texture fills a page whose noise is correlated."""
    only: Literal["luma"] | None = None
    """Set if it is given a colour picture's luma alone, because the chroma is solved apart."""

    @classmethod
    def check(cls, settings: Settings, *, is_volume: bool, restores: bool) -> None:
        """Raises UsageError if a restoration, such as deblurring, is given a or mu."""
        if restores and (settings.a or settings.mu):
            raise UsageError(
                "here tl1-patch sets its own --a and --mu in each round; use --strength"
            )

    @classmethod
    def find_link(cls, case: Case, settings: Settings) -> Link:
        """The form of least error on the first plane of a few pieces of a volume.

        The error is Stein's unbiased estimate (SURE), in units of sigma^2. It needs no clean
        image, but two runs: on the noisy pieces, and on a slightly perturbed copy of them. A form
        that joins pages must be ahead by a least gain.
        """
        sure = case.volume_sure(_TRIAL_SIDE, _TRIAL_PIECES)
        first_plane_noise = replace(case.noise, spectrum=case.noise.by_frequency()[:1])

        @cache
        def results(link: Link) -> tuple[Floats, Floats]:
            """What a form makes of the noisy pieces, and of their perturbed copy."""
            denoise = cls(settings, first_plane_noise, link).trial()
            # SURE's plane is (Z, H, W), and the filter takes and returns (1, Z, H, W).
            [from_noisy] = denoise(sure.noisy[None], sure.weights)
            [from_nudged] = denoise(sure.nudged[None], sure.weights)
            return from_noisy, from_nudged

        def gain(link: Link, over: Link) -> float:
            """How much lower the estimated error of one form is than that of another."""
            return sure(*results(over)) - sure(*results(link))

        # "moving" is slow to try, and of no use where the pages are already aligned.
        denoised_by_cubes, _ = results(_CUBES)
        if _has_aligned_pages(denoised_by_cubes) and gain(_CUBES, over=_FLAT) > MIN_LINK_GAIN:
            return _CUBES
        if gain(_CUBES, over=_MOVING) > _MIN_CUBES_GAIN:
            return _CUBES
        if gain(_MOVING, over=_FLAT) > MIN_LINK_GAIN:
            return _MOVING
        return _FLAT

    @classmethod
    def tuned(cls, case: Case, settings: Settings, link: Link | None) -> Self:
        """The method for a case. All that is left to choose is whether a page is textured.

        That only matters under correlated noise, whose kind is "camera". It is not asked of a
        volume, or if the user has given a or mu.
        """
        has_correlated_noise = case.noise.kind == "camera" and case.noise.sigma != 0
        if link or settings.gives_model or not has_correlated_noise:
            return cls(settings, case.noise, link)
        is_textured = is_densely_textured(case.calibration(), case.noise.by_frequency()[0])
        return cls(settings, case.noise, link, is_textured)

    @classmethod
    def restorers(cls, settings: Settings, case: LossyCase) -> tuple[Solver, Solver | None]:
        """Its solver for deblurring, inpainting and upscaling, which starts from tl1's result.

        It has no second solver for pictures that are made of flat regions.
        """
        from tl1cli.methods.gradient_restoration import GradientRestorer
        from tl1cli.methods.patch_restoration import PatchRestorer

        pilot = GradientRestorer.of(settings, case._replace(is_trial=True))
        return PatchRestorer(settings, case.amplitudes, not case.degradation.denoise, pilot), None

    @property
    def footprint(self) -> Footprint:
        """The halo, alignment and size of its tiles."""
        if self.link:
            of_form = _VOLUME_FORMS[self.form].footprint
            return replace(of_form, size=_VOLUME_TILE_SIZE, elongation=_VOLUME_TILE_ELONGATION)
        if self.settings.effort == "fast":
            size = _FAST_LUMA_TILE_SIZE if self.only == "luma" else _PAGE_TILE_SIZE
            return replace(_PAGE_FOOTPRINT, halo=(0, patch.FAST_HALO, patch.FAST_HALO), size=size)
        size = _LUMA_TILE_SIZE if self.only == "luma" else _PAGE_TILE_SIZE
        return replace(_PAGE_FOOTPRINT, size=size)

    @property
    def parameters(self) -> dict[str, Any]:
        """What a run reports, with the first pass's a and mu on the image's [0, 1] scale.

        The filter works with (a', mu'), in units of the noise level that it assumes. Here that
        level is taken as the strength times the image's overall noise level, which gives

            a = a' level   and   mu = mu' (a + 1) / ((a' + 1) level^2).

        For correlated noise these values are nominal: they leave out that the filter's level
        differs by frequency, and has a margin (`_assumed_noise`).
        """
        assert self.noise
        relative_a, relative_mu = self._a_and_mu_in_noise_units
        level = self._reported_strength * self.noise.sigma
        a = relative_a * level
        mu = relative_mu * (a + 1) / (relative_a + 1) / level / level
        backend = kernels.backend_name(kernels.are_used(self.settings))
        return {"method": self.settings.method, "backend": backend, "a": a, "mu": mu}

    @property
    def form(self) -> str:
        """The name of the form in which it solves a volume.

        If no trial has chosen one, coupled pages take "moving", the form that is safe even if the
        pages turn out to be unrelated.
        """
        assert self.link
        if self.link.form:
            return self.link.form
        return "moving" if self.link.coupling else "flat"

    def for_luma(self) -> Self:
        """A copy for blocks that hold only the luma of a colour picture."""
        return replace(self, only="luma")

    def trial(self) -> Trial:
        """Its filter at strength 1 and the normal effort, on which SURE compares methods and forms.

        On text, the fast effort would rank the forms differently from the normal one.
        """
        return replace(self, settings=self.trial_settings)._filter

    def solve(self, block: Block, threads: int = 1) -> Floats:
        """The denoised planes of a tile."""
        return self._filter(block.channels, block.weights)

    def _filter(self, planes: Floats, weights: Floats | None) -> Floats:
        """Denoises (C, H, W) planes, or (C, Z, H, W) if it has a link.

        `weights`, shaped like one plane, is 1 over the local factor on the noise level. A plane
        whose strength is 0 comes back as it is.
        """
        strengths = np.array(self.settings.strengths(len(planes)), np.float32)
        is_filtered = strengths != 0
        levels = self._assumed_noise(len(planes))
        levels[is_filtered] *= strengths[is_filtered, None, None]

        denoise: Callable[..., Floats]
        if self.link:
            denoise = _VOLUME_FORMS[self.form].denoise
        elif is_filtered[0]:
            denoise = partial(patch.denoise_planes, only=self.only)
        else:
            denoise = partial(patch.denoise_planes, only="chroma")

        a, mu = self._a_and_mu_in_noise_units
        noise_map = None if weights is None else (1 / weights).astype(np.float32)
        result = denoise(
            planes.astype(np.float32, copy=False),
            levels,
            noise_map=noise_map,
            a=a,
            mu=mu,
            native=kernels.are_used(self.settings),
            effort=self.settings.effort,
        )
        for plane in np.flatnonzero(~is_filtered):
            result[plane] = planes[plane]
        return result

    def _assumed_noise(self, plane_count: int) -> Floats:
        """(C, 8, 8): the noise level by DCT frequency that the filter assumes at strength 1."""
        assert self.noise
        spectrum = self.noise.by_frequency()[:plane_count]
        levels = _with_correlation_margin(spectrum)
        if self.is_textured:
            levels[0] = _levels_under_texture(spectrum[0])
        return levels

    @property
    def _reported_strength(self) -> float:
        """The strength on luma; or that on chroma if luma is left alone; or else 1."""
        for strength in (self.settings.strength, self.settings.chroma_strength):
            if strength:
                return strength
        return 1

    @property
    def _a_and_mu_in_noise_units(self) -> tuple[float, float]:
        """The first pass's (a', mu'), for coefficients that have been divided by sigma.

        sigma is the image's overall noise level, without the strength. The user's a and mu are on
        the image's [0, 1] scale. With

            a' = a / sigma   and   mu' = mu sigma^2 (a' + 1) / (a + 1),

        prox(x; a, mu) = sigma prox(x / sigma; a', mu'). Without a given a, a' is the default.
        Without a given mu, mu' keeps the default threshold: the largest |x| that the prox sets to
        0. `TL1` takes tau = 1 / mu.
        """
        assert self.noise
        sigma = self.noise.sigma
        relative_a = self.settings.a / sigma if self.settings.a else DEFAULT_A
        mu = self.settings.mu
        if mu:
            a = relative_a * sigma
            return relative_a, mu * sigma * sigma * (relative_a + 1) / (a + 1)
        default_threshold = TL1(DEFAULT_A).threshold(tau=1 / DEFAULT_MU)
        return relative_a, 1 / TL1(relative_a).tau_for(default_threshold)


METHOD = Patch


def _has_aligned_pages(denoised: Floats) -> bool:
    """Whether a (Z, H, W) volume changes not much more along Z than along the busier of H and W."""
    along_z, along_y, along_x = (_mean_difference(denoised, axis) for axis in range(3))
    within_page = np.maximum(along_y, along_x)
    return bool(along_z < _MAX_ALIGNED_RATIO * within_page)


def _mean_difference(volume: Floats, axis: int) -> np.floating[Any]:
    """The mean absolute difference between neighbours along an axis; 0 if it has none."""
    if volume.shape[axis] < 2:
        return np.float32(0)
    return np.mean(np.abs(np.diff(volume, axis=axis)))


def _with_correlation_margin(spectrum: Floats) -> Floats:
    """(C, 8, 8) noise levels by DCT frequency, raised by a factor that grows with the correlation.

    For each plane this factor, the *margin*, is (highest level / root mean square level)^0.55, so
    white noise is left as it is. The filter takes the blocks of a group to have independent noise.
    But matching finds blocks whose noise is alike, the more so the more it is correlated (Mäkinen,
    Azzari and Foi 2020), and that noise would pass for signal.
    """
    relative = spectrum / spectrum.max(axis=(1, 2), keepdims=True)
    peak_over_rms = 1 / np.sqrt(np.square(relative).mean(axis=(1, 2), keepdims=True))
    return np.asarray(spectrum * peak_over_rms**_CORRELATION_EXPONENT)


def _levels_under_texture(spectrum: Floats) -> Floats:
    """The (8, 8) noise levels to assume under dense texture: 0.95 peak (spectrum / peak)^0.6.

    Blocks are matched by their texture there, not by their noise. So the factor of
    `_with_correlation_margin` is not needed, and would cost up to 1 dB. The exponent flattens the
    spectrum, whose fall with frequency is a guess where no flat area shows the noise alone. That
    costs little if the guess was right, and removes fine noise that too steep a guess would leave.
    """
    peak = spectrum.max()
    flatter_shape = (spectrum / peak) ** _TEXTURED_EXPONENT
    return np.asarray(_TEXTURED_PEAK_FACTOR * peak * flatter_shape)
