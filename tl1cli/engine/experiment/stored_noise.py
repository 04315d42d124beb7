"""A noise model as a table of a parameter file, and back. See stored.py."""

from dataclasses import asdict, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.lowrank.correlation import Correlation
from tl1cli.noise import network
from tl1cli.noise.cell_grid import CELL
from tl1cli.noise.features import FeatureScales
from tl1cli.noise.guided import GuideMap
from tl1cli.noise.model import Kind, LevelMap, NoiseModel
from tl1cli.noise.network_map import NetworkMap
from tl1cli.noise.pages import BetweenPages
from tl1cli.noise.photons import AnscombeTransform, Curve
from tl1cli.noise.rician import RicianTransform
from tl1cli.noise.series.random_matrix import RandomMatrixMap
from tl1cli.pixels.grouping import Grouping
from tl1cli.settings import Guide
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
    whole,
)

Values = dict[str, Any]

_DIGITS = 4  # of an array's numbers, which are far less exact than that
_STEEPEST = 0.95  # an exponent of the noise's deviation; the transform divides by 1 less it
_LARGEST = 1e4  # of a spectrum, in sigmas, and of what the network holds


def noise_table(noise: NoiseModel) -> Values:
    return {
        "kind": noise.kind,
        "sigma": float(noise.sigma),
        "levels": list(map(float, noise.levels)),
        "page_levels": list(noise.page_levels),
        "spectrum": []
        if noise.spectrum is None or not noise.sigma
        else _rounded(noise.spectrum / noise.sigma),
        "correlation": list(map(list, noise.correlation.lags)) if noise.correlation else [],
        "correlation_of_pages": float(noise.between_pages.correlation),
        "kurtosis": float(noise.kurtosis),
        "keeps_floor": bool(noise.keeps_floor),
        "why_none": noise.why_none or "",
        "measured_from": noise.guide or "the images",
        "by_brightness": _transform_table(noise.vst),
        "by_place": _map_table(noise.level_map),
    }


def noise_from(table: Table, planes: int, grouping: Grouping) -> NoiseModel:
    kinds: tuple[Kind, ...] = get_args(Kind)
    guides: dict[str, Guide | None] = {"the images": None} | {
        each: each for each in get_args(Guide)
    }
    sigma = table.read("sigma", non_negative)
    spectrum = table.read("spectrum", list_of(_rows(number(0, _LARGEST), CELL, CELL), (0, planes)))
    lags = table.read("correlation", list_of(list_of(number(-1, 1)), (0, 3)))
    with table.table("by_brightness") as values:
        vst = _transform_from(values, planes)
    noise = NoiseModel(
        kind=table.read("kind", one_of(*kinds)),
        sigma=sigma,
        levels=table.read("levels", list_of(non_negative, [planes])),
        vst=vst,
        spectrum=np.multiply(sigma, spectrum).astype(np.float32) if spectrum else None,
        correlation=Correlation(lags) if lags else None,
        page_levels=table.read("page_levels", list_of(positive)),
        kurtosis=table.read("kurtosis", non_negative),
        keeps_floor=table.read("keeps_floor", switch),
        why_none=table.read("why_none", text) or None,
        between_pages=BetweenPages(table.read("correlation_of_pages", number(-1, 1))),
        guide=guides[table.read("measured_from", one_of(*guides))],
    )
    if bool(noise.sigma) != any(noise.levels):
        raise table.fault("sigma", "must be 0 if all levels are, and only then")
    if noise.page_levels and not grouping.is_series:
        raise table.fault("page_levels", "must be empty, except for a series")
    with table.table("by_place") as values:
        return replace(noise, level_map=_map_from(values, noise, grouping))


def _transform_table(vst: AnscombeTransform | RicianTransform | None) -> Values:
    if not isinstance(vst, AnscombeTransform):
        return {"law": "rician" if vst else "none"}
    curves = [vst.curves.get(channel) for channel in range(vst.count)]
    return {
        "law": "power",
        "level": float(vst.level),
        "curves": [_as_floats(asdict(curve)) if curve else {} for curve in curves],
    }


def _transform_from(table: Table, planes: int) -> AnscombeTransform | RicianTransform | None:
    law = table.read("law", one_of("none", "power", "rician"))
    if law != "power":
        return RicianTransform() if law == "rician" else None
    curves = table.tables("curves", _curve_from)
    if len(curves) != planes or not any(curves):
        raise table.fault("curves", f"must have {planes} item(s), not all of them empty")
    by_channel = {channel: curve for channel, curve in enumerate(curves) if curve}
    return AnscombeTransform(by_channel, planes, table.read("level", positive))


def _curve_from(table: Table) -> Curve | None:
    if not table:
        return None
    return Curve(
        origin=table.read("origin", number()),
        toe=table.read("toe", positive),
        exponent=table.read("exponent", number(0, _STEEPEST)),
        least=table.read("least", positive),
        black=table.read("black", number(0, 1)),
        photon=table.read("photon", positive),
    )


def _map_table(level_map: LevelMap | None) -> Values:
    if isinstance(level_map, NetworkMap):
        return {
            "read_by": "network",
            "network": network.fingerprint(),
            "unit": float(level_map.unit),
            "least": float(level_map.least),
            "low": float(level_map.low),
            "high": float(level_map.high),
            **level_map.norms._asdict(),
            "summaries": _rounded(np.concatenate(level_map.summaries)),
        }
    if isinstance(level_map, RandomMatrixMap):
        return {"read_by": "low rank", "unit": float(level_map.unit), "area": float(level_map.area)}
    return {"read_by": "sigma map" if level_map else "none"}


def _map_from(table: Table, noise: NoiseModel, grouping: Grouping) -> LevelMap | None:
    blind = "low rank" if grouping.is_series else "network"
    usable = ["sigma map" if noise.guide == "sigma map" else blind] if noise.sigma else []
    reader = table.read("read_by", one_of("none", *usable))
    if reader == "sigma map":
        return GuideMap(noise, blur=0, is_series=grouping.is_series)
    if reader == "low rank":
        return RandomMatrixMap(
            table.read("unit", positive), table.read("area", number(1)), noise.vst
        )
    return _network_map_from(table) if reader == "network" else None


def _network_map_from(table: Table) -> NetworkMap:
    if table.read("network", text) != network.fingerprint():
        raise table.fault("network", "is not that of this version of tl1; run tl1 fit again")
    low = table.read("low", number())
    high = table.read("high", number())
    if not low < high:
        raise table.fault("high", "must be above low")
    norms = FeatureScales(
        level=table.read("level", positive),
        darkest=table.read("darkest", number()),
        brightness=table.read("brightness", number()),
        contrast=table.read("contrast", positive),
        cells=table.read("cells", whole(1, 1 << 40)),
    )
    summary = _rows(number(-_LARGEST, _LARGEST), *network.SUMMARY_SHAPE)
    summaries = table.read("summaries", list_of(summary, [network.LAYERS + 1]))
    return NetworkMap(
        low,
        high,
        norms,
        tuple(np.array([each], np.float32) for each in summaries),
        table.read("unit", positive),
        table.read("least", number(0.01, 1)),
    )


def _rows(rule: Rule[float], rows: int, columns: int) -> Rule[tuple[tuple[float, ...], ...]]:
    return list_of(list_of(rule, [columns]), [rows])


def _rounded(array: NDArray[Any]) -> Any:
    """As nested lists."""
    short = [float(f"{value:.{_DIGITS}g}") for value in array.ravel().tolist()]
    return np.reshape(short, array.shape).tolist()


def _as_floats(values: Values) -> Values:
    return {key: float(value) for key, value in values.items()}
