"""A box of an array, as a slice for each axis."""

from collections.abc import Iterable

Region = tuple[slice, ...]


def everything(shape: Iterable[int]) -> Region:
    return tuple(slice(0, length) for length in shape)


def lengths(region: Region) -> tuple[int, ...]:
    return tuple(span.stop - span.start for span in region)


def within(outer: Region, inner: Region) -> Region:
    """`inner`, counted from the corner of `outer`."""
    return tuple(
        slice(i.start - o.start, i.stop - o.start) for o, i in zip(outer, inner, strict=True)
    )
