"""Imaris 5.5 (.ims): a pyramid for each time point and channel, with histograms of each level."""

import posixpath
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import h5py
import numpy as np

from tl1cli.formats.common.checks import damaged
from tl1cli.formats.common.series import METRES, Series, VoxelSize, even_step
from tl1cli.formats.hdf5.attributes import numbers, text
from tl1cli.formats.hdf5.programs.program import Program
from tl1cli.formats.hdf5.view import DatasetLayout, DatasetView
from tl1cli.formats.science.pyramid import boxes_of

_HISTOGRAMS = {"": 256, "1024": 1024}  # how each one's names end, and its bins
_NO_NAME = "(name not specified)"


class Imaris(Program):
    title = "Imaris"
    pattern = (
        r"/DataSet(?P<image>\d*)/ResolutionLevel (?P<level>\d+)"
        r"/TimePoint (?P<time>\d+)/Channel (?P<channel>\d+)/Data"
    )

    def layout(self, path: str) -> DatasetLayout:
        """A dataset is padded to whole chunks. Its group has the size of the image."""
        data = self.index.node(path)
        group = self.index.node(posixpath.dirname(path))
        stated = [numbers(group, f"ImageSize{axis}") for axis in "ZYX"]
        shape = tuple(int(next(iter(n), full)) for n, full in zip(stated, data.shape, strict=True))
        if any(np.greater(shape, data.shape)):
            raise damaged(f"{path!r} has the shape {data.shape}, but its image has {shape}")
        return replace(DatasetLayout.of(data), shape=shape)

    def described(self, series: Series, paths: list[str]) -> Series:
        places = [self.places[path] for path in paths]
        info = f"/DataSetInfo{places[0].image}"

        def stated(group: str, key: str) -> str:
            node = self.index.node(f"{info}/{group}")
            return "" if node is None else text(node, key)

        channels = sorted({place.channel for place in places})
        names = [stated(f"Channel {channel}", "Name") for channel in channels]
        series = series.with_channel_names([name.replace(_NO_NAME, "") for name in names])
        with suppress(ValueError):  # a number or date that is absent costs no pixel
            # The extents are the outer faces of the image, along x, y and z.
            lengths = self.layout(paths[0]).shape[::-1]
            x, y, z = (
                (float(stated("Image", f"ExtMax{i}")) - float(stated("Image", f"ExtMin{i}"))) / n
                for i, n in enumerate(lengths)
            )
            unit: Any = stated("Image", "Unit") or "um"
            size = VoxelSize.checked(z, y, x, unit if unit in METRES else None)
            series = replace(series, voxel_size=size)
        with suppress(ValueError):
            times = sorted({place.time for place in places})
            dates = [datetime.fromisoformat(stated("TimeInfo", f"TimePoint{t + 1}")) for t in times]
            seconds = [(date - dates[0]).total_seconds() for date in dates]
            series = replace(series, interval=even_step(dict(enumerate(seconds))))
        return series

    def summarise(self, level: DatasetView) -> None:
        """Counts each histogram that the level has anew, over the range of its samples."""
        group = level.data.parent
        present = {end: bins for end, bins in _HISTOGRAMS.items() if f"Histogram{end}" in group}
        if not present:
            return
        low, high = _extremes(level)
        counts = {end: np.zeros(bins, np.uint64) for end, bins in present.items()}
        for box in boxes_of(level):
            values = level[box]
            for end, bins in present.items():
                counts[end] += np.histogram(values, bins, (low, high))[0].astype(np.uint64)
        for end, histogram in counts.items():
            del group[f"Histogram{end}"]  # written in place, a link would lead into another file
            group[f"Histogram{end}"] = histogram
            _set_text(group, f"HistogramMin{end}", f"{low:.3f}")
            _set_text(group, f"HistogramMax{end}", f"{high:.3f}")


def _extremes(level: DatasetView) -> tuple[float, float]:
    """The least and the greatest finite sample; zeros if there is none."""
    ends = []
    for box in boxes_of(level):
        values = level[box]
        finite = values[np.isfinite(values)]
        if finite.size:
            ends += [float(finite.min()), float(finite.max())]
    return min(ends, default=0.0), max(ends, default=0.0)


def _set_text(group: h5py.Group, key: str, value: str) -> None:
    """As an array of C strings of one character, which is the only form that Imaris reads."""
    group.attrs.pop(key, None)
    character = h5py.h5t.C_S1.copy()
    space = h5py.h5s.create_simple((len(value),))
    attribute = h5py.h5a.create(group.id, key.encode(), character, space)
    attribute.write(np.frombuffer(value.encode(), "S1").copy(), mtype=character)
