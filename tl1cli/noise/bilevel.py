"""Flipped pixels in a black-and-white scan, by the rule of Weissman et al. (2005).

A pixel is flipped back where, among all the pixels with the same surroundings, its colour is so
rare that flips alone would explain it. So the page itself shows that its thin lines are meant.
"""

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.bool_]

_RING = [(y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
_WIDER = [*_RING, (-2, 0), (2, 0), (0, -2), (0, 2)]
_LEAST_RATE = 0.002  # assumed, so that a few specks go too
PLAIN_RATE = 0.002


def flip_rate(bits: Bits) -> float:
    """The share of specks among the pixels whose neighbours are all alike; 0 if few are."""
    counts = _tally(_contexts(bits, _RING), bits, len(_RING))
    blank = counts[0].sum() + counts[-1].sum()
    return float((counts[0, 1] + counts[-1, 0]) / blank) if blank > 0.1 * bits.size else 0.0


def find_flips(bits: Bits) -> Bits:
    cleaned = bits
    rate = max(flip_rate(bits), _LEAST_RATE)
    ratio = 2 * rate * (1 - rate) / (rate**2 + (1 - rate) ** 2)
    # Later rounds judge the same pixels in cleaner surroundings.
    for neighbours in (_RING, _RING, _WIDER):
        contexts = _contexts(cleaned, neighbours)
        counts = _tally(contexts, bits, len(neighbours))
        is_flip = counts < ratio * counts[:, ::-1]
        cleaned = bits ^ np.where(bits, is_flip[:, 1][contexts], is_flip[:, 0][contexts])
    contexts = _contexts(cleaned, _RING)
    is_alone = contexts == np.where(cleaned, np.uint8(0), np.uint8(255))
    return np.asarray(cleaned ^ is_alone ^ bits)


def _contexts(bits: Bits, neighbours: list[tuple[int, int]]) -> NDArray[np.uint16]:
    """Each pixel's neighbours, as the bits of one number."""
    height, width = bits.shape
    padded = np.pad(bits, 2, "reflect")
    contexts = np.zeros(bits.shape, np.uint16)
    for y, x in neighbours:
        contexts <<= 1
        contexts |= padded[2 + y : 2 + y + height, 2 + x : 2 + x + width]
    return contexts


def _tally(contexts: NDArray[np.uint16], bits: Bits, length: int) -> NDArray[np.intp]:
    """(contexts, 2): how often each has a false pixel, and a true one, at its centre."""
    cases = np.array_split((contexts << 1 | bits).ravel(), bits.size // (1 << 22) + 1)
    counts = [np.bincount(part, minlength=2 << length) for part in cases]
    return np.asarray(np.sum(counts, axis=0)).reshape(-1, 2)
