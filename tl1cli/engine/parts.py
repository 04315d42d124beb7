"""The plan for one group of channels: its stages, its noise and its solver."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from tl1cli.core import kernels
from tl1cli.degradations import IDENTITY, Degradation, Identity
from tl1cli.engine import choice, tiler
from tl1cli.engine.choice import Choice
from tl1cli.engine.sampler import FittedUnits
from tl1cli.engine.subject import Subject, needs_noise
from tl1cli.errors import ImageError
from tl1cli.frozen import frozen
from tl1cli.methods import Case, Link, Solver, coupling_of, named_by
from tl1cli.methods.halved_chroma import HalvedChroma
from tl1cli.methods.solution import Solution
from tl1cli.noise.census import RegionLimits
from tl1cli.noise.description import describe
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import TOO_SMALL, NoiseModel
from tl1cli.noise.rician import COIL_FLOOR_WARNING
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.phase import is_wrapped
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings
from tl1cli.stages import Stage, despeckle
from tl1cli.stages.fill import FillGaps
from tl1cli.stages.finishing import MAX_BLUR_WIDTH, BandLimit, PutBack
from tl1cli.stages.flux import KeepFlux
from tl1cli.stages.residual import (
    DEFAULT_SENSITIVITY,
    KEEP_FLUX_SENSITIVITY,
    GiveBack,
    shows_lattice,
)
from tl1cli.stages.series import StabiliseSeries, WeighSeries
from tl1cli.stages.whitening import LumaChroma, Stabilise, WeighByPlace

_NO_CHROMA = (
    "--chroma-strength has no effect here: it is grey, or its channels are solved one by one"
)
_WRAPPED = (
    "it looks like a wrapped phase, whose jumps would be smoothed; join it with its magnitude into "
    "one complex file (mrcalc mag.nii phase.nii -polar complex.nii) and give that "
    "--method tl1-lowrank, or unwrap it first"
)


@frozen
class Part:
    """The plan for channels that are solved together."""

    channels: slice
    record: Solution
    """What is known before any tile is solved. Its image is empty."""
    corrections: tuple[Stage, ...] = ()
    """The stages that come before the noise is measured."""
    stages: tuple[Stage, ...] = ()
    degradation: Degradation = IDENTITY
    solver: Solver | None = None
    """None if there is nothing to solve."""
    choice: Choice | None = None
    """For denoising: what other pages may share."""
    limits: RegionLimits | None = None
    """A region beyond these gets a plan of its own (regions.py). None if none is sought."""
    units: FittedUnits | None = None
    """None unless it follows a fit."""
    may_hold_lattice: bool = True
    """False if this very image was searched for one in vain."""

    @property
    def noise(self) -> NoiseModel | None:
        return self.choice.method.noise if self.choice else None

    @property
    def steps(self) -> tuple[Stage, ...]:
        return (*self.corrections, *self.stages, self.degradation)

    @cached_property
    def footprint(self) -> Footprint:
        own = self.footprint_of(self.steps)
        return Footprint.joint([own, self.limits.footprint]) if self.limits else own

    def footprint_of(self, steps: Sequence[Stage]) -> Footprint:
        """The footprint of the solver within these steps."""
        inner = self.solver.footprint if self.solver else Footprint()
        return Footprint.joint([inner, *(step.footprint for step in steps)])


def blank_record(settings: Settings) -> Solution:
    backend = kernels.backend_name(kernels.are_used(settings))
    return Solution(image=np.empty(0), method=settings.method, backend=backend)


class Treatment(NamedTuple):
    """All that is chosen from the pixels of a group of channels. The settings decide the rest."""

    corrections: tuple[Stage, ...]
    choice: Choice
    noise: NoiseModel | None = None
    """As measured, also where the method has no use for it. None if nothing has."""
    shows_lattice: bool = False


def denoising(subject: Subject, channels: slice, shared: Choice | None = None) -> Part:
    """The part for these channels. No sample is read unless something depends on it."""
    settings = subject.settings
    grouping = subject.grouping
    if channels.start in subject.view.copied:
        return copied(settings, channels)

    def sample() -> Sample:
        return subject.corrected(channels)[1]

    needs_corrections = needs_noise(settings) or settings.despeckle
    corrections = subject.corrected(channels)[0] if needs_corrections else ()
    if not any(settings.strengths(channels.stop - channels.start)):
        return unsmoothed(settings, channels, corrections)
    treatment = Treatment(corrections, choose(subject, channels, shared))
    if _tests_residual(settings):
        treatment = with_noise(treatment, sample(), settings)
    noise = treatment.choice.method.noise

    # Whoever keeps flux wants the lone stars and photons that --despeckle would remove.
    has_chosen_on_specks = settings.despeckle or settings.keep_flux
    seeks_specks = grouping in (Grouping.PAGE, Grouping.VOLUME) and not has_chosen_on_specks
    has_specks = bool(noise and seeks_specks and despeckle.has_specks(sample().pages, noise))
    part = assembled(treatment, settings, grouping, channels, has_specks=has_specks)
    part = replace(part, limits=_limits(subject, sample(), noise) if noise else None)
    if _tests_residual(settings):
        part = replace(part, may_hold_lattice=treatment.shows_lattice)
    is_tiled = len(tiler.split(subject.image.extent, part.footprint)) > 1
    if part.solver and is_tiled and not grouping.plans_each_page:
        return replace(part, solver=part.solver.for_tiles(sample))
    return part


def copied(settings: Settings, channels: slice) -> Part:
    """The part for channels that --channels leaves out."""
    return Part(channels, replace(blank_record(settings), unchanged="not among --channels"))


def unsmoothed(settings: Settings, channels: slice, corrections: tuple[Stage, ...]) -> Part:
    """The part for a strength of 0."""
    own = named_by(settings)[0][1]
    record = replace(blank_record(own), sigma=settings.sigma, unchanged="--strength is 0")
    record = replace(record, warnings=_about_chroma(settings, channels))
    return Part(channels, record, corrections, degradation=Identity(dtype=settings.dtype))


def _about_chroma(settings: Settings, channels: slice) -> tuple[str, ...]:
    has_chroma = channels.stop - channels.start == 3
    return () if has_chroma or settings.chroma_strength is None else (_NO_CHROMA,)


def with_noise(treatment: Treatment, sample: Sample, settings: Settings) -> Treatment:
    """The treatment with all that a test of its residual needs."""
    noise = treatment.choice.method.noise or measure_noise(
        sample.pages, settings.noise, settings.sigma, one_level=True
    )
    return treatment._replace(noise=noise, shows_lattice=shows_lattice(sample))


def assembled(
    treatment: Treatment,
    settings: Settings,
    grouping: Grouping,
    channels: slice,
    *,
    has_specks: bool = False,
) -> Part:
    """The part that carries out a treatment. No pixel is read."""
    corrections, chosen, *_ = treatment
    method = chosen.method
    noise = method.noise
    hints = _about_chroma(settings, channels)
    if has_specks:
        hints += (despeckle.SPECKS_WARNING,)
    if method.is_idle:
        assert noise
        record = _unchanged(method.settings, noise, hints)
        identity = Identity(dtype=settings.dtype)
        return Part(channels, record, corrections, degradation=identity, choice=chosen)

    coupling = method.link.coupling if method.link else None
    record = replace(blank_record(method.settings), sigma=settings.sigma, coupling=coupling)
    if noise:
        record = replace(record, noise=noise.kind, sigma=noise.sigma, noise_model=describe(noise))
    record = replace(record, **method.parameters)
    floor = (COIL_FLOOR_WARNING,) if noise and noise.keeps_floor else ()
    record = replace(record, warnings=(*record.warnings, *floor, *hints))
    stages = _stages(chosen, settings, channels, is_series=grouping.is_series)
    solver: Solver = method
    if chosen.halves_chroma and method.may_halve_chroma:  # the effort may have changed since a fit
        of_luma = _residual_test(treatment, settings, grouping)
        of_chroma = _residual_test(treatment, settings, grouping, of_halved_chroma=True)
        solver = HalvedChroma(method, of_luma, of_chroma)
    elif _tests_residual(settings):
        stages += (_residual_test(treatment, settings, grouping),)
    identity = Identity(dithers=record.noise == "poisson", dtype=settings.dtype)
    return Part(channels, record, corrections, stages, identity, solver, chosen)


def _limits(subject: Subject, sample: Sample, noise: NoiseModel) -> RegionLimits | None:
    """Regions are sought only where the user has left the noise and the model to us."""
    settings = subject.settings
    is_told = settings.sigma is not None or settings.noise == "white" or subject.image.guide
    is_blind = not (is_told or settings.gives_model or settings.paper)
    if not (is_blind and subject.grouping in (Grouping.PAGE, Grouping.VOLUME)):
        return None
    return RegionLimits.of(sample.pages, noise, is_whole=subject.is_sampled_whole)


def _stages(
    chosen: Choice, settings: Settings, channels: slice, *, is_series: bool
) -> tuple[Stage, ...]:
    """The stages around every denoiser, from the outermost in."""
    noise = chosen.method.noise
    planes = channels.stop - channels.start
    stages: list[Stage] = []
    if noise and (noise.level_map or noise.page_levels):
        stages.append(WeighSeries(noise) if is_series else WeighByPlace(noise))
    if not is_series:  # a series knows better what lies in a gap, from its other pages
        stages.append(FillGaps())
    has_floor = bool(noise and noise.kind == "rician")
    if not has_floor:
        stages += _putting_back(settings)
    if chosen.blur:
        widths = (chosen.blur * math.sqrt(each) for each in settings.strengths(planes))
        stages.append(BandLimit(tuple(min(width, MAX_BLUR_WIDTH) for width in widths)))
    if noise and noise.vst:
        stages.append(StabiliseSeries(noise) if is_series else Stabilise(noise))
    if has_floor:  # further out, they would put the floor back
        stages += _putting_back(settings)
    stages += chosen.method.stages
    if planes == 3:
        stages.append(LumaChroma())
    return tuple(stages)


def _putting_back(settings: Settings) -> Iterator[Stage]:
    """The stages that return a part of what was removed, at the user's request."""
    if settings.grain:
        yield PutBack(settings.grain)
    if settings.keep_flux:
        yield KeepFlux()


