"""Nikon's ND2, through the library nd2. Each stage position is an image."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any, BinaryIO, cast

import nd2
import numpy as np
from numpy.typing import NDArray

from tl1cli.formats.common.checks import truncated
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.series import CHANNEL, DEPTH, TIME, VoxelSize, even_step
from tl1cli.formats.microscopes.scenes import (
    NEVER_RECORDED,
    AxisIndices,
    MicroscopeScene,
    Position,
    contents_of,
)

_POSITION = "position"
_AXES = {"TimeLoop": TIME, "NETimeLoop": TIME, "ZStackLoop": DEPTH, "XYPosLoop": _POSITION}
_MILLISECONDS = 1000
_SAME_PERIOD = 0.02  # steps that differ by a smaller share count as one
_MOST_STAMPS = 200  # that are looked at, since the library is slow to give one


def read(stream: BinaryIO, max_pixels: int) -> Contents:
    try:
        file: Any = nd2.ND2File(cast(Any, stream))
        stated = file.attributes
    except (ValueError, OSError) as error:
        if "signature" in str(error).lower() or isinstance(error, OSError):
            raise truncated() from error  # its index comes last
        raise
    loops = {_AXES.get(loop.type, f"loop {i + 1}"): loop for i, loop in enumerate(file.experiment)}
    lengths = {axis: loop.count for axis, loop in loops.items()}
    if stated.sequenceCount > math.prod(lengths.values()):  # frames that no loop accounts for
        loops, lengths = {}, {"frame": stated.sequenceCount}
    samples = 3 if file.components_per_channel == 3 else 1
    shape = (stated.heightPx, stated.widthPx, stated.componentCount // samples, samples)

    @lru_cache(maxsize=1)
    def frame(index: int) -> NDArray[Any]:
        """All channels, as (H, W, channels, samples)."""
        channels: NDArray[Any] = file.read_frame(index)
        channels = channels.reshape(stated.channelCount or 1, *shape[:2], -1)
        return np.moveaxis(channels, 0, 2).reshape(shape)

    def plane(place: AxisIndices) -> Page:
        index = 0
        for axis, length in lengths.items():
            index = index * length + place[axis]
        if index >= stated.sequenceCount:
            return Page.of_samples(np.zeros((*shape[:2], samples), file.dtype))
        return Page.of_samples(frame(index)[:, :, place[CHANNEL], ::-1].copy())  # stored as BGR

    def position(place: AxisIndices) -> Position | None:
        if _POSITION in loops:
            points = loops[_POSITION].parameters.points[place[_POSITION] :]
        else:
            points = [first.position] if (first := _frame_facts(file, 0)) else []
        return (points[0].stagePositionUm.x, points[0].stagePositionUm.y) if points else None

    channels = file.metadata.channels or []
    scene = MicroscopeScene(
        name="",
        height=stated.heightPx,
        width=stated.widthPx,
        axes=lengths | {CHANNEL: shape[2]},
        plane=plane,
        voxel_size=_voxel_size(file, has_depth=DEPTH in loops),
        interval=_interval(file, loops[TIME].parameters, lengths) if TIME in loops else None,
        channel_names=[each.channel.name for each in channels] if len(channels) == shape[2] else (),
        significant_bits=stated.bitsPerComponentSignificant,
        position=position,
    )
    is_whole = stated.sequenceCount == math.prod(lengths.values())
    return contents_of([scene], max_pixels, warnings=[] if is_whole else [NEVER_RECORDED])


def _voxel_size(file: Any, *, has_depth: bool) -> VoxelSize | None:
    """The library gives 1 for a step that was never calibrated."""
    channels = file.metadata.channels
    if not (channels and channels[0].volume.axesCalibrated[0]):
        return None
    x, y, z = file.voxel_size()
    return VoxelSize.checked(z if has_depth else None, y, x, "um")


def _interval(file: Any, loop: Any, lengths: dict[str, int]) -> float | None:
    """The time step in seconds, by the stamps of the first frame of each time point.

    The loop's own mean step is often wrong, even negative.
    """
    axes = list(lengths)
    inner_axes = axes[axes.index(TIME) + 1 :]
    frames_per_point = math.prod(lengths[axis] for axis in inner_axes)
    recorded = min(lengths[TIME], math.ceil(file.attributes.sequenceCount / frames_per_point))
    points = np.linspace(0, recorded - 1, min(recorded, _MOST_STAMPS)).round().astype(int).tolist()
    frames = {point: _frame_facts(file, point * frames_per_point) for point in points}
    stamps = {point: frame.time.relativeTimeMs for point, frame in frames.items() if frame}
    step = even_step(stamps) if len(set(stamps.values())) > 1 else _step_of_loop(loop)
    return step and step / _MILLISECONDS


def _step_of_loop(loop: Any) -> float | None:
    """For a file without stamps: by the least and the greatest step, or else by what was asked."""
    steps = []
    for phase in getattr(loop, "periods", [loop]):
        measured = phase.periodDiff
        steps += [measured.min, measured.max] if measured.max > 0 else [phase.periodMs]
    is_even = steps and 0 < max(steps) <= min(steps) * (1 + _SAME_PERIOD)
    return float(np.mean(steps)) if is_even else None


def _frame_facts(file: Any, index: int) -> Any:
    """A frame's time and position; None in the oldest files, and in some that were cut off."""
    with suppress(LookupError, AttributeError, ValueError):
        return file.frame_metadata(index).channels[0]
    return None
