"""Chooses a denoiser for a sample: the method, its parameters, and whether it joins the pages.

Each method tunes its own parameters. This file decides between the tuned methods that `--method
auto` stands for, by Stein's unbiased estimate of their errors (SURE; see tuning/sure.py).

The entry points are `for_pages`, `for_volume` and `for_series`. `series_wins` then says whether a
series, such as a time-lapse, does better as a whole than as separate volumes or pages.

A `Case` is a sample with its noise model. A `Link` says how a method joins the pages of a volume.
A `Trial` is a method as a plain function, from noisy planes and their weights to denoised planes.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.blur import gaussian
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
from tl1cli.tuning.calibration import Calibration, Pieces
from tl1cli.tuning.search import first_minimum
from tl1cli.tuning.sure import Sure

APART = Link(0)
"""The link of a volume whose pages are each denoised alone."""

# The sizes of the trials are set by judgement, as a balance of time against a steady choice.
_BLUR_PIECE_COUNT = 20
_BLUR_SEAM = 4  # pixels; wider than usual, since the blur carries a seam further into a piece
# Those of `Case.volume_sure`, so that the methods reuse the same pieces.
_VOLUME_PIECE_SIDE = 32
_VOLUME_PIECE_COUNT = 24
# By a series' number of axes: (pages, Y, X) or (T, Z, Y, X).
_SERIES_TRIAL_BOX = {3: (96, 64, 64), 4: (32, 12, 24, 24)}

# The noise level that is measured between pages, over that within them. Set by judgement: the two
# are alike in a true series, while the slices of a scan differ by far more than their noise.
_MAX_SERIES_NOISE_RATIO = 2

# For `_has_paper`. The counts are set by judgement.
_PAPER_TEST_PIXELS = 4000  # enough for steady percentiles, and quick to sort
_PAPER_MIN_PIXELS = 100  # the fewest that leave two in each tail
_PIXELS_PER_TAIL_PIXEL = 50  # one in so many is left out at each end of the range of tones
# The band that holds half of the pixels, as a share of that range. Noisy print was measured at
# under 0.18, and most photographs at over 0.2.
_MAX_PAPER_BAND = 0.2


class Choice(NamedTuple):
    """A method with all its parameters, and the two steps around it that are chosen with it."""

    method: Method
    blur: float = 0.0
    """The standard deviation of a last blur, in pixels, at a --strength of 1."""
    halves_chroma: bool = False
    """Whether chroma is solved at half the height and width. Only a page's can be."""

    def linked(self, link: Link) -> "Choice":
        """A choice that was made for pages, carried over to a volume with this link."""
        return Choice(self.method.linked(link), self.blur)

    def adjusted(self, look: Mapping[str, Any]) -> "Choice":
        """A copy with new values for settings that had no part in the choice, such as --strength.

        `LOOK` in settings.py names them.
        """
        settings = replace(self.method.settings, **look)
        return self._replace(method=replace(self.method, settings=settings))


def for_pages(case: Case, settings: Settings, links: Sequence[Link | None] = ()) -> Choice:
    """The best of the methods that --method stands for, each with its parameters tuned to the case.

    Under photon noise, a last blur is chosen as well. If the sample is a volume's, `links` holds
    each method's link, in the order of `named_by`.
    """
    if links:
        named = named_by(settings, Grouping.VOLUME)
    else:
        named = named_by(settings, Grouping.PAGE)
        links = [None] * len(named)
    tuned = [
        method.tuned(case, own_settings, link)
        for (method, own_settings), link in zip(named, links, strict=True)
    ]
    candidates = _worth_comparing(tuned, case)

    # A given mu asks for that very model, with no blur after it.
    if case.noise.kind == "poisson" and settings.mu is None:
        return _best_with_blur(case, candidates)
    if len(candidates) == 1:
        return Choice(candidates[0])
    trials = [method.trial() for method in candidates]
    return Choice(candidates[_index_of_least_risk(case.calibration(), case.noise, trials)])


def _worth_comparing(methods: Sequence[Method], case: Case) -> list[Method]:
    """Those of the tuned methods that may be best for the case. The last one is always among them.

    Under `auto` the last is tl1-patch, which is ahead unless the picture has flat regions or print.
    SURE would cost time to say so, and may say otherwise if the noise model is a little off.
    """
    *rivals, favourite = methods
    if not rivals:
        return [favourite]
    may_be_print = case.noise.kind == "white" and _has_paper(case.sample)
    serious_rivals = [method for method in rivals if may_be_print or method.suits_flat_regions]
    return [*serious_rivals, favourite]


