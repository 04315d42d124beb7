"""Cuts a large array into slabs, so that the temporary arrays of each stay in the cache."""

from collections.abc import Iterator

from tl1cli.core.arrays import Floats

_MAX_SLAB_SIZE = 2**16  # values; set by judgement, so that a few slabs of 256 kB fit in the cache


def slabs(values: Floats) -> Iterator[slice]:
    """Consecutive slices of the first axis that cover the array, of up to 2^16 values each.

    A layer, values[i], is never cut, so one that is larger than that is a slab by itself.
    """
    layer_size = max(values[:1].size, 1)
    layers_per_slab = max(_MAX_SLAB_SIZE // layer_size, 1)
    for start in range(0, len(values), layers_per_slab):
        yield slice(start, start + layers_per_slab)
