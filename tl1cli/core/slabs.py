"""Cuts a large array into parts whose temporary arrays stay in the cache."""

from collections.abc import Iterator

from tl1cli.core.penalties import Floats

_SLAB = 2**16  # samples


def slabs(values: Floats) -> Iterator[slice]:
    """Slices of the first axis that cover it."""
    count = max(_SLAB // max(values[:1].size, 1), 1)
    return (slice(start, start + count) for start in range(0, len(values), count))
