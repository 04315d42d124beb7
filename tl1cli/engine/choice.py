"""Which method suits a sample, with which parameters, and whether it joins the pages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tl1cli.core.blur import gaussian
from tl1cli.core.penalties import Floats
from tl1cli.core.sampling import spread_out
from tl1cli.engine import sampler
from tl1cli.engine.subject import Subject
from tl1cli.methods import PIECE_COUNT, PIECE_SIDE, Case, Link, Method, Trial, coupling_of, named_by
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import NoiseModel
from tl1cli.noise.pages import BetweenPages
from tl1cli.pixels.block import Block
from tl1cli.pixels.grouping import Grouping
from tl1cli.pixels.sample import Sample
from tl1cli.settings import Settings
from tl1cli.tuning.band_limit import BlurSearch
from tl1cli.tuning.search import first_minimum
from tl1cli.tuning.sure import FEWEST_PIXELS, Calibration, Pieces, Sure

APART = Link(0)
_BLUR_PIECES = 20
_TRIAL_BOX = {3: (96, 64, 64), 4: (32, 12, 24, 24)}  # by a series' number of axes
_MOST_OVER_PAGES = 2  # the noise that a series shows, over what its pages show
_GLANCE = 4000  # pixels
_EXTREME = 50  # one pixel in so many lies beyond each end of an image's range
_PAPER_BAND = 0.2  # of that range. Noisy print has under 0.18, and most photographs over 0.2.


class Choice(NamedTuple):
    method: Method
    blur: float = 0.0
    """The width of a last blur, before --strength."""
    halves_chroma: bool = False

    def linked(self, link: Link) -> "Choice":
        return Choice(self.method.linked(link), self.blur)

    def adjusted(self, look: Mapping[str, Any]) -> "Choice":
        """With other values for the settings in `LOOK`."""
        settings = replace(self.method.settings, **look)
        return self._replace(method=replace(self.method, settings=settings))


def for_pages(case: Case, settings: Settings, links: Sequence[Link | None] = ()) -> Choice:
    """The candidate of least SURE. `links` has one for each, if the sample is a volume's."""
    named = named_by(settings, Grouping.VOLUME if links else Grouping.PAGE)
    *others, last = (
        method.tuned(case, own, link)
        for (method, own), link in zip(named, links or [None] * len(named), strict=True)
    )
    # Without flat regions or print, the last method is ahead. SURE would cost time to say so, and
    # with a noise model that is a little wrong it may say otherwise.
    may_be_print = others and case.noise.kind == "white" and _has_paper(case.sample)
    tuned = [*(method for method in others if may_be_print or method.suits_flat_regions), last]
    if case.noise.kind == "poisson" and settings.mu is None:  # a given mu asks for that very model
        return _with_blur(case, tuned)
    if len(tuned) == 1:
        return Choice(last)
    trials = [method.trial() for method in tuned]
    return Choice(tuned[_least_sure(case.calibration(), case.noise, trials)])


