"""Samples the same windows of a page and of its result, so that their difference is the residual.

A run does more than denoise: it may fill specks, undo an enlargement, set a lattice aside, or put
grain back. None of that is to be judged, so both samples are made to show what the denoising method
itself was given and gave back.

A *window* is a small box of the page as stored, a `Block` is the same as (C, h, w) floats, and a
`Sample` stacks the blocks. A `Part` is the plan for channels that are solved together. Its
`corrections` are the stages that change the input before the method sees it, each by its `forward`.
"""

from dataclasses import replace
from itertools import product

from tl1cli.core.sampling import centred_spans
from tl1cli.engine import Image
from tl1cli.engine.parts import Part
from tl1cli.engine.sampler import Window, blocks_of
from tl1cli.pixels.block import Block
from tl1cli.pixels.sample import Sample
from tl1cli.quality.evidence import SQUARE
from tl1cli.settings import Settings
from tl1cli.stages import Stage
from tl1cli.stages.finishing import PutBack
from tl1cli.stages.interpolation import UndoSmoothEnlargement
from tl1cli.stages.lattice import SetLatticeAside
from tl1cli.stages.repeats import DropRepeatedLines

# These bound the cost, at 256x256 pixels in all.
_WINDOWS_PER_AXIS = 4
_WINDOW_SIDE = 64  # pixels


def same_windows(
    page: Image, result: Image, part: Part, settings: Settings
) -> tuple[Sample, Sample]:
    """Samples of the page before and after denoising, in the channels of `part`."""
    before, after = _read_blocks(page, result, part, settings)
    if settings.grain:
        # --grain put back this share of what the method removed; `undone` takes it out again.
        put_back = PutBack(settings.grain)
        after = [
            replace(solved, channels=put_back.undone(solved.channels, given))
            for given, solved in zip(before, after, strict=True)
        ]
    for stage in part.corrections:
        corrected = [stage.forward(given) for given in before]
        after = [
            _corrected_alike(stage, solved, given, changed)
            for solved, given, changed in zip(after, before, corrected, strict=True)
        ]
        before = corrected
    if page.is_complex:  # the real part will do
        before = [block.plane(0) for block in before]
        after = [block.plane(0) for block in after]
    return Sample.of(before), Sample.of(after)


def _read_blocks(
    page: Image, result: Image, part: Part, settings: Settings
) -> tuple[list[Block], list[Block]]:
    """A grid of windows of the page, and the same of the result, as floats on the page's scale."""
    _, height, width = page.extent
    given = []
    solved = []
    for rows, columns in product(_window_spans(height), _window_spans(width)):
        box = (slice(0, 1), rows, columns)  # (Z, Y, X)
        window = Window.read(page, box)
        given.append(window)
        # The result's values, with the page's mask and any sigma map or second exposure of it.
        solved_pixels = window.pixels._replace(values=result.read(box).values)
        solved.append(window._replace(pixels=solved_pixels))
    # `blocks_of` scales all windows by the type and the median of the middle one. In this order,
    # that is the input's first, as it must be, since the result may be stored in another type.
    blocks = blocks_of([*solved, *given], part.channels, settings, fitted=part.units)
    return blocks[len(solved) :], blocks[: len(solved)]


def _window_spans(length: int) -> list[slice]:
    """The windows' spans along an axis: evenly spread, and each a multiple of SQUARE long.

    An axis that is too short for separate windows gets a single span, over nearly all of it.
    """
    max_covered = _WINDOWS_PER_AXIS * _WINDOW_SIDE
    count = _WINDOWS_PER_AXIS if length > max_covered else 1
    side = min(length, max_covered) // count
    return centred_spans(length, side - side % SQUARE, count)


def _corrected_alike(stage: Stage, solved: Block, given: Block, corrected: Block) -> Block:
    """A block of the result, changed as `stage` changed the input from `given` to `corrected`.

    Only the stages that undo their change after the solve need this: the result is subsampled as
    the input was, or loses the same lattice. Specks, by contrast, are gone from the result already.
    """
    if isinstance(stage, DropRepeatedLines | UndoSmoothEnlargement):
        return replace(solved, channels=stage.reduced(solved.channels, given))
    if isinstance(stage, SetLatticeAside):
        lattice = given.channels - corrected.channels
        return replace(solved, channels=solved.channels - lattice)
    return solved
