"""The layers that vertical stripes are made of, and their fit to a sample.

A `Pattern` is the same in every row of every page, so it is solved for once. `Curtains` are
whatever changes down a page or between pages, and are solved for in each box.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.penalties import Floats
from tl1cli.core.stripes import StripeLevel, separate
from tl1cli.frozen import frozen
from tl1cli.noise import striping
from tl1cli.noise.striping import BAND, Evidence, banded, known_mean, roughness
from tl1cli.pixels import columns

_LINE_AMPLITUDES, _LINE_ROUGHNESS = 3, 2  # a line stands out by more than both
_NEGLIGIBLE = 0.03  # of the scene's roughness, or of the strongest component
_LENGTHS_OF_CONTEXT = 2
_CLEAR_GAINS = 3  # standard errors, which offsets reach by chance about once in a thousand


@frozen
class Sample:
    """Parts of a stack, with their rows averaged into bands."""

    rows: Floats
    """(channel, band, column): as wide as the page, in the order of the pages."""
    boxes: Floats
    """(channel, box, band, column): each in one piece."""
    places: NDArray[np.intp]
    """(box, column): where the boxes' columns lie in the page."""
    pages: int

    def hiding(self, is_hidden: NDArray[np.bool_]) -> "Sample":
        blanks = np.where(is_hidden, np.nan, 0).astype(self.rows.dtype)
        return self.without(Pattern(None, blanks[None]))

    def without(self, pattern: "Pattern") -> "Sample":
        rows = _less(self.rows, pattern.levels[:, None], pattern.zero)
        boxes = _less(self.boxes, pattern.levels[:, self.places[:, None]], pattern.zero)
        return replace(self, rows=rows, boxes=boxes)


@frozen(eq=False)
class Pattern:
    zero: float | None
    """The value that multiplying stripes leave alone; None if they add."""
    levels: Floats
    """(channel, column): offsets, or the logarithms of gains."""

    def __str__(self) -> str:
        return f"a pattern of {_kind(self.zero)}"

    def remove(self, image: Floats, origin: tuple[int, int], hidden: NDArray[np.bool_]) -> Floats:
        return _less(image, self.levels[:, None, origin[1] : origin[1] + image.shape[2]], self.zero)


class Component(NamedTuple):
    """A principal component of the stripes' colour. Stripes that are grey thus stay grey, and
    those of one channel stay in it."""

    colour: tuple[float, ...]
    level: StripeLevel


@frozen
class Curtains:
    zero: float | None
    components: tuple[Component, ...]
    length: float
    """In pixels; infinite for whole columns that differ from page to page."""
    bias: tuple[float, ...] | float = 0.0
    """For each channel, what keeps its mean."""

    def __str__(self) -> str:
        extent = "for each page" if math.isinf(self.length) else f"{self.length:.0f} long"
        return f"{_kind(self.zero)} {extent}"

    @property
    def reach(self) -> float:
        """The rows of context that a box needs."""
        if math.isinf(self.length):
            return math.inf
        return BAND * math.ceil(_LENGTHS_OF_CONTEXT * self.length / BAND)

    def remove(self, image: Floats, origin: tuple[int, int], hidden: NDArray[np.bool_]) -> Floats:
        above = origin[0] % BAND  # bands are counted from the top of the page, not of the box
        seen = np.where(hidden, np.nan, image)
        seen = np.pad(seen, ((0, 0), (above, 0), (0, 0)), constant_values=np.nan)
        levels = self.levels(banded(seen))
        last = levels.shape[1] - 1
        place = np.clip((np.arange(above, seen.shape[1]) - (BAND - 1) / 2) / BAND, 0, last)
        upper = place.astype(np.intp)
        steps = np.diff(levels, axis=1, append=levels[:, -1:])
        share = (place - upper).astype(image.dtype)[:, None]
        return _less(image, levels[:, upper] + share * steps[:, upper], self.zero)

    def levels(self, bands: Floats) -> Floats:
        found = _separated(_additive(bands, self.zero), self.components, self.length / BAND)
        return found + np.array(self.bias, found.dtype).reshape(-1, 1, 1)


Layer = Pattern | Curtains