def _has_paper(sample: Sample) -> bool:
    """Whether half of the pixels have about one tone. Small print leaves no flat region of it."""
    values = sample.planes[0].ravel()
    values = np.sort(values[spread_out(len(values), _GLANCE)])
    values = values[~np.isnan(values)]
    if (half := len(values) // 2) < _EXTREME:
        return False
    narrowest = (values[half : 2 * half] - values[:half]).min()
    low = values[len(values) // _EXTREME]
    high = values[-1 - len(values) // _EXTREME]
    return bool(narrowest < _PAPER_BAND * (high - low))


def for_volume(case: Case, settings: Settings) -> Choice:
    """The choice for a volume. Its link is APART if the pages tell nothing about each other."""

    def for_a_page() -> Choice:
        return for_pages(Case(case.sample.pages, case.noise), settings)

    if not case.sample.spread:  # the boxes may have missed a lone page
        return for_a_page().linked(APART)
    calibration = case.calibration(32, 24)
    if not case.noise.levels[0] or not calibration.is_enough:
        return for_a_page().linked(Link(coupling_of(case.spacing)))
    between = BetweenPages.of(calibration.planes[0], calibration.counted, case.noise.finest)
    case = replace(case, noise=replace(case.noise, between_pages=between))
    named = named_by(settings, Grouping.VOLUME) if between.is_steady else []
    links = [method.find_link(case, own) for method, own in named]
    if any(link.coupling for link in links):
        choice = for_pages(case, settings, links)
        if choice.method.gains_by_link(case):
            return choice
    return for_a_page().linked(APART)


def for_series(case: Case, settings: Settings, grouping: Grouping) -> Choice:
    [(method, own)] = named_by(settings, grouping)
    return Choice(method.tuned(case, own, Link(1)))


def series_wins(subject: Subject, channels: slice, joined: Choice, as_volume: bool) -> bool:
    """Whether a series' method has less SURE on one box than the choice for its stacks would have.

    Both get the series' noise model, and the same probe.
    """
    noise = joined.method.noise
    if not noise or joined.method.is_idle:
        return False
    corrections, sample = subject.corrected(channels)
    # Unnamed pages may be slices, whose differences would pass for noise, to SURE as well.
    if subject.grouping is Grouping.SERIES_OF_PAGES and not noise.guide:
        by_pages = measure_noise(sample.pages, "camera")  # named, it gives a level even in doubt
        if noise.sigma > _MOST_OVER_PAGES * by_pages.sigma:
            return False

    windows = sampler.windows(subject.image, _TRIAL_BOX[len(subject.image.extent)], 1)
    [box] = subject.blocks(sampler.without_blanks(windows)[:1], channels)
    for stage in corrections:
        box = stage.forward(box)
    weights = noise.weights(box, first_page=box.origin[1])
    if weights is not None:
        weights = np.expand_dims(weights, -3)  # a sample has an axis for its boxes
    box = box.plane(0)  # of complex data, the real part will do
    pieces = Pieces.of(Sample.of([box]), weights, side=PIECE_SIDE, count=PIECE_COUNT)
    rival = _stack_by_stack(box, noise, subject.settings, as_volume)
    return _least_sure(pieces.stabilised(noise), noise, [joined.method.trial(), rival]) == 0


def _stack_by_stack(box: Block, noise: NoiseModel, settings: Settings, as_volume: bool) -> Trial:
    """The denoiser that a (1, N, Y, X) or (1, T, Z, Y, X) box would get if it were no series."""
    stacks = box.channels.reshape(1, -1, *box.shape[-3:])
    sample = Sample(stacks.swapaxes(1, 2), box.units.offset)  # each stack is one of its boxes
    even = replace(noise, level_map=None, page_levels=())  # only a series can read those
    if as_volume:
        chosen = for_volume(Case(sample, even), settings)
    else:
        chosen = for_pages(Case(sample.pages, even), settings).linked(APART)
    denoise_stack = chosen.method.trial()

    def denoise(planes: Floats, weights: Floats | None) -> Floats:
        results = [
            denoise_stack(planes[:, *time], None if weights is None else weights[time])
            for time in np.ndindex(box.shape[:-3])
        ]
        return gaussian(np.reshape(results, planes.shape), chosen.blur)

    return denoise


def _least_sure(calibration: Calibration, noise: NoiseModel, trials: Sequence[Trial]) -> int:
    """The index of the denoiser whose estimated error is least, or else 0."""
    if not noise.sigma or not calibration.is_enough:
        return 0
    sures = [Sure(calibration, noise, plane) for plane in range(len(noise.levels))]
    nudged = np.stack([sure.nudged for sure in sures])

    def risk(denoise: Trial) -> float:
        both = [denoise(each, calibration.weights) for each in (calibration.planes, nudged)]
        planes = zip(noise.levels, sures, *both, strict=True)
        return sum(level**2 * sure(*results) for level, sure, *results in planes)

    return int(np.argmin([risk(trial) for trial in trials]))


def _with_blur(case: Case, candidates: Sequence[Method]) -> Choice:
    """The candidate of least SURE, with its smoothing and a last blur chosen together."""
    count = case.breadth * _BLUR_PIECES
    pieces = Pieces.of(case.sample, case.weights, side=PIECE_SIDE, count=count, seam=4)
    if pieces.counted.sum() < FEWEST_PIXELS:
        return Choice(candidates[0])
    search = BlurSearch(pieces, case.noise)

    def tried(method: Method) -> tuple[float, Choice]:
        risk, width = search(method.trial())
        return risk, Choice(method, width)

    results = [first_minimum(map(tried, method.gentler())) for method in candidates]
    return min(results, key=lambda result: result[0])[1]
