"""Fits the layers of vertical stripes to a sample of a stack.

First comes a `Pattern`, which is the same in all rows and pages, and then `Curtains` for the
stripes that are left, which change down a column or between pages (see stages/stripes/layers.py).
Each is fitted as offsets and as gains, and the better kind is kept. Throughout, `zero` is the value
that stands for no light, which gains leave alone; None asks for offsets.

A column's *level* is its offset, or the logarithm of its gain. The stripes' *amplitude* is the
standard deviation of the levels, and the scene's *roughness* is the strength of its texture and
noise. A *component* is a principal component of the stripes' colour. Arrays hold *bands*, the means
of a few rows, and NaN marks hidden pixels.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Floats
from tl1cli.core.stripes import StripeLevel
from tl1cli.frozen import frozen
from tl1cli.noise.stripe_evidence import StripeEvidence
from tl1cli.noise.stripe_statistics import roughness, stripe_amplitude
from tl1cli.pixels.columns import column_medians, line_levels
from tl1cli.pixels.row_bands import BAND_ROWS, known_mean
from tl1cli.stages.stripes.gains import grows_with_light, is_smoother
from tl1cli.stages.stripes.layers import (
    Curtains,
    Layer,
    Pattern,
    StripeComponent,
    additive_scale,
    principal_components,
    separate_components,
    without_levels,
)

# A column that stands out by more than both of these is measured apart from the other stripes.
# They must separate it from Gaussian stripes and from texture, and are set by judgement.
_MIN_LINE_AMPLITUDES = 3  # standard deviations of the stripes
_MIN_LINE_ROUGHNESS = 2  # times the scene's roughness


@frozen
class StripeSample:
    """Two samples of a stack: one that crosses every column, and one that follows them far down."""

    strips: Floats
    """(channel, band, column): strips as wide as the page, one below the other, for a pattern."""
    boxes: Floats
    """(channel, box, band, column): unbroken rectangles, for the evidence and for curtains."""
    box_columns: NDArray[np.intp]
    """(box, column): the index in the page of each column of each box."""
    page_count: int
    """The pages in the whole stack."""

    def hiding(self, is_hidden: NDArray[np.bool_]) -> "StripeSample":
        """The sample with NaN in those columns of the page that are marked."""
        # Subtracting an offset of NaN hides a column, and one of 0 leaves it alone.
        nan_or_zero = np.where(is_hidden, np.nan, 0).astype(self.strips.dtype)
        return self.without(Pattern(zero=None, levels=nan_or_zero[None]))  # (1, column)

    def without(self, pattern: Pattern) -> "StripeSample":
        """The sample with a pattern removed from its strips and its boxes."""
        strip_levels = pattern.levels[:, None]  # (channel, 1, column)
        box_levels = pattern.levels[:, self.box_columns[:, None]]  # (channel, box, 1, column)
        return replace(
            self,
            strips=without_levels(self.strips, strip_levels, pattern.zero),
            boxes=without_levels(self.boxes, box_levels, pattern.zero),
        )

    def evidence(self) -> list[StripeEvidence]:
        """The evidence of stripes in the boxes, for each channel."""
        return [StripeEvidence(channel) for channel in self.boxes]


def fit_layers(
    sample: StripeSample, zero: float | None, *, is_asked_for: bool, length: float | None = None
) -> tuple[Layer, ...]:
    """The layers of the sample's stripes, in the order of their removal: a pattern, then curtains.

    Either or both may be missing. If the user asked for this direction, less evidence will do. The
    curtains' `length`, in bands, is measured unless it is given.
    """
    layers: list[Layer] = []
    evidence = sample.evidence()
    # A channel's strips are judged as a single box, (1, band, column).
    runs_end_to_end = any(StripeEvidence(plane[None]).runs_end_to_end for plane in sample.strips)
    shows_in_boxes = any(each.is_likely or (is_asked_for and each.is_possible) for each in evidence)

    # A pattern suits stripes that run through all the strips. It is also the only way to find those
    # that are too faint to show in the boxes, since it pools whole columns.
    if runs_end_to_end or not shows_in_boxes:
        is_faint = not (shows_in_boxes or is_asked_for)
        pattern = _best_pattern(sample.strips, zero, is_faint=is_faint)
        if pattern.levels.any():
            layers.append(pattern)
            sample = sample.without(pattern)
            evidence = sample.evidence()
        has_stripes_left = any(each.is_likely or each.has_thin_whole_stripes for each in evidence)
        if not has_stripes_left:
            return tuple(layers)

    if length is None:
        # The agreement measures how well distant bands show the same stripes.
        clearest_channel = max(evidence, key=lambda each: each.mean_agreement)
        length = clearest_channel.length  # in bands; infinite if the stripes outlast the boxes
    if math.isinf(length) and layers and sample.page_count == 1:
        return tuple(layers)  # in one page, whole columns that the pattern left are the scene's
    curtains = _best_curtains(sample.boxes, zero, length)
    if curtains.components:
        layers.append(curtains)
    return tuple(layers)


def trial_pattern(strips: Floats, zero: float | None, length: float) -> Pattern:
    """A pattern that shows how much the layers would take from each column of the strips.

    `strips` is (channel, band, column). The amplitude is measured on all stripes of `length` bands
    or more, curtains included. So the levels include what curtains would take from a line that runs
    from end to end. Of offsets and gains, the kind that leaves the smoother image is returned.

    It serves the search for lines of the scene, which the layers must spare (lone_lines.py).
    """
    offsets = _fit_pattern(strips, None, length=length)
    if zero is None:
        return offsets
    gains = _fit_pattern(strips, zero, length=length)
    return gains if is_smoother(_without(strips, gains), _without(strips, offsets)) else offsets


def _best_pattern(strips: Floats, zero: float | None, *, is_faint: bool) -> Pattern:
    """The pattern of (channel, band, column): offsets, unless gains clearly fit better."""
    offsets = _fit_pattern(strips, None, is_faint=is_faint)
    if zero is None:
        return offsets
    gains = _fit_pattern(strips, zero, is_faint=is_faint)
    without_gains = _without(strips, gains)
    if not is_smoother(without_gains, _without(strips, offsets)):
        return offsets
    if grows_with_light(strips, without_gains, zero, length=math.inf):
        return gains
    # The stripes are not shown to grow with the light, yet the gains left the smoother image, as in
    # a tube's sinogram. So keep that fit, but as offsets: the median that it takes from a column.
    levels = np.nan_to_num(column_medians(strips - without_gains))
    return _keeping_mean(strips, Pattern(zero=None, levels=levels))


def _fit_pattern(
    strips: Floats, zero: float | None, *, is_faint: bool = False, length: float = math.inf
) -> Pattern:
    """The pattern of offsets, or of gains if `zero` is given, in (channel, band, column).

    Its levels are the stripes that `separate` (core/stripes.py) finds in whole columns, given the
    amplitude of the stripes that are `length` bands long or more. `is_faint` says that the boxes
    showed no stripes, which caps that amplitude at the roughness.
    """
    values = additive_scale(strips, zero)
    # `separate` would take a line far stronger than the other stripes for an edge of the scene, so
    # such lines are measured and subtracted first.
    levels = np.stack([_strong_line_levels(plane) for plane in values])  # (channel, column)
    values = values - levels[:, None]
    components = principal_components(values, length)
    if is_faint:
        components = _capped_at_roughness(components)
    levels += separate_components(values, components, math.inf).mean(axis=1)  # over the bands
    return _keeping_mean(strips, Pattern(zero, levels))


def _strong_line_levels(plane: Floats) -> Floats:
    """For each column of (band, column), its level if it stands far out of the stripes, else 0."""
    above_stripes = _MIN_LINE_AMPLITUDES * stripe_amplitude(plane, math.inf)
    above_texture = _MIN_LINE_ROUGHNESS * roughness(plane)
    return line_levels(plane, threshold=max(above_stripes, above_texture))


def _capped_at_roughness(components: tuple[StripeComponent, ...]) -> tuple[StripeComponent, ...]:
    """The components with their amplitudes capped at the roughness, without those where that is 0.

    This is for stripes too faint to show in the boxes. Stripes above the roughness would have
    shown, so any more amplitude was measured on the scene.
    """
    capped = []
    for colour, (amplitude, scene_roughness) in components:
        if scene_roughness > 0:
            level = StripeLevel(min(amplitude, scene_roughness), scene_roughness)
            capped.append(StripeComponent(colour, level))
    return tuple(capped)


def _best_curtains(boxes: Floats, zero: float | None, length: float) -> Curtains:
    """The curtains of (channel, box, band, column): offsets, unless gains clearly fit better.

    They are `length` bands long. The two kinds are compared on the first box.
    """
    offsets, without_offsets = _fit_curtains(boxes, None, length)
    if zero is None:
        return offsets
    gains, without_gains = _fit_curtains(boxes, zero, length)
    if not is_smoother(without_gains, without_offsets):
        return offsets
    return gains if grows_with_light(boxes[:, 0], without_gains, zero, length) else offsets


def _fit_curtains(boxes: Floats, zero: float | None, length: float) -> tuple[Curtains, Floats]:
    """Curtains of `length` bands for (channel, box, band, column), and the first box without them.

    They are offsets, or gains if `zero` is given. Their colours and strengths come from all boxes,
    and their bias, the constant that keeps the mean, from the first. That box is returned as it is
    before the bias is applied.
    """
    components = principal_components(additive_scale(boxes, zero), length)
    unbiased = Curtains(zero, components, length=BAND_ROWS * length)  # in rows
    first_box = boxes[:, 0]
    destriped = without_levels(first_box, unbiased.levels(first_box), zero)
    bias = _change_of_mean(first_box, destriped, zero)
    return replace(unbiased, bias=tuple(bias.tolist())), destriped


def _without(strips: Floats, pattern: Pattern) -> Floats:
    """The (channel, band, column) strips with the pattern removed."""
    return without_levels(strips, pattern.levels[:, None], pattern.zero)


def _keeping_mean(strips: Floats, pattern: Pattern) -> Pattern:
    """The pattern plus a constant for each channel, so that its removal keeps the strips' mean."""
    bias = _change_of_mean(strips, _without(strips, pattern), pattern.zero)
    return replace(pattern, levels=pattern.levels + bias[:, None])


def _change_of_mean(before: Floats, after: Floats, zero: float | None) -> Floats:
    """For each channel of (channel, ...), how far the mean has risen, as an offset or a log gain.

    Removing this level from `after` restores the mean of `before`. It is 0 where it is undefined.
    """
    channels = len(before)
    mean_before = known_mean(before.reshape(channels, -1), axis=1)
    mean_after = known_mean(after.reshape(channels, -1), axis=1)
    return np.nan_to_num(additive_scale(mean_after, zero) - additive_scale(mean_before, zero))