class _Fitted(NamedTuple):
    """A layer, and the part of the sample that it was fitted to, with and without it."""

    layer: Layer
    before: Floats
    after: Floats
    length: float = math.inf
    """Of its stripes, in bands."""


def fit_layers(
    sample: Sample, zero: float | None, *, is_asked_for: bool, length: float | None = None
) -> tuple[Layer, ...]:
    """`zero` is None for stripes that cannot multiply. If the user asked for this direction,
    less evidence will do. The curtains' `length`, in bands, is measured unless given."""
    layers: list[Layer] = []
    is_shared = any(Evidence(rows[None]).runs_through for rows in sample.rows)
    evidence = [Evidence(boxes) for boxes in sample.boxes]
    is_seen = any(each.likely or (is_asked_for and each.possible) for each in evidence)
    if is_shared or not is_seen:
        is_faint = not (is_seen or is_asked_for)
        pattern = _better(lambda zero: _fit_pattern(sample.rows, zero, is_faint), zero)
        if isinstance(pattern, Pattern) and pattern.levels.any():
            layers.append(pattern)
            sample = sample.without(pattern)
        evidence = [Evidence(boxes) for boxes in sample.boxes]
        if not any(each.likely or each.faint for each in evidence):
            return tuple(layers)
    length = length or max(evidence, key=lambda each: each.strength).length
    if math.isinf(length) and layers and sample.pages == 1:
        return tuple(layers)  # what the pattern left of whole columns belongs to the scene
    curtains = _better(lambda zero: _fit_curtains(sample.boxes, length, zero), zero)
    if isinstance(curtains, Curtains) and curtains.components:
        layers.append(curtains)
    return tuple(layers)


def trial_pattern(rows: Floats, zero: float | None, length: float) -> tuple[Floats, Floats]:
    """The `rows` on the scale where their stripes are most even, and the levels of a pattern there.

    The pattern is as strong as all stripes of `length` bands or more, so its (channel, column)
    levels also hold what curtains would take from a whole line.
    """
    fitted = _fit_pattern(rows, None, is_faint=False, length=length)
    if zero is not None:
        multiplying = _fit_pattern(rows, zero, is_faint=False, length=length)
        if _calming(fitted.after, multiplying.after).sum() > 0:
            fitted = multiplying
    assert isinstance(fitted.layer, Pattern)
    return _additive(rows, fitted.layer.zero), fitted.layer.levels


def _better(fit: Callable[[float | None], _Fitted], zero: float | None) -> Layer:
    """Stripes that add, unless those that multiply leave a calmer scene because they multiply.

    On an even sky both kinds fit, and a wrong gain would change every star by its own share.
    """
    adding = fit(None)
    if zero is None:
        return adding.layer
    multiplying = fit(zero)
    if _calming(adding.after, multiplying.after).sum() <= 0:
        return adding.layer
    if _grows_with_light(multiplying, zero):
        return multiplying.layer
    if isinstance(multiplying.layer, Pattern):
        return _as_offsets(multiplying)  # still the better estimate, as in a tube's sinogram
    return adding.layer


def _as_offsets(gains: _Fitted) -> Pattern:
    """The offsets that equal a pattern of gains at each column's median brightness."""
    levels = np.nan_to_num(columns.profile(gains.before - gains.after))
    levels += _bias(gains.before, gains.before - levels[:, None], None)[:, None]
    return Pattern(None, levels)


def _grows_with_light(gains: _Fitted, zero: float) -> bool:
    """Whether the gains do clearly better than offsets that equal them at the median brightness
    of each stripe. Two separate fits would also differ in how well each was estimated."""
    from scipy import ndimage

    light = np.where(gains.after > zero, gains.after - zero, np.nan)
    typical = columns.profile(light)[:, None]
    if gains.length < light.shape[1]:
        known = np.nan_to_num(np.where(np.isnan(light), typical, light))
        typical = ndimage.median_filter(known, (1, round(gains.length) | 1, 1), mode="nearest")
    offsets = (gains.before - gains.after) * typical / light
    calming = _calming(gains.before - offsets, gains.after)
    standard_error = calming.std() * math.sqrt(calming.size)
    return bool(calming.sum() > _CLEAR_GAINS * standard_error)


