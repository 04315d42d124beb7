"""Whether a result is doubtful, and which flag to try. benchmarks/doubts.py checks the limits."""

import math
from dataclasses import replace
from itertools import product

from tl1cli.core.lattices import TO_BE_DOUBTED
from tl1cli.core.sampling import centred_spans
from tl1cli.engine import Image, Plan
from tl1cli.engine.destriping import StripedPage
from tl1cli.engine.parts import Part
from tl1cli.engine.sampler import Window, blocks_of
from tl1cli.engine.view import View
from tl1cli.methods.gradient import Gradient
from tl1cli.methods.solution import Solution
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.sample import Sample
from tl1cli.quality.evidence import SQUARE, Evidence, gather, white_noise_of
from tl1cli.quality.specks import keeps_specks
from tl1cli.settings import Settings
from tl1cli.stages.finishing import PutBack
from tl1cli.stages.interpolation import Interpolation
from tl1cli.stages.lattice import SetLatticeAside, is_full_of_lattice
from tl1cli.stages.repeats import Repeats
from tl1cli.stages.stripe_glance import plain_stripes

STRUCTURE = "structure"
NOISE_LEFT = "noise-left"
AUTO = "--method auto"

_WINDOWS = 4  # along each axis; this bounds the cost
_WINDOW_SIDE = 64
# The limits on the `Evidence`, each just beyond what real images reach at their best strength.
_MOST_EXCESS = 1.02
_MOST_EXCESS_IF_CORRELATED = 1.33  # such noise is known far less exactly
_CHANCE_EXCESS = 0.7  # over the root of the number of squares, this is three standard errors
_TRUST_IN_AUTOMATIC = 1.1  # times that limit, for a strength that was chosen for this very noise
_LEAST_REMOVED = 0.7
_LEAST_REMOVED_IF_CORRELATED = 0.5
_PLAINLY_WHITE = (0.75, 1.25)  # scores that are 1 for white noise, and scatter in a small image
_INK_KURTOSIS = 2.1
_INK_CONTRAST = 0.2
_INK_SHARE = 0.05  # of the pixels, at pure black or white
_MOST_GRAIN = 2.8
_MOST_TEXTURE = 3  # over the grain
_MOST_PUT_BACK = 0.7  # by --grain; with more, rounding hides what the method removed
_NATURAL_KNEE = 8  # in noise levels; beyond it TL1 has found no piecewise-constant image


def judged(solution: Solution, page: Image, result: Image, plan: Plan) -> Solution:
    """The solution with any doubts about one of its pages, in its main group of channels."""
    settings = plan.settings
    part = plan.main_part
    if part.channels.start in plan.view.copied:
        return solution
    page = plan.view.of(page)
    result = View(mosaic=plan.view.mosaic).of(result)
    has_lattice = any(isinstance(stage, SetLatticeAside) for stage in part.corrections)
    seeks_stripes = settings.strength and not (settings.destripe or has_lattice)
    if seeks_stripes and (way := plain_stripes(StripedPage(page))):
        warning = f"has stripes, which are left in; --destripe {way} removes them"
        solution = replace(solution, warnings=(*solution.warnings, warning))
    is_doubted = bool(solution.doubts)  # by a fit, whose reason would explain any other doubt
    smooths_luma = part.solver and settings.strength and settings.grain <= _MOST_PUT_BACK
    if is_doubted or not smooths_luma or min(page.extent[1:]) < SQUARE:
        return solution
    before, after = _same_windows(page, result, part, settings)
    if not before.spread:  # a blank page shows nothing to judge by
        return solution
    found, noise = _evidence(before, after, plan)
    if found and (doubt := _doubt(found, before, after, noise, plan)):
        return replace(solution, doubts=doubt, suggestion=advice(doubt, settings))
    return replace(solution, suggestion=AUTO) if auto_would_help(plan) else solution


def advice(doubt: str, settings: Settings) -> str | None:
    """Bisects the strength, and then stops, so that following it never leads in a circle.

    From far off it goes to 1, from there to 2 or 0.5, and from those halfway back.
    """
    strength = settings.strength
    wants_more = doubt == NOISE_LEFT
    if strength == 1:
        return "--strength 2" if wants_more else "--strength 0.5"
    went_too_far = strength <= 1 / 2 if wants_more else strength >= 2
    if not went_too_far:
        return None
    if strength in (1 / 2, 2):
        return f"--strength {math.sqrt(strength):.2g}"
    return "--strength 1"


def auto_would_help(plan: Plan) -> bool:
    """On natural images, where TL1 is total variation, tl1-patch is ahead."""
    choice = plan.main_part.choice
    is_default = plan.settings.method == "tl1" and not plan.settings.gives_model
    if plan.grouping.joins_pages or not (choice and is_default):
        return False
    return isinstance(choice.method, Gradient) and _NATURAL_KNEE < choice.method.knee < math.inf


def _is_level_given(plan: Plan) -> bool:
    noise = plan.main_part.noise
    return plan.settings.sigma is not None or bool(noise and noise.guide == "sigma map")