def _has_paper(sample: Sample) -> bool:
    """Whether half of the first plane's pixels have about one tone, as the paper of a page has.

    It compares the narrowest band of tones that holds half of the pixels with the range from the
    2nd to the 98th percentile. This finds even small print, which leaves no flat regions.
    """
    pixels = sample.planes[0].ravel()
    picked = pixels[spread_out(len(pixels), _PAPER_TEST_PIXELS)]
    tones = np.sort(picked[~np.isnan(picked)])
    if len(tones) < _PAPER_MIN_PIXELS:
        return False

    half = len(tones) // 2
    band_widths = tones[half : 2 * half] - tones[:half]
    tail = len(tones) // _PIXELS_PER_TAIL_PIXEL
    tone_range = tones[-1 - tail] - tones[tail]
    return bool(band_widths.min() < _MAX_PAPER_BAND * tone_range)


def for_volume(case: Case, settings: Settings) -> Choice:
    """The best method for a volume, with its parameters and its link between the pages.

    The link is APART unless joining the pages lowers the estimated error. Where no error can be
    estimated, the pages are joined as strongly as the voxel size suggests.
    """
    is_blank = not case.sample.spread
    if is_blank:  # the sample may have missed a lone page, which then gets a choice of its own
        return _as_for_a_page(case, settings, APART)
    calibration = case.calibration(_VOLUME_PIECE_SIDE, _VOLUME_PIECE_COUNT)
    if not case.noise.levels[0] or not calibration.is_enough:
        return _as_for_a_page(case, settings, Link(coupling_of(case.spacing)))

    # Noise that neighbouring pages share does not average out, and SURE's probe must know that.
    between_pages = BetweenPages.of(
        calibration.planes[0], calibration.counted, case.noise.finest_level
    )
    case = replace(case, noise=replace(case.noise, between_pages=between_pages))
    if not between_pages.is_steady:  # the noise level jumps between pages, so no one model fits
        return _as_for_a_page(case, settings, APART)

    named = named_by(settings, Grouping.VOLUME)
    links = [method.find_link(case, own_settings) for method, own_settings in named]
    if any(link.coupling for link in links):
        joined = for_pages(case, settings, links)
        if joined.method.is_coupled:
            return joined
    return _as_for_a_page(case, settings, APART)


def _as_for_a_page(case: Case, settings: Settings, link: Link) -> Choice:
    """The choice that is best for a volume's pages taken singly, but with this link."""
    of_pages = Case(case.sample.pages, case.noise)
    return for_pages(of_pages, settings).linked(link)


def for_series(case: Case, settings: Settings, grouping: Grouping) -> Choice:
    """The one method that serves this kind of series, tuned to the case, with all pages joined."""
    [(method, own_settings)] = named_by(settings, grouping)
    return Choice(method.tuned(case, own_settings, Link(1)))


def series_wins(subject: Subject, channels: slice, joined: Choice, as_volume: bool) -> bool:
    """Whether an image is better denoised as one series, by `joined`, than stack by stack.

    `subject` is the image, seen as a series. The rival is the choice that its stacks would get: as
    volumes if `as_volume`, and otherwise page by page. The two are compared by SURE on one box of
    these channels, with the series' noise model and the same probe. A tie goes to the series.
    """
    noise = joined.method.noise
    if not noise or joined.method.is_idle:
        return False
    corrections, sample = subject.corrected(channels)
    may_be_slices = subject.grouping is Grouping.SERIES_OF_PAGES and not noise.guide
    if may_be_slices and _differs_beyond_noise(sample, noise):
        return False

    windows = sampler.windows(subject.image, _SERIES_TRIAL_BOX[len(subject.image.extent)], 1)
    [box] = subject.blocks(sampler.without_blanks(windows)[:1], channels)
    for stage in corrections:
        box = stage.forward(box)
    weights = noise.weights(box, first_page=box.origin[1])  # the origin is (t, z, y, x)
    if weights is not None:
        weights = np.expand_dims(weights, -3)  # a sample has an axis for its boxes
    real_box = box.plane(0)  # of complex data, the real part will do
    pieces = Pieces.of(Sample.of([real_box]), weights, side=PIECE_SIDE, count=PIECE_COUNT)

    rival = _stack_by_stack(real_box, noise, subject.settings, as_volume)
    trials = [joined.method.trial(), rival]
    return _index_of_least_risk(pieces.stabilised(noise), noise, trials) == 0


