"""Decides whether a result is doubtful, and which flag to try instead.

There are two *doubts*: STRUCTURE, that some of the picture was removed, and NOISE_LEFT, that much
of the noise was not. Both compare the residual (input less result) with the measured noise, by the
*scores* of evidence.py. A score is a standard deviation within a square of 16x16 pixels, divided by
the one that the noise model predicts, so pure noise scores 1. *Flat* squares are those in which the
input varies least, and *busy* ones those in which it varies most. The evidence has:

    residual_score    the residual's score in the busy squares
    removed_share     the share of the noise's standard deviation that the flat squares lost
    fine_score        the input's score in the flat squares, at the highest frequencies
    coarse_score      the same at lower frequencies, where a picture is stronger than noise

A run is *blind* if the user gave neither the noise level nor the model's parameters, so that its
smoothing was chosen from the measured noise. Such a run is given more trust.

A `Plan` holds all that was chosen for a run. Its `main_part` is for the group of channels that is
judged, and its `view` turns stored pixels into those that are solved. `before` and `after` are the
same few windows of the input and of the result. A noise *level* is a standard deviation.
"""

import math
from dataclasses import replace

from tl1cli.core.lattices import DOUBTFUL_RESIDUAL_PEAK_HEIGHT
from tl1cli.engine import Image, Plan
from tl1cli.engine.destriping import ImagePage
from tl1cli.engine.view import View
from tl1cli.methods.gradient import Gradient
from tl1cli.methods.solution import Solution
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample
from tl1cli.quality.evidence import SQUARE, ResidualEvidence, gather, white_noise_of
from tl1cli.quality.specks import keeps_specks
from tl1cli.quality.windows import same_windows
from tl1cli.settings import Settings
from tl1cli.stages.lattice import SetLatticeAside, is_full_of_lattice
from tl1cli.stages.stripes.quick_test import obvious_stripe_direction

STRUCTURE = "structure"
NOISE_LEFT = "noise-left"
TRY_AUTO = "--method auto"

# The limits on the evidence. Each was put just beyond what real images reach at their best
# strength, on half of FMD and PolyU and on the small sets; benchmarks/doubts.py checks them.
# For STRUCTURE:
_MAX_RESIDUAL_SCORE = 1.02
_MAX_RESIDUAL_SCORE_IF_CORRELATED = 1.33  # such noise is known less exactly; from all the real sets
_CHANCE_SCORE = 0.7  # divided by sqrt(number of squares), this is three standard errors
_BLIND_ALLOWANCE = 1.1  # a factor on the limit, for a blind run with a strength of up to 1
# For NOISE_LEFT:
_MIN_REMOVED_SHARE = 0.7
_MIN_REMOVED_SHARE_IF_CORRELATED = 0.5
_MAX_FINE_SCORE = 2.8
_MIN_REMOVED_OF_FINE_SCORE = 0.5  # removed_share / fine_score; with more, most of the noise went
_MAX_COARSE_TO_FINE = 3  # a ratio of scores; with more, the flat squares hold texture and not noise

# The rest are set by judgement.
# Print or a code so fine that even its flattest squares are black and white.
_MAX_INK_KURTOSIS = 2.1  # Gaussian noise has 3
_MIN_INK_CONTRAST = 0.2
_MIN_INK_CLIPPED_SHARE = 0.05  # of the pixels; uniform noise has a low kurtosis, but no clipping
# White noise scores 1, but in a small image chance moves that within this range.
_MIN_WHITE_SCORE = 0.75
_MAX_WHITE_SCORE = 1.25
_MAX_JUDGED_GRAIN = 0.7  # the share that --grain puts back; with more, rounding hides the residual
# The knee is the a of the transformed-l1 (TL1) penalty, divided by the noise level. It is infinite
# if either is unknown. A piecewise-constant image gets a lower one than this.
_MIN_NATURAL_KNEE = 8


def judged(solution: Solution, page: Image, result: Image, plan: Plan) -> Solution:
    """The solution, with any doubt, suggestion or warning of stripes that one page gives rise to.

    `page` is one page of the input, and `result` is the same page of the output. Only the plan's
    main group of channels is judged.
    """
    settings = plan.settings
    part = plan.main_part
    if part.channels.start in plan.view.copied:  # --channels left them out
        return solution
    # The page as it was solved: with its padding hidden, a sensor's mosaic split into channels, and
    # stripes removed. The result needs only the same split.
    page = plan.view.applied_to(page)
    result = View(mosaic=plan.view.mosaic).applied_to(result)

    solution = _with_stripe_warning(solution, page, plan)
    if solution.doubts:  # a stored fit does not suit the image, which would explain any other doubt
        return solution
    if not _can_be_judged(page, plan):
        return solution
    before, after = same_windows(page, result, part, settings)
    if not before.spread:  # its values are all equal, so there is nothing to judge by
        return solution

    if doubt := _doubt(before, after, plan):
        return replace(solution, doubts=doubt, suggestion=advice(doubt, settings))
    if auto_would_help(plan):
        return replace(solution, suggestion=TRY_AUTO)
    return solution