def _tests_residual(settings: Settings) -> bool:
    """A given model stays the paper's, with no step added, unless flux is asked for."""
    return settings.keep_flux or not settings.gives_model


def _residual_test(
    treatment: Treatment, settings: Settings, grouping: Grouping, *, of_halved_chroma: bool = False
) -> GiveBack:
    method = treatment.choice.method
    noise = treatment.noise
    if of_halved_chroma:
        method = method.for_halved_chroma()
        noise = method.noise
    assert noise
    return GiveBack.of(
        noise,
        KEEP_FLUX_SENSITIVITY if settings.keep_flux else DEFAULT_SENSITIVITY,
        strengths=method.settings.strengths(len(noise.levels)),
        seeks_lattices=treatment.shows_lattice,
        joins_pages=bool(method.link and method.link.coupling),
        is_series=grouping.is_series,
        pixel_size=2 if of_halved_chroma else 1,
    )


def choose(subject: Subject, channels: slice, shared: Choice | None = None) -> Choice:
    """The method and its parameters. `shared` is taken if it suits the noise of these channels."""
    settings = subject.settings
    method, own = named_by(settings)[0]
    is_volume = subject.grouping is Grouping.VOLUME
    link = Link(coupling_of(subject.image.spacing)) if is_volume else None
    if given := method.as_given(own, channels.stop - channels.start, link):
        return Choice(given)

    _, sample = subject.corrected(channels)
    guide = subject.image.guide
    measure = partial(measure_noise, kind=settings.noise, sigma=settings.sigma, guide=guide)
    if subject.grouping.is_series:
        if len(sample.channels) == 1 and any(is_wrapped(box[0]) for box in sample.boxes):
            raise ImageError(_WRAPPED)
        noise = measure(sample, is_series=True)
        return choice.for_series(Case(sample, noise), settings, subject.grouping)
    is_fixed = settings.noise == "auto" and (settings.paper or settings.is_complete)
    noise = measure(sample.pages, one_level=is_fixed)
    if shared and shared.method.noise and shared.method.noise.describes(sample, noise):
        return shared
    if is_volume:
        return choice.for_volume(Case(sample, noise, subject.image.spacing), settings)
    case = Case(sample, noise, breadth=subject.breadth)
    chosen = choice.for_pages(case, settings)
    return chosen._replace(halves_chroma=chosen.method.may_halve_chroma and case.has_smooth_chroma)


def _unchanged(settings: Settings, noise: NoiseModel, hints: tuple[str, ...]) -> Solution:
    why = noise.why_none or "--sigma is 0"
    if noise.sigma:  # all of it is in luma, and only chroma was to be smoothed
        why = "no noise found in its chroma"
    suggestion = "--despeckle" if despeckle.SPECKS_WARNING in hints else None
    record = replace(blank_record(settings), unchanged=why, suggestion=suggestion)
    if why == TOO_SMALL:
        return replace(record, warnings=(f"{why}, so left unchanged; give --sigma", *hints))
    return replace(record, sigma=0.0, warnings=hints)
