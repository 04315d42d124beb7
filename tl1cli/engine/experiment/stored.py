"""A `Fit` as the tables of a parameter file of version 2, and back.

Users keep these files, so a key keeps its name and its meaning.
docs/reference/parameter-files.md lists the keys.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from tl1cli.engine.choice import Choice
from tl1cli.engine.experiment.fit import Fit, Fitted
from tl1cli.engine.experiment.likeness import NoiseComparison, PixelLayout
from tl1cli.engine.experiment.stored_noise import noise_from, noise_table
from tl1cli.engine.parts import Treatment
from tl1cli.methods import MAX_COUPLING, Link, Method, named_by
from tl1cli.methods.gradient import Gradient
from tl1cli.methods.lowrank import LowRank
from tl1cli.methods.patch import Patch
from tl1cli.noise.impulses import Salt
from tl1cli.noise.model import NoiseModel
from tl1cli.pixels.grouping import SERIES, Grouping
from tl1cli.pixels.no_data import NoData
from tl1cli.settings import Settings
from tl1cli.stages import Stage
from tl1cli.stages.despeckle import Despeckle
from tl1cli.stages.finishing import MAX_BLUR_WIDTH
from tl1cli.stages.interpolation import UndoSmoothEnlargement
from tl1cli.stages.lattice import SetLatticeAside
from tl1cli.stages.repeats import DropRepeatedLines
from tl1cli.tables import (
    Rule,
    Table,
    list_of,
    non_negative,
    number,
    one_of,
    positive,
    switch,
    text,
    unbounded,
    whole,
)

Values = dict[str, Any]

_GROUPINGS = {each.value: each for each in Grouping if each in SERIES}
_GROUPINGS |= {"page": Grouping.PAGE, "volume": Grouping.VOLUME}
_HALVED = "luma and halved chroma"
_AXES = {"rows": -2, "columns": -1}
# Bounds far beyond what a fit gives. They keep a damaged number from costing hours or gigabytes.
_MOST_CHANNELS = 1 << 20
_MOST_STEPS = 1000  # unless the fit was given a higher cap
_LARGEST_ENLARGEMENT = 16
_LONGEST_MOSAIC_PERIOD = 16
_MOST_SLACK = 100


def tables_of(fit: Fit) -> Values:
    """All of it but the settings."""
    images = {
        "channels": fit.layout.channels,
        "channel_names": list(fit.layout.channel_names),
        "full_scale": fit.layout.full_scale,
        "slope": float(fit.rescale[0]),
        "intercept": float(fit.rescale[1]),
        "solved_as": fit.grouping.value,
        "fills": list(map(_fill_table, fit.fills)),
    }
    return {"images": images, "channel": list(map(_channel_table, fit.channels))}


def fit_from(document: Table, settings: Settings) -> Fit:
    """The inverse of `tables_of`. Raises UsageError for anything that a fit would not give."""
    with document.table("images") as images:
        count = images.read("channels", whole(1, _MOST_CHANNELS))
        names = images.read("channel_names", list_of(text, (0, count)))
        layout = PixelLayout(count, names, images.read("full_scale", positive))
        rescale = images.read("slope", number()), images.read("intercept", number())
        if not rescale[0]:
            raise images.fault("slope", "must not be 0")
        grouping = _GROUPINGS[images.read("solved_as", one_of(*_GROUPINGS))]
        fills = images.tables("fills", lambda table: _fill_from(table, count))
    channels = document.tables(
        "channel", lambda each: _channel_from(each, settings, grouping, count)
    )

    sites = [each.numbers for each in channels]
    expected: list[range] = []
    for each in channels:  # a mosaic has a table for each of its sites
        start = expected[-1].stop if expected else 0
        if each.numbers.start == start:
            expected += [each.numbers] * each.mosaic_period**2
    if sites != expected or not sites or sites[-1].stop != count:
        raise document.fault(
            "channel", f"must have a table for each of {count} channel(s), in order"
        )
    return Fit(settings, layout, rescale, grouping, tuple(fills), tuple(channels))


def _numbers(count: int) -> Rule[range]:
    def rule(value: Any) -> range:
        numbers = list_of(whole(0, count - 1))(value)
        if not numbers or numbers != tuple(range(numbers[0], numbers[0] + len(numbers))):
            raise ValueError("a list of channels in a row")
        return range(numbers[0], numbers[-1] + 1)

    return rule


def _fill_table(fill: NoData) -> Values:
    return {
        "channels": list(range(fill.channels.start, fill.channels.stop)),
        "value": np.ravel(fill.value).tolist(),
        "in_patches": bool(fill.in_patches),
        "spares_lines": fill.spares_lines,
    }


def _fill_from(table: Table, count: int) -> NoData:
    channels = table.read("channels", _numbers(count))
    values = table.read("value", list_of(unbounded, (1, len(channels))))
    return NoData(
        values[0] if len(values) == 1 else np.array(values),
        slice(channels.start, channels.stop),
        table.read("in_patches", switch),
        table.read("spares_lines", switch),
    )


def _channel_table(fitted: Fitted) -> Values:
    treatment = fitted.treatment
    assert treatment.noise
    return {
        "numbers": list(fitted.numbers),
        "solved_together": _HALVED if treatment.choice.halves_chroma else fitted.width,
        "mosaic_period": fitted.mosaic_period,
        **_method_table(treatment.choice.method),
        "last_blur": float(treatment.choice.blur),
        "seeks_lattices": treatment.shows_lattice,
        "corrections": list(map(_correction_table, treatment.corrections)),
        "usual_value": fitted.typical,
        "usual_excess": fitted.usual.excess,
        "usual_coarseness": fitted.usual.coarseness,
        "usual_largest": fitted.usual.largest,
        "noise": noise_table(treatment.noise),
    }


def _channel_from(table: Table, settings: Settings, grouping: Grouping, count: int) -> Fitted:
    numbers = table.read("numbers", _numbers(count))
    # Alone; or as a real and an imaginary part; or as red, green and blue.
    ways = one_of(1, 2) if grouping.is_series else one_of(1, 3, _HALVED)
    together: Any = table.read("solved_together", ways)
    halves_chroma = together == _HALVED
    width = 3 if halves_chroma else together
    period = table.read("mosaic_period", whole(1, _LONGEST_MOSAIC_PERIOD))
    with table.table("noise") as values:
        noise = noise_from(values, 1 if grouping.is_series else width, grouping)
    method = _method_from(table, settings, grouping, noise)
    treatment = Treatment(
        tuple(table.tables("corrections", lambda each: _correction_from(each, width))),
        Choice(method, table.read("last_blur", number(0, MAX_BLUR_WIDTH)), halves_chroma),
        noise,
        table.read("seeks_lattices", switch),
    )
    usual = NoiseComparison(
        table.read("usual_excess", number(0, math.inf)),
        table.read("usual_coarseness", positive),
        table.read("usual_largest", non_negative),
    )
    return Fitted(numbers, width, period, treatment, usual, table.read("usual_value", number()))


def _method_table(method: Method) -> Values:
    values: Values = {"method": method.settings.method}
    if isinstance(method, LowRank):
        return values | {"is_one_scene": method.is_one_scene}
    if method.link:
        values["coupling"] = float(method.link.coupling)
    if isinstance(method, Patch):
        form = {"form": method.form} if method.link else {}
        return values | form | {"is_textured": bool(method.is_textured)}
    assert isinstance(method, Gradient)
    planes = [
        plane.model | {"steps": method.steps[index]} if plane else {}
        for index, plane in enumerate(method.planes)
    ]
    return values | {"planes": planes, "slack": float(method.volume_tolerance_factor)}


def _method_from(table: Table, settings: Settings, grouping: Grouping, noise: NoiseModel) -> Method:
    named = {own.method: (kind, own) for kind, own in named_by(settings, grouping)}
    if not named:
        raise table.fault("method", f"cannot be {settings.method} for a {grouping.value}")
    kind, own = named[table.read("method", one_of(*named))]
    if kind is LowRank:
        axes = 4 if grouping is Grouping.SERIES_OF_STACKS else 3
        return LowRank(own, noise, Link(1), axes, table.read("is_one_scene", switch), is_fixed=True)
    link = None
    if grouping is Grouping.VOLUME:
        link = Link(table.read("coupling", number(0, MAX_COUPLING)))
    if kind is Patch:
        if link:
            link = link._replace(form=table.read("form", one_of("flat", "moving", "cubes")))
        return Patch(own, noise, link, table.read("is_textured", switch))

    found = table.tables("planes", lambda each: _plane_from(each, own))
    if len(found) != len(noise.levels):
        raise table.fault("planes", f"must have {len(noise.levels)} item(s)")
    planes, steps = zip(*found, strict=True)
    is_given = Gradient.as_given(own, len(planes), link) is not None
    if is_given and not all(planes):
        raise table.fault("planes", "must hold the model that was given")
    slack = table.read("slack", number(1, _MOST_SLACK))
    return Gradient(own, None if is_given else noise, link, planes, steps, slack, is_fixed=True)


def _plane_from(table: Table, settings: Settings) -> tuple[Settings | None, int]:
    """A plane's complete settings and its steps. An empty table says that it has no noise."""
    if not table:
        return None, 0
    rules = {"alpha": number(0, 1), "curvature": non_negative}
    model: Values = {name: table.read(name, rules.get(name, positive)) for name in settings.model}
    steps = table.read("steps", whole(1, settings.max_outer or _MOST_STEPS))
    return replace(settings, **model), steps