def advice(doubt: str, settings: Settings) -> str | None:
    """The --strength flag to try against this doubt, or None if there is none to recommend.

        NOISE_LEFT:   1 -> 2,     0.5 -> 0.71,   below 0.5 -> 1
        STRUCTURE:    1 -> 0.5,   2 -> 1.4,      above 2 -> 1

    0.71 and 1.4 lie halfway back to 1 on a log scale. Any other strength gets no advice, so that
    following the advice never leads in a circle.
    """
    strength = settings.strength
    wants_more = doubt == NOISE_LEFT
    if strength == 1:
        return "--strength 2" if wants_more else "--strength 0.5"
    is_far_too_weak = wants_more and strength <= 0.5
    is_far_too_strong = not wants_more and strength >= 2
    if not (is_far_too_weak or is_far_too_strong):
        return None
    if strength in (0.5, 2):
        return f"--strength {math.sqrt(strength):.2g}"
    return "--strength 1"


def auto_would_help(plan: Plan) -> bool:
    """Whether the default method met a natural image, on which --method auto does better.

    The sign of such an image is that TL1's `a` was chosen far above the noise level. TL1 is then
    nearly total variation, and the method tl1-patch does better. The answer is False for volumes
    and series, and if the user gave any of the model's parameters.
    """
    choice = plan.main_part.choice
    is_default = plan.settings.method == "tl1" and not plan.settings.gives_model
    if plan.grouping.joins_pages or not (choice and is_default):
        return False
    method = choice.method
    return isinstance(method, Gradient) and _MIN_NATURAL_KNEE < method.knee < math.inf


def _with_stripe_warning(solution: Solution, page: Image, plan: Plan) -> Solution:
    """The solution, with a warning if the page has clear stripes that the run leaves in."""
    settings = plan.settings
    # A lattice that was set aside on purpose can look like stripes.
    has_lattice = any(isinstance(stage, SetLatticeAside) for stage in plan.main_part.corrections)
    if not settings.strength or settings.destripe or has_lattice:
        return solution
    direction = obvious_stripe_direction(ImagePage(page))
    if not direction:
        return solution
    warning = f"has stripes, which are left in; --destripe {direction} removes them"
    return replace(solution, warnings=(*solution.warnings, warning))


def _can_be_judged(page: Image, plan: Plan) -> bool:
    """Whether the run leaves a residual in luma (brightness), and the page holds a whole square."""
    settings = plan.settings
    smooths_luma = bool(plan.main_part.solver and settings.strength)
    shows_residual = settings.grain <= _MAX_JUDGED_GRAIN
    return smooths_luma and shows_residual and min(page.extent[1:]) >= SQUARE  # (Y, X)


def _doubt(before: Sample, after: Sample, plan: Plan) -> str | None:
    """STRUCTURE, NOISE_LEFT or None, from the same windows of an input and of its result."""
    evidence, noise = _evidence_and_noise(before, after, plan)
    if evidence is None:
        return None
    if (
        evidence.residual_score > _max_residual_score(evidence, noise, plan)
        or _took_ink_for_noise(evidence, before)
        or _removed_lattice(before, after, plan)
    ):
        return STRUCTURE
    if _was_too_weak(evidence, after, noise, plan) or _missed_noise(evidence):
        return NOISE_LEFT
    return None


def _evidence_and_noise(
    before: Sample, after: Sample, plan: Plan
) -> tuple[ResidualEvidence | None, NoiseModel]:
    """The evidence, and the noise model against which it was gathered.

    Measuring the noise costs more than a small solve. So a run that had no need to measure it is
    first compared with a quick estimate of white noise. That is accepted if all the scores are then
    near 1. The evidence is None if the windows show too little noise to judge by.
    """
    may_assume_white = not plan.main_part.noise and plan.settings.noise in ("auto", "white")
    white = white_noise_of(before) if may_assume_white else None
    if white:
        evidence = gather(before, after, white)
        if evidence and _removed_white_noise(evidence):
            return evidence, white
    noise = _noise_to_judge_by(before, plan)
    return gather(before, after, noise), noise


