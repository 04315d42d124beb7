"""The quick test for obvious stripes, by which a run without --destripe can recommend that flag.

Ordinary runs take it, so it is kept apart from the removal of stripes, which is slow to import.
"""

from tl1cli.core.arrays import Floats
from tl1cli.core.sampling import diagonal_boxes
from tl1cli.noise.stripe_evidence import StripeEvidence
from tl1cli.noise.stripe_lookalikes import is_text
from tl1cli.pixels.row_bands import to_bands
from tl1cli.stages.stripes.pages import STRAIGHT_DIRECTIONS, Direction, ReadablePage, upright

_BOX_SIDE = 512  # pixels; set by judgement, to keep the test quick on a page of any size


def obvious_stripe_direction(page: ReadablePage) -> Direction | None:
    """The direction of the page's obvious stripes: "auto" if they run both ways, None if neither.

    It reads the mean of the channels in one box, or in two of a large page. Both must show them.
    """
    box_count = 2 if max(page.shape) > 2 * _BOX_SIDE else 1
    directions = list(STRAIGHT_DIRECTIONS)
    for box in diagonal_boxes(page.shape, (_BOX_SIDE, _BOX_SIDE), box_count):
        channels = page.read(box)
        grey = channels if len(channels) == 1 else channels.mean(axis=0, keepdims=True)
        directions = [each for each in directions if _has_obvious_stripes(grey, each)]
        if not directions:
            return None
    return "auto" if len(directions) > 1 else directions[0]


def _has_obvious_stripes(grey: Floats, direction: Direction) -> bool:
    """Whether a (1, row, column) box has obvious stripes in this direction, and is not text."""
    # The stripes are turned to run down the columns, and every few rows are averaged into a band.
    bands = to_bands(upright(grey, direction))
    return StripeEvidence(bands).is_obvious and not is_text(bands)
