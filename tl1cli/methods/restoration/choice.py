"""Chooses a method and its parameters, from a few windows of the picture."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product

import numpy as np

from tl1cli.methods.restoration import gradient
from tl1cli.methods.restoration.degradations import Degradation, Piece, Rehearsal
from tl1cli.methods.restoration.detail import Levels
from tl1cli.methods.restoration.gradient import GradientMethod
from tl1cli.methods.restoration.rounds import PatchMethod
from tl1cli.pixels.planes import Region
from tl1cli.settings import Settings

Method = GradientMethod | PatchMethod

_CANDIDATE_WINDOWS = 8  # along each axis
_REHEARSALS = 4
_PLAINLY_BEHIND = 1.04


def windows(piece: Piece, size: tuple[int, ...]) -> list[Region]:
    """Windows of at most this size, spread over the piece, with the busiest first."""
    spans = []
    for side, length in zip(size, piece.weights.shape, strict=True):
        count = min(max(round(length / side), 1), _CANDIDATE_WINDOWS)
        room = max(length - side, 0)
        starts = np.linspace(0, room, count) if count > 1 else [room // 2]
        spans.append([slice(int(start), int(start) + side) for start in starts])

    def activity(region: Region) -> float:
        planes, weights = piece.cut(region)
        steps = sum(np.abs(np.diff(planes[0], axis=axis)).sum() for axis in range(weights.ndim))
        return float(steps) * np.count_nonzero(weights)

    return sorted(product(*spans), key=activity, reverse=True)


def choose(
    settings: Settings,
    degradation: Degradation,
    pieces: list[Piece],
    levels: list[Levels],
    *,
    exact: bool,
    floor: float | None,
) -> Method:
    """The method for shaded pictures, unless the one for flat regions predicts better."""

    def candidates(settings: Settings, levels: list[Levels], hasty: bool) -> tuple[Method, Method]:
        flat = GradientMethod(gradient.flat, settings, levels, floor, hasty)
        shaded = replace(flat, recipe=gradient.shaded)
        if settings.method in ("tl1-patch", "auto"):
            return PatchMethod(settings, levels, exact, pilot=replace(shaded, hasty=True)), flat
        return shaded, flat

    shaded, flat = candidates(settings, levels, hasty=False)
    if settings.method == "tl1-patch":
        return shaded
    if settings.is_complete:  # the paper's model, as given
        return flat
    if floor is not None:  # counts: flat regions would fit small bright spots, as blocks
        return shaded
    # On luma, and with the usual settings, so that a change of strength does not flip the choice.
    usual = Settings(method=settings.method, backend=settings.backend, effort="fast")
    rivals = candidates(usual, levels[:1], hasty=True)
    rehearsals = (degradation.rehearse(piece.plane(0)) for piece in pieces[:_REHEARSALS])
    return flat if _second_wins(rivals, rehearsals) else shaded


def _second_wins(rivals: tuple[Method, Method], rehearsals: Iterable[Rehearsal]) -> bool:
    """Stops once it is plainly behind, so that a photograph costs one rehearsal."""
    first = second = 0.0
    for observation, error, doubt in rehearsals:
        first += (1 - doubt) * error(rivals[0](observation)[0])
        second += error(rivals[1](observation)[0])
        if second > _PLAINLY_BEHIND * first:
            break
    return second < first