def _calming(old: Floats, new: Floats) -> Floats:
    """For each column, how much less curvature `new` has than `old`. Edges weigh little."""
    old_curvature = np.abs(np.diff(old, 2))
    new_curvature = np.abs(np.diff(new, 2))
    unit = striping.known_median(old_curvature)
    if not unit:
        return np.zeros(1)
    calming = np.log1p(old_curvature / unit) - np.log1p(new_curvature / unit)
    return np.asarray(np.nansum(calming, axis=(0, 1), dtype=np.float64))


def _fit_pattern(
    rows: Floats, zero: float | None, is_faint: bool, length: float = math.inf
) -> _Fitted:
    values = _additive(rows, zero)
    # The model takes what is far stronger than the other stripes for an edge, so lines go first.
    variances = [striping.covariance(plane[None], math.inf).item() for plane in values]
    amplitudes = np.sqrt(np.maximum(variances, 0))
    levels = np.stack(
        [
            columns.lines(
                plane, max(_LINE_AMPLITUDES * amplitude, _LINE_ROUGHNESS * roughness(plane))
            )
            for plane, amplitude in zip(values, amplitudes.tolist(), strict=True)
        ]
    )
    values = values - levels[:, None]
    components = _components(values, length)
    if is_faint:  # stripes above the roughness would have been seen, so the rest is scene
        components = tuple(
            Component(colour, level._replace(amplitude=min(level)))
            for colour, level in components
            if level.roughness
        )
    levels += _separated(values, components, math.inf).mean(1)
    levels += _bias(rows, _less(rows, levels[:, None], zero), zero)[:, None]
    return _Fitted(Pattern(zero, levels), rows, _less(rows, levels[:, None], zero))


def _fit_curtains(boxes: Floats, length: float, zero: float | None) -> _Fitted:
    curtains = Curtains(zero, _components(_additive(boxes, zero), length), BAND * length)
    box = boxes[:, 0]
    result = _less(box, curtains.levels(box), zero)
    bias = tuple(_bias(box, result, zero).tolist())
    return _Fitted(replace(curtains, bias=bias), box, result, length)


def _components(values: Floats, length: float) -> tuple[Component, ...]:
    # A component is hidden wherever one of its channels is, so a mostly clipped one goes alone.
    known = np.isfinite(values).reshape(len(values), -1).sum(1)
    is_joined = 2 * known >= known.max()
    found = []
    for group in np.flatnonzero(is_joined), *np.flatnonzero(~is_joined)[:, None]:
        variances, vectors = np.linalg.eigh(striping.covariance(values[group], length))
        amplitudes = np.sqrt(variances.clip(0)).tolist()
        colours = (vectors.T @ np.eye(len(values))[group]).tolist()
        for amplitude, colour in zip(amplitudes, colours, strict=True):
            rough = roughness(_along(colour, values))
            if amplitude > _NEGLIGIBLE * max(rough, *amplitudes):
                found.append(Component(tuple(colour), StripeLevel(amplitude, rough)))
    return tuple(found)


def _separated(values: Floats, components: tuple[Component, ...], length: float) -> Floats:
    stripes = np.zeros(values.shape, values.dtype)
    for colour, level in components:
        plane = separate(_along(colour, values), level, length)
        stripes += np.multiply.outer(np.array(colour, plane.dtype), plane)
    return stripes


def _along(colour: Sequence[float], values: Floats) -> Floats:
    used = np.flatnonzero(colour)
    return np.tensordot(np.array(colour, values.dtype)[used], values[used], 1)


def _kind(zero: float | None) -> str:
    return "offsets" if zero is None else "gains"


def _additive(values: Floats, zero: float | None) -> Floats:
    """On a scale where the stripes add."""
    return values if zero is None else np.log(np.where(values > zero, values - zero, np.nan))


def _less(values: Floats, levels: Floats, zero: float | None) -> Floats:
    return values - levels if zero is None else zero + (values - zero) * np.exp(-levels)


def _bias(before: Floats, after: Floats, zero: float | None) -> Floats:
    """The level for each channel whose removal would give `after` the mean of `before`."""
    old, new = (known_mean(each.reshape(len(each), -1), axis=1) for each in (before, after))
    return np.nan_to_num(_additive(new, zero) - _additive(old, zero))