def _correction_table(stage: Stage) -> Values:
    if isinstance(stage, DropRepeatedLines):
        axes = [name for name, axis in _AXES.items() if axis in stage.axes]
        return {"kind": "repeated pixels", "repeated": axes, "longest": stage.longest}
    if isinstance(stage, UndoSmoothEnlargement):
        return {"kind": "interpolated pixels", "step": stage.step}
    if isinstance(stage, SetLatticeAside):
        return {"kind": "lattice"}
    assert isinstance(stage, Despeckle)
    return {
        "kind": "specks",
        "salts": [[list(salt) for salt in salts] for salts in stage.salts],
        "has_hits": list(map(bool, stage.has_hits)),
        "is_bilevel": bool(stage.is_bilevel),
        "levels": list(stage.levels),
    }


def _correction_from(table: Table, width: int) -> Stage:
    kind = table.read("kind", one_of("repeated pixels", "interpolated pixels", "lattice", "specks"))
    if kind == "repeated pixels":
        axes = tuple(
            _AXES[name] for name in table.read("repeated", list_of(one_of(*_AXES), (1, 2)))
        )
        return DropRepeatedLines(axes, table.read("longest", whole(2, _LARGEST_ENLARGEMENT)))
    if kind == "interpolated pixels":
        return UndoSmoothEnlargement(table.read("step", whole(2, _LARGEST_ENLARGEMENT)))
    if kind == "lattice":
        return SetLatticeAside()
    salts = table.read("salts", list_of(list_of(list_of(number(), [2]), (0, 1, 2)), [width]))
    return Despeckle(
        tuple(tuple(Salt(*salt) for salt in each) for each in salts),
        table.read("has_hits", list_of(switch, [width])),
        table.read("is_bilevel", switch),
        table.read("levels", list_of(non_negative, [width])),
    )