def _differs_beyond_noise(sample: Sample, series_noise: NoiseModel) -> bool:
    """Whether the noise that was measured between the pages is far above that within a page.

    The pages are then likely to be slices of a volume, whose differences have passed for noise.
    SURE could not tell, because it relies on the same noise model.
    """
    # With its kind named, the estimate gives a level even where it doubts that there is noise.
    page_noise = measure_noise(sample.pages, "camera")
    return series_noise.sigma > _MAX_SERIES_NOISE_RATIO * page_noise.sigma


def _stack_by_stack(box: Block, noise: NoiseModel, settings: Settings, as_volume: bool) -> Trial:
    """The denoiser that a (1, N, Y, X) or (1, T, Z, Y, X) box would get if it were no series.

    One choice is made for all its stacks, of which there is one for each T. The function that is
    returned applies that choice to each stack in turn, with its last blur.
    """
    stacks = box.channels.reshape(1, -1, *box.shape[-3:])
    # A volume's sample is (C, pages, boxes, Y, X), so each stack becomes one of its boxes.
    sample = Sample(stacks.swapaxes(1, 2), box.units.offset)
    # Levels by place and by page can only be read from a series.
    uniform_noise = replace(noise, level_map=None, page_levels=())
    case = Case(sample, uniform_noise)
    chosen = for_volume(case, settings) if as_volume else _as_for_a_page(case, settings, APART)
    denoise_stack = chosen.method.trial()

    def denoise(planes: Floats, weights: Floats | None) -> Floats:
        results = []
        for time in np.ndindex(box.shape[:-3]):  # a single empty index, if there is no T
            stack_weights = None if weights is None else weights[time]
            results.append(denoise_stack(planes[:, *time], stack_weights))
        return gaussian(np.reshape(results, planes.shape), chosen.blur)

    return denoise


def _index_of_least_risk(
    calibration: Calibration, noise: NoiseModel, trials: Sequence[Trial]
) -> int:
    """The index of the denoiser whose estimated squared error, summed over the planes, is least.

    It is 0 if nothing can be estimated, for lack of noise or of pixels.
    """
    if not noise.sigma or not calibration.is_enough:
        return 0
    estimators = [Sure(calibration, noise, plane) for plane in range(len(noise.levels))]
    nudged = np.stack([estimator.nudged for estimator in estimators])

    def risk(denoise: Trial) -> float:
        from_noisy = denoise(calibration.planes, calibration.weights)
        from_nudged = denoise(nudged, calibration.weights)
        # Each plane's estimate is in units of its own noise variance.
        return sum(
            level**2 * estimators[plane](from_noisy[plane], from_nudged[plane])
            for plane, level in enumerate(noise.levels)
        )

    return int(np.argmin([risk(trial) for trial in trials]))


def _best_with_blur(case: Case, candidates: Sequence[Method]) -> Choice:
    """The candidate of least estimated error, with its smoothing and a last blur chosen together.

    A blur lets a method smooth less. So each candidate is tried in ever gentler forms, each with
    its best blur, for as long as the error falls. With too few pixels, the first is taken as it is.
    """
    count = case.breadth * _BLUR_PIECE_COUNT
    pieces = Pieces.of(case.sample, case.weights, side=PIECE_SIDE, count=count, seam=_BLUR_SEAM)
    if not pieces.is_enough:
        return Choice(candidates[0])
    best_blur_after = BlurSearch(pieces, case.noise)

    def scored_forms(method: Method) -> Iterator[tuple[float, Choice]]:
        """The (risk, choice) of each of a method's forms. Each is tried only when asked for."""
        for form in method.gentler():
            blur = best_blur_after(form.trial())
            yield blur.risk, Choice(form, blur.width)

    best_forms = [first_minimum(scored_forms(method)) for method in candidates]
    _, best = min(best_forms, key=lambda risk_and_choice: risk_and_choice[0])
    return best
