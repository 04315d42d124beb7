"""Plans the undoing of a blur, of holes or of shrinking: y = N(A x), where a `Lossy` gives A.

The degradation first adapts to the image. Then, for each group of channels:

1. The noise N is measured, as for denoising.
2. The detail of x is measured. With the noise level, that sets every parameter.
3. A validation chooses between the solvers for shaded pictures and for flat regions.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tl1cli.degradations import detail
from tl1cli.degradations.lossy import ChannelGroup, Lossy
from tl1cli.degradations.psf import extent_of
from tl1cli.engine import sampler
from tl1cli.engine.image import Image
from tl1cli.engine.parts import Part, blank_record
from tl1cli.engine.view import View
from tl1cli.errors import ImageError, UsageError
from tl1cli.frozen import frozen
from tl1cli.methods import LossyCase, Solver, coupling_of, named_by
from tl1cli.noise.measure import measure_noise
from tl1cli.pixels.block import Block
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.regions import everything
from tl1cli.pixels.sample import Sample
from tl1cli.pixels.scale import check_sigma
from tl1cli.settings import Settings
from tl1cli.stages import Stage
from tl1cli.stages.fill import FillHoles
from tl1cli.stages.whitening import LumaChroma, WeighByNoise
from tl1cli.tuning.holdout import flat_wins


class _WindowSet(NamedTuple):
    """How many windows are read at most, and their least sides in pixels."""

    max_count: int
    side_in_page: int
    side_in_volume: int


# These bound the time that planning takes, and are set by judgement.
_DETAIL_WINDOWS = _WindowSet(max_count=9, side_in_page=256, side_in_volume=64)
_VALIDATION_WINDOWS = _WindowSet(max_count=64, side_in_page=96, side_in_volume=48)
_MAX_VALIDATIONS = 4  # only the busiest of those windows are solved
_MAX_NOISE_PAGES = 5  # of a volume


def plan_restoration(
    image: Image, settings: Settings, lossy: Lossy, grouping: Grouping
) -> tuple[View, tuple[Part, ...]]:
    """The view and the parts of the plan that restores a page or a volume.

    The whole image is read, since a hole or a lamp may lie anywhere and be of any size.
    """
    image = image.loaded()
    view = _view(image, settings, grouping, is_blurred=lossy.psf is not None)
    lossy = replace(lossy, denoise=_is_denoising_asked(lossy, settings))

    group_size = 3 if image.is_rgb and not settings.paper else 1
    adaptation = lossy.adapt(view.hide(image.read()), image.channel_groups(group_size))
    view = replace(view, kept=adaptation.kept, warnings=adaptation.warnings)

    image = view.applied_to(image).loaded()
    return view, tuple(_part(image, group, settings, grouping) for group in adaptation.groups)


def _view(image: Image, settings: Settings, grouping: Grouping, *, is_blurred: bool) -> View:
    """The view that hides any constant fill, which deblurring would carry into the picture.

    Without a blur no fill is sought. A colour mosaic is refused.
    """
    if isinstance(settings.no_data, float) and not is_blurred:
        raise UsageError("--no-data is for denoise and deblur; here, make those pixels NaN")
    windows = sampler.of_volume(image) if grouping.joins_pages else sampler.of_pages(image)
    view = View.fit(image, settings, windows, seeks_fill=is_blurred and not settings.is_complete)
    if view.mosaic:
        verb = "looks like" if view.warnings else "is"  # only a guessed mosaic has a warning
        raise ImageError(
            f"it {verb} {view.mosaic.name}, whose sites this "
            "would mix; demosaic it first, or give --bayer none if it is not one"
        )
    return view


def _is_denoising_asked(lossy: Lossy, settings: Settings) -> bool:
    """--sigma and --mu ask for it as --denoise does, and --strength 0 overrules all three."""
    is_asked = lossy.denoise or bool(settings.sigma) or bool(settings.mu)
    return is_asked and settings.strength > 0


def _part(image: Image, group: ChannelGroup, settings: Settings, grouping: Grouping) -> Part:
    """The plan for one group of channels, by the steps at the top of this file."""
    channels, lossy, why_unchanged = group
    check_sigma(settings.sigma or 0, image.read().values, settings.data_range or image.full_scale)
    _, of_first_method = named_by(settings)[0]
    coupling = coupling_of(image.spacing) if grouping.joins_pages else None
    record = replace(blank_record(of_first_method), coupling=coupling)
    if why_unchanged:
        return Part(channels, replace(record, unchanged=why_unchanged))

    reader = _BlockReader(image, channels, settings, is_volume=grouping.joins_pages)
    whole = reader.whole()
    if not whole.spread:  # a constant needs no solver to be filled or enlarged
        return Part(channels, record, stages=(FillHoles(),), degradation=lossy)

    # 1. The noise.
    noise = None
    stages: tuple[Stage, ...] = (FillHoles(), LumaChroma())
    if lossy.denoise:
        noise = measure_noise(reader.noise_sample(), settings.noise, settings.sigma)
        lossy = lossy.given_noise(whole, noise)
        stages = (FillHoles(), WeighByNoise(noise), LumaChroma())

    # 2. The detail.
    guesses = detail.noise_guesses(whole, noise, is_given=bool(settings.sigma))
    windows = reader.windows(_DETAIL_WINDOWS, lossy, stages)
    amplitudes = detail.of_planes(windows, lossy.psf, guesses, whole.spread)

    # 3. The solver.
    case = LossyCase(amplitudes, lossy, image.spacing)
    solver = _choose_solver(settings, case, reader.windows(_VALIDATION_WINDOWS, lossy, stages))

    record = replace(record, **solver.parameters)
    if noise:
        # Measuring the detail may have corrected the first plane's level. Sigma moves with it.
        guess = guesses[0]
        sigma = max(noise.sigma, guess.least) * amplitudes[0].noise / guess.level
        record = replace(record, noise=noise.kind, sigma=sigma)
    else:
        record = replace(record, mu=None)  # it is merely large enough to meet the data
    return Part(channels, record, stages=stages, degradation=lossy, solver=solver)


@frozen(eq=False)
class _BlockReader:
    """Reads parts of one group of an image's channels, as floats on the [0, 1] scale."""

    image: Image
    channels: slice
    settings: Settings
    is_volume: bool

    def whole(self) -> Block:
        """The whole page or volume."""
        window = sampler.Window.read(self.image, everything(self.image.extent))
        return self._blocks([window], joins_pages=self.is_volume)[0]

    def noise_sample(self) -> Sample:
        """Windows of single pages, even in a volume, since that is how noise is measured."""
        windows = sampler.without_blanks(sampler.of_pages(self.image, _MAX_NOISE_PAGES))
        return Sample.of(self._blocks(windows, joins_pages=False))

    def windows(self, wanted: _WindowSet, lossy: Lossy, stages: Sequence[Stage]) -> list[Block]:
        """Windows that are spread over the image, and taken forward through the stages.

        Along each axis they are at least twice as long as any blur, if the image is.
        """
        sides = [wanted.side_in_volume] * 3 if self.is_volume else [wanted.side_in_page] * 2
        if lossy.psf is not None:
            extent = extent_of(lossy.psf)
            sides = [max(side, 2 * length) for side, length in zip(sides, extent, strict=True)]
        size = tuple(sides) if self.is_volume else (1, *sides)  # (Z, Y, X)
        windows = sampler.without_blanks(sampler.windows(self.image, size, wanted.max_count))
        blocks = self._blocks(windows, joins_pages=self.is_volume)
        for stage in stages:
            blocks = [stage.forward(block) for block in blocks]
        return blocks

    def _blocks(self, windows: Sequence[sampler.Window], *, joins_pages: bool) -> list[Block]:
        return sampler.blocks_of(
            windows, self.channels, self.settings, joins_pages=joins_pages, restores=True
        )


