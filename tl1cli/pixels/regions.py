"""A box of an array, as a slice for each axis."""

from collections.abc import Iterable

Region = tuple[slice, ...]
"""Each slice has a start and a stop, and no step."""


def everything(shape: Iterable[int]) -> Region:
    """The region that covers a whole array of this shape."""
    return tuple(slice(0, length) for length in shape)


def lengths(region: Region) -> tuple[int, ...]:
    """The shape of the region."""
    return tuple(span.stop - span.start for span in region)


def within(outer: Region, inner: Region) -> Region:
    """The region `inner`, with its indices counted from the corner of `outer`."""
    return tuple(
        slice(span.start - outer_span.start, span.stop - outer_span.start)
        for outer_span, span in zip(outer, inner, strict=True)
    )


def scaled(region: Region, scale: int) -> Region:
    """The same region in an image whose pages are enlarged `scale` times in height and width."""
    leading_axes = region[:-2]
    rows_and_columns = [slice(span.start * scale, span.stop * scale) for span in region[-2:]]
    return (*leading_axes, *rows_and_columns)
