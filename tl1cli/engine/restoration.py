"""The view and the parts of a plan that undoes a blur, holes or shrinking."""

from dataclasses import replace
from functools import partial

import numpy as np

from tl1cli.degradations import detail
from tl1cli.degradations.lossy import Lossy
from tl1cli.engine import sampler
from tl1cli.engine.image import Image
from tl1cli.engine.parts import Part, blank_record
from tl1cli.engine.view import View
from tl1cli.errors import ImageError, UsageError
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
from tl1cli.stages.whitening import LumaChroma, Weigh
from tl1cli.tuning.holdout import flat_wins

# The side of the windows, by the number of axes, and how many are read.
_MEASURED = ({2: 256, 3: 64}, 9)
_VALIDATED = ({2: 96, 3: 48}, 64)
_VALIDATIONS = 4  # the busiest of those
_NOISE_PAGES = 5


def restoring(
    image: Image, settings: Settings, lossy: Lossy, grouping: Grouping
) -> tuple[View, tuple[Part, ...]]:
    """An operator spreads each pixel far, so this reads the whole image as well as windows."""
    if isinstance(settings.no_data, float) and not lossy.spreads:
        raise UsageError("--no-data is for denoise and deblur; here, make those pixels NaN")
    image = image.loaded()
    windows = sampler.of_volume(image) if grouping.joins_pages else sampler.of_pages(image)
    seeks_fill = lossy.spreads and not settings.is_complete  # a blur carries it into the picture
    view = View.fit(image, settings, windows, seeks_fill=seeks_fill)
    if view.mosaic:
        raise ImageError(
            f"it {'looks like' if view.warnings else 'is'} {view.mosaic.name}, whose sites this "
            "would mix; demosaic it first, or give --bayer none if it is not one"
        )
    lossy, kept = lossy.asked_by(settings).prepared_for(view.hide(image.read()))
    view = replace(view, warnings=lossy.warnings(image.read()), kept=kept)
    image = view.of(image).loaded()
    is_rgb = image.is_rgb and lossy.is_alike_in_channels and not settings.paper
    parts = (
        _part(
            image, channels, settings, lossy.of_channel(channels.start, image.shape[-1]), grouping
        )
        for channels in image.channel_groups(3 if is_rgb else 1)
    )
    return view, tuple(parts)


def _part(
    image: Image, channels: slice, settings: Settings, lossy: Lossy, grouping: Grouping
) -> Part:
    is_volume = grouping.joins_pages
    blocks_of = partial(sampler.blocks_of, channels=channels, settings=settings, restores=True)
    [whole] = blocks_of(
        [sampler.Window.read(image, everything(image.extent))], joins_pages=is_volume
    )
    check_sigma(settings.sigma or 0, image.read().values, settings.data_range or image.full_scale)
    record = blank_record(named_by(settings)[0][1])
    record = replace(record, coupling=coupling_of(image.spacing) if is_volume else None)
    if why := lossy.why_unchanged(whole, settings):
        return Part(channels, replace(record, unchanged=why))
    if not whole.spread:
        return Part(channels, record, (), (FillHoles(),), lossy)

    noise = None
    stages: tuple[Stage, ...] = (FillHoles(), LumaChroma())
    if lossy.denoise:
        pages = sampler.without_blanks(sampler.of_pages(image, _NOISE_PAGES))
        noise = measure_noise(Sample.of(blocks_of(pages)), settings.noise, settings.sigma)
        lossy = lossy.fit(whole, noise)
        stages = (FillHoles(), Weigh(noise), LumaChroma())

    def staged_windows(sides: dict[int, int], count: int) -> list[Block]:
        axes = len(whole.shape)
        size = (1, *(max(sides[axes], 2 * reach) for reach in lossy.extent(axes)))[-3:]
        windows = sampler.without_blanks(sampler.windows(image, size, count))
        blocks = blocks_of(windows, joins_pages=is_volume)
        for stage in stages:
            blocks = [stage.forward(block) for block in blocks]
        return blocks

    guesses = detail.noise_guesses(whole, noise, is_given=bool(settings.sigma))
    measured = staged_windows(*_MEASURED)
    amplitudes = detail.of_planes(lossy.amplitudes, measured, guesses, whole.spread)
    case = LossyCase(amplitudes, lossy, image.spacing)
    solver = _solver(settings, case, staged_windows(*_VALIDATED))
    record = replace(record, **solver.parameters)
    if noise:  # the operator's evidence may have corrected its level
        sigma = max(noise.sigma, guesses[0].least) * amplitudes[0].noise / guesses[0].level
        record = replace(record, noise=noise.kind, sigma=sigma)
    else:
        record = replace(record, mu=None)
    return Part(channels, record, (), stages, lossy, solver)


def _solver(settings: Settings, case: LossyCase, windows: list[Block]) -> Solver:
    """The method for shaded pictures, unless the one for flat regions predicts better."""

    def rivals(settings: Settings, case: LossyCase) -> tuple[Solver, Solver | None]:
        offers = [method.restorers(own, case) for method, own in named_by(settings, Grouping.PAGE)]
        return offers[-1][0], offers[0][1]

    # With no noise to remove, a strength of 0 has nothing left to turn off.
    shaded, flat = rivals(replace(settings, strength=settings.strength or 1), case)
    if flat and settings.is_complete:  # the paper's model, as given
        return flat
    # In counts, flat regions would fit small bright spots, as blocks.
    if not flat or (case.degradation.counts and len(case.amplitudes) == 1):
        return shaded
    # On luma, and with the usual settings, so that a change of strength does not flip the choice.
    usual = Settings(method=settings.method, backend=settings.backend, effort="fast")
    first, second = rivals(usual, LossyCase(case.amplitudes[:1], case.degradation, is_trial=True))
    assert second
    busiest = sorted(windows, key=_activity, reverse=True)[:_VALIDATIONS]
    validations = (case.degradation.validation(window.plane(0)) for window in busiest)
    return flat if flat_wins(first.solve, second.solve, validations) else shaded


def _activity(window: Block) -> float:
    luma = window.channels[0]
    steps = sum(np.abs(np.diff(luma, axis=axis)).sum() for axis in range(luma.ndim))
    return float(steps) * np.count_nonzero(window.weights != 0)
