"""Finds flipped pixels in a black-and-white scan, by the discrete universal denoiser (DUDE).

The model is that each pixel was flipped independently, with a probability p. A pixel's *context* is
the pattern of its neighbours. Among all the pixels with one context, let n_own have this pixel's
colour and n_other the opposite one. By Weissman et al. (2005), it should be flipped back if

    n_own / n_other < 2 p (1 - p) / (p^2 + (1 - p)^2),

that is, if its colour is so rare there that flips would explain it. The counts come from the page
itself, so thin lines survive where the page has many, which they do not under a median filter.
"""

import numpy as np
from numpy.typing import NDArray

from tl1cli.core.arrays import Mask

# (row, column) offsets of the neighbours that make up a context.
_EIGHT_NEIGHBOURS = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if (y, x) != (0, 0)]
_TWELVE_NEIGHBOURS = [*_EIGHT_NEIGHBOURS, (-2, 0), (2, 0), (0, -2), (0, 2)]
_REACH = 2  # pixels; the largest of those offsets
# The contexts in which the eight neighbours agree.
_ALL_FALSE = 0b00000000
_ALL_TRUE = 0b11111111

# Set by judgement.
_MIN_ASSUMED_RATE = 0.002  # of flips, so that a nearly clean page loses its few specks too
_MIN_BLANK_SHARE = 0.1  # of the pixels, for the rate to be measured

_PIXELS_PER_CHUNK = 1 << 22  # np.bincount copies its input to 64 bits, so this bounds memory


def flip_rate(bits: Mask) -> float:
    """An estimate of the probability p that a pixel of this 2-D page was flipped.

    It is the share of pixels that differ from their eight neighbours, among those whose neighbours
    all agree. It is 0 if such blank places are no more than a tenth of the page, as in a dither.
    It sets the threshold of `find_flips`, and decides whether the user is warned of specks.
    """
    contexts = _contexts(bits, _EIGHT_NEIGHBOURS)
    counts = _colour_counts(contexts, bits, len(_EIGHT_NEIGHBOURS))  # (contexts, 2 colours)
    blank = counts[_ALL_FALSE].sum() + counts[_ALL_TRUE].sum()
    if blank <= _MIN_BLANK_SHARE * bits.size:
        return 0.0
    specks = counts[_ALL_FALSE, 1] + counts[_ALL_TRUE, 0]
    return float(specks / blank)


def find_flips(bits: Mask) -> Mask:
    """The mask of the pixels of a 2-D page that should be flipped back."""
    rate = max(flip_rate(bits), _MIN_ASSUMED_RATE)
    max_ratio = 2 * rate * (1 - rate) / (rate**2 + (1 - rate) ** 2)

    # Every round judges the original pixels, but takes their contexts from the previous round's
    # result, in which fewer of the neighbours are themselves flipped.
    cleaned = bits
    for neighbours in (_EIGHT_NEIGHBOURS, _EIGHT_NEIGHBOURS, _TWELVE_NEIGHBOURS):
        contexts = _contexts(cleaned, neighbours)
        counts = _colour_counts(contexts, bits, len(neighbours))
        opposite_counts = counts[:, ::-1]
        is_rare = counts < max_ratio * opposite_counts
        is_flip = np.where(bits, is_rare[:, 1][contexts], is_rare[:, 0][contexts])
        cleaned = bits ^ is_flip

    # The rule leaves some lone specks, which on a noisy page are a few percent of its errors.
    cleaned = cleaned ^ _is_isolated(cleaned)
    return np.asarray(cleaned != bits)


def _is_isolated(bits: Mask) -> Mask:
    """The mask of the pixels whose eight neighbours all have the opposite colour."""
    opposite_context = np.where(bits, np.uint8(_ALL_FALSE), np.uint8(_ALL_TRUE))
    return np.asarray(_contexts(bits, _EIGHT_NEIGHBOURS) == opposite_context)


def _contexts(bits: Mask, neighbours: list[tuple[int, int]]) -> NDArray[np.uint16]:
    """Each pixel's context: a number with one binary digit for each of these neighbours."""
    height, width = bits.shape
    padded = np.pad(bits, _REACH, "reflect")
    contexts = np.zeros(bits.shape, np.uint16)
    for y, x in neighbours:
        top = _REACH + y
        left = _REACH + x
        contexts <<= 1
        contexts |= padded[top : top + height, left : left + width]
    return contexts


def _colour_counts(
    contexts: NDArray[np.uint16], bits: Mask, neighbour_count: int
) -> NDArray[np.intp]:
    """A table of how many pixels in each context are false (column 0) and true (column 1).

    It has a row for each of the 2^neighbour_count contexts.
    """
    context_count = 1 << neighbour_count
    table_indices = ((contexts << 1) | bits).ravel()  # 2 * context + colour
    chunks = np.array_split(table_indices, bits.size // _PIXELS_PER_CHUNK + 1)
    counts = [np.bincount(chunk, minlength=2 * context_count) for chunk in chunks]
    return np.asarray(np.sum(counts, axis=0)).reshape(context_count, 2)