def _choose_solver(settings: Settings, case: LossyCase, windows: list[Block]) -> Solver:
    """The solver for shaded pictures, unless the one for flat regions predicts windows better."""
    if not settings.strength:
        # A strength of 0 has turned denoising off. Holes are still filled, at the usual strength.
        settings = replace(settings, strength=1)
    shaded, flat = _candidates(settings, case)
    if flat is None:
        return shaded
    if settings.is_complete:  # the paper's model, as given
        return flat
    if case.degradation.counts and len(case.amplitudes) == 1:
        return shaded  # small bright spots can pass for flat regions, and would become blocks

    # The trial is on luma, with the usual settings, so that --strength cannot flip the choice.
    usual = Settings(method=settings.method, backend=settings.backend, effort="fast")
    of_luma = LossyCase(case.amplitudes[:1], case.degradation, is_trial=True)
    shaded_trial, flat_trial = _candidates(usual, of_luma)
    assert flat_trial
    busiest = sorted(windows, key=_activity, reverse=True)[:_MAX_VALIDATIONS]
    validations = (case.degradation.validation(window.plane(0)) for window in busiest)
    return flat if flat_wins(shaded_trial.solve, flat_trial.solve, validations) else shaded


def _candidates(settings: Settings, case: LossyCase) -> tuple[Solver, Solver | None]:
    """The solver for shaded pictures, and the one for flat regions if --method has one.

    `auto` stands for tl1 and then tl1-patch. It takes the first for flat regions, and the last for
    shaded pictures. Any other name stands for one method, which is both the first and the last.
    """
    offers = [method.restorers(own, case) for method, own in named_by(settings, Grouping.PAGE)]
    shaded, _ = offers[-1]
    _, flat = offers[0]
    return shaded, flat


def _activity(window: Block) -> float:
    """The total variation of a window's first plane, times the number of its known pixels."""
    luma = window.channels[0]
    variation = sum(np.abs(np.diff(luma, axis=axis)).sum() for axis in range(luma.ndim))
    return float(variation) * np.count_nonzero(window.weights != 0)