def _removed_white_noise(evidence: ResidualEvidence) -> bool:
    """Whether the flat squares held white noise, and all squares lost about that much noise.

    The evidence must have been gathered against white noise. All four scores are then near 1.
    """
    of_flat_squares = (evidence.fine_score, evidence.coarse_score, evidence.removed_share)
    flat_ones_fit = all(_MIN_WHITE_SCORE < score < _MAX_WHITE_SCORE for score in of_flat_squares)
    busy_ones_fit = _MIN_WHITE_SCORE < evidence.residual_score < _MAX_RESIDUAL_SCORE
    return flat_ones_fit and busy_ones_fit


def _noise_to_judge_by(before: Sample, plan: Plan) -> NoiseModel:
    """A measured model of the noise on this page. A level that the user gave is not trusted.

    It is the run's own model, if the run measured one and did not solve a series (many pages of one
    scene, together). Otherwise it is measured here, on the page alone.
    """
    of_run = plan.main_part.noise
    measured_by_run = None if _is_level_given(plan) else of_run
    if measured_by_run and not plan.grouping.is_series:
        return measured_by_run
    # A run on a series may find Rician noise by itself, and remove the bias that such noise adds.
    # Unless the model here is Rician too, that change would count as lost structure.
    removed_floor = of_run is not None and of_run.kind == "rician"
    of_page = measure_noise(before, "rician" if removed_floor else plan.settings.noise)
    if measured_by_run and of_page.sigma:  # a series can show more noise than one page does
        return of_page.scaled_to(max(of_page.sigma, measured_by_run.sigma))
    return of_page


def _is_level_given(plan: Plan) -> bool:
    """Whether the run took its noise level from --sigma or --sigma-map."""
    noise = plan.main_part.noise
    has_sigma_map = noise is not None and noise.guide == "sigma map"
    return plan.settings.sigma is not None or has_sigma_map


def _is_blind(plan: Plan) -> bool:
    """Whether both the noise level and the model's parameters were left to the run."""
    return not (plan.settings.gives_model or _is_level_given(plan))


def _max_residual_score(evidence: ResidualEvidence, noise: NoiseModel, plan: Plan) -> float:
    """The highest score that noise alone explains, allowing for chance in this many squares."""
    limit = _MAX_RESIDUAL_SCORE_IF_CORRELATED if noise.is_correlated else _MAX_RESIDUAL_SCORE
    limit += _CHANCE_SCORE / math.sqrt(evidence.square_count)
    if _is_blind(plan) and plan.settings.strength <= 1:
        limit *= _BLIND_ALLOWANCE
    return limit


def _took_ink_for_noise(evidence: ResidualEvidence, before: Sample) -> bool:
    """Whether even the input's flattest squares are fine black-and-white print, as in a QR code.

    The noise estimate then measures the print itself, so the scores cannot show that it was lost.
    Such squares have two tones far apart, and some of the pixels are clipped to black or white.
    """
    # `contrast` is a flat square's standard deviation over the pixels' range, and `clipped` is the
    # share of each pixel's channels that are clipped.
    is_two_toned = evidence.kurtosis < _MAX_INK_KURTOSIS and evidence.contrast > _MIN_INK_CONTRAST
    return bool(is_two_toned and before.clipped.mean() > _MIN_INK_CLIPPED_SHARE)


def _removed_lattice(before: Sample, after: Sample, plan: Plan) -> bool:
    """Whether the residual has the sharp spectral peaks of a periodic pattern, such as a crystal.

    A faint one adds too little variance to raise the scores.
    """
    if not plan.main_part.may_hold_lattice:  # the run sought one in the input, and found none
        return False
    residual = Sample(before.channels - after.channels)
    # Most areas must have a peak above this height: its power over that of nearby frequencies.
    return is_full_of_lattice(residual, DOUBTFUL_RESIDUAL_PEAK_HEIGHT)


def _was_too_weak(evidence: ResidualEvidence, after: Sample, noise: NoiseModel, plan: Plan) -> bool:
    """Whether the run removed too little of the measured noise from flat areas, or left specks."""
    # A blind run at a strength of 1 or more is trusted. If it removed little, it has met fine
    # texture, which more smoothing would harm.
    if _is_blind(plan) and plan.settings.strength >= 1:
        return False
    min_share = _MIN_REMOVED_SHARE_IF_CORRELATED if noise.is_correlated else _MIN_REMOVED_SHARE
    return evidence.removed_share < min_share or keeps_specks(after, noise)


def _missed_noise(evidence: ResidualEvidence) -> bool:
    """Whether even the flat squares hold far more noise than the model says, and kept most of it.

    This catches a noise estimate that is too low, against which the run itself looks right.
    """
    exceeds_model = evidence.fine_score > _MAX_FINE_SCORE
    was_kept = evidence.removed_share < _MIN_REMOVED_OF_FINE_SCORE * evidence.fine_score
    is_noise = evidence.coarse_score < _MAX_COARSE_TO_FINE * evidence.fine_score
    return exceeds_model and was_kept and is_noise