def _evidence(before: Sample, after: Sample, plan: Plan) -> tuple[Evidence | None, NoiseModel]:
    """With the noise that it was held against. Measuring that costs more than a small solve, so a
    run that has not is first held against white noise.
    """
    is_open = not plan.main_part.noise and plan.settings.noise in ("auto", "white")
    if is_open and (white := white_noise_of(before)):
        found = gather(before, after, white)
        if found and _removed_white_noise(found):
            return found, white
    noise = _noise_to_judge_by(before, plan)
    return gather(before, after, noise), noise


def _removed_white_noise(found: Evidence) -> bool:
    """Whether the flat squares held white noise, and that much went from flat and busy ones."""
    least, most = _PLAINLY_WHITE
    scores = (found.grain, found.texture, found.removed_share)
    return all(least < score < most for score in scores) and least < found.excess < _MOST_EXCESS


def _noise_to_judge_by(before: Sample, plan: Plan) -> NoiseModel:
    """The run's own model, if that was measured and describes a page. Otherwise a new one."""
    part = plan.main_part
    is_measured = not _is_level_given(plan)
    if part.noise and is_measured and not plan.grouping.is_series:
        return part.noise
    noise = measure_noise(before, plan.settings.noise)
    if part.noise and is_measured and noise.sigma:  # a series finds noise that one page hides
        return noise.scaled_to(max(noise.sigma, part.noise.sigma))
    return noise


def _doubt(
    found: Evidence, before: Sample, after: Sample, noise: NoiseModel, plan: Plan
) -> str | None:
    settings = plan.settings
    is_blind = not (settings.gives_model or _is_level_given(plan))

    most_excess = _MOST_EXCESS_IF_CORRELATED if noise.is_correlated else _MOST_EXCESS
    most_excess += _CHANCE_EXCESS / math.sqrt(found.squares)
    if is_blind and settings.strength <= 1:
        most_excess *= _TRUST_IN_AUTOMATIC
    is_two_toned = found.kurtosis < _INK_KURTOSIS and found.contrast > _INK_CONTRAST
    is_ink_on_paper = is_two_toned and before.clipped.mean() > _INK_SHARE
    if found.excess > most_excess or is_ink_on_paper:
        return STRUCTURE
    residual = Sample(before.channels - after.channels)
    if plan.main_part.may_hold_lattice and is_full_of_lattice(residual, TO_BE_DOUBTED):
        return STRUCTURE

    # A blind run at full strength that removed little has met fine texture, which more would harm.
    may_be_weak = not is_blind or settings.strength < 1
    least_removed = _LEAST_REMOVED_IF_CORRELATED if noise.is_correlated else _LEAST_REMOVED
    if may_be_weak and (found.removed_share < least_removed or keeps_specks(after, noise)):
        return NOISE_LEFT
    return NOISE_LEFT if _missed_noise(found) else None


def _missed_noise(found: Evidence) -> bool:
    """Whether even the flat squares hold far more noise than the model says, and kept it."""
    is_grainy = found.grain > max(_MOST_GRAIN, 2 * found.removed_share)
    return is_grainy and found.texture < _MOST_TEXTURE * found.grain


def _same_windows(
    page: Image, result: Image, part: Part, settings: Settings
) -> tuple[Sample, Sample]:
    """Samples of the page and of its result. Both are corrected, as the method saw them."""
    given = []
    solved = []
    for rows, columns in product(*map(_bands, page.extent[1:])):
        box = (slice(0, 1), rows, columns)
        given.append(window := Window.read(page, box))
        solved.append(
            window._replace(pixels=window.pixels._replace(values=result.read(box).values))
        )
    # The middle window sets the units of all. It must be the input's, since a result may be floats.
    blocks = blocks_of([*solved, *given], part.channels, settings, fitted=part.units)
    after = blocks[: len(solved)]
    before = blocks[len(solved) :]
    if settings.grain:
        undo = PutBack(settings.grain).undone
        pairs = zip(after, before, strict=True)
        after = [replace(new, channels=undo(new.channels, old)) for new, old in pairs]
    for stage in part.corrections:
        corrected = [stage.forward(block) for block in before]
        for index, (old, new) in enumerate(zip(before, corrected, strict=True)):
            channels = after[index].channels
            if isinstance(stage, Repeats | Interpolation):
                channels = stage.reduced(channels, old)
            elif isinstance(stage, SetLatticeAside):
                channels = channels - (old.channels - new.channels)
            after[index] = replace(after[index], channels=channels)
        before = corrected
    if page.is_complex:  # the real part will do
        before, after = ([block.plane(0) for block in each] for each in (before, after))
    return Sample.of(before), Sample.of(after)


def _bands(length: int) -> list[slice]:
    """Evenly spread, and each a whole number of squares wide. One takes in a short side."""
    count = _WINDOWS if length > _WINDOWS * _WINDOW_SIDE else 1
    side = min(length, _WINDOWS * _WINDOW_SIDE) // count // SQUARE * SQUARE
    return centred_spans(length, side, count)
