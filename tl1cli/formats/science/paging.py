"""Reads and writes a chunked array page by page, and still codes each chunk only once.

A chunk may hold a small square of each of thousands of pages. So the pages that share chunks pass
through a buffer, which is a temporary file if they would take too much memory. The array's side of
that buffer goes by whole chunks, and the other side by pages.
"""

import io
import math
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import cached_property
from tempfile import TemporaryFile, gettempdir
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.science.boxes import ChunkedArray, cut, grown
from tl1cli.pixels.regions import Region, everything, lengths

_BUFFER_BYTES = 1 << 27  # that may stay in memory
_TILE_BYTES = 1 << 24  # that are coded at once, unless one chunk is larger
_KEPT_LAYERS = 2  # a volume is read a little ahead of where it is written


class PageReader:
    """Reads pages of a file's arrays, and keeps the buffers that it used last."""

    def __init__(self) -> None:
        self._layers: dict[tuple[ChunkedArray, range], _Layer] = {}  # the newest comes last

    def page(self, array: ChunkedArray, page_axes: int, index: int) -> NDArray[Any]:
        """One page of an array whose last `page_axes` axes are those of a page."""
        grid = _Grid(array, page_axes)
        pages, stack = grid.layer_around(index), grid.stack_around(index)
        if len(pages) == 1:
            return array[stack + everything(grid.page_shape)].reshape(grid.page_shape)
        layer = self._layers.pop((array, pages), None) or _Layer(grid, pages)
        self._layers[array, pages] = layer
        if len(self._layers) > _KEPT_LAYERS:
            self._layers.pop(next(iter(self._layers))).close()
        if index not in layer.loaded:
            layer.load(array, stack)
        return layer.page(index)

    def close(self) -> None:
        while self._layers:
            self._layers.popitem()[1].close()


def write_pages(array: ChunkedArray, page_axes: int, pages: Iterator[NDArray[Any]]) -> None:
    """Fills the array from `pages`, which must be exactly as many as it holds."""
    grid = _Grid(array, page_axes)
    done = 0
    while done < math.prod(grid.outer_shape):
        indices = grid.layer_around(done)
        if len(indices) == 1:
            box = grid.stack_around(done) + everything(grid.page_shape)
            array[box] = next(pages).reshape(lengths(box))
        else:
            with closing(_Layer(grid, indices)) as layer:
                for index in indices:
                    layer.set_page(index, next(pages))
                layer.store(array)
        done = indices.stop
    if next(pages, None) is not None:  # which also lets a generator finish its work
        raise ValueError("there are more pages than the array holds")


class _Grid:
    """How an array's chunks lie across its pages.

    A stack is the pages that one chunk reaches into, as a box on the outer axes. A layer is the
    shortest run of consecutive pages that is made of whole stacks. A tile is a box on a page's own
    axes that is made of whole chunks.
    """

    def __init__(self, array: ChunkedArray, page_axes: int) -> None:
        unit = tuple(map(min, array.unit, array.shape))
        self.dtype = array.dtype
        self.outer_shape, self.page_shape = array.shape[:-page_axes], array.shape[-page_axes:]
        self._depths, self._chunk_sides = unit[:-page_axes], unit[-page_axes:]

    @cached_property
    def tiles(self) -> list[Region]:
        samples = _TILE_BYTES // (math.prod(self._depths) * self.dtype.itemsize)
        sides = grown(self._chunk_sides, self.page_shape, range(len(self.page_shape)), samples)
        return cut(everything(self.page_shape), sides)

    def stack_around(self, index: int) -> Region:
        place = np.unravel_index(index, self.outer_shape) if self.outer_shape else ()
        spans = []
        for position, depth, length in zip(place, self._depths, self.outer_shape, strict=True):
            start = int(position) // depth * depth
            spans.append(slice(start, min(start + depth, length)))
        return tuple(spans)

    def layer_around(self, index: int) -> range:
        slowest = next((axis for axis, depth in enumerate(self._depths) if depth > 1), None)
        if slowest is None:
            return range(index, index + 1)
        span = self.stack_around(index)[slowest]
        stride = math.prod(self.outer_shape[slowest + 1 :])
        first = index - index % (stride * self.outer_shape[slowest])
        return range(first + span.start * stride, first + span.stop * stride)

    def pages_in(self, stack: Region) -> list[int]:
        indices: list[int] = (
            np.ravel_multi_index(np.ogrid[stack], self.outer_shape).ravel().tolist()
        )
        return indices


class _Layer:
    """The buffer of a layer. It has page after page, and within a page tile after tile."""

    def __init__(self, grid: _Grid, pages: range) -> None:
        self._grid = grid
        self._pages = pages
        self.loaded: set[int] = set()
        sizes = [math.prod(lengths(tile)) * grid.dtype.itemsize for tile in grid.tiles]
        *self._tile_starts, self._page_bytes = np.cumsum([0, *sizes]).tolist()
        fits = len(pages) * self._page_bytes <= _BUFFER_BYTES
        self._buffer: IO[bytes] = io.BytesIO() if fits else TemporaryFile()  # noqa: SIM115

    def load(self, array: ChunkedArray, stack: Region) -> None:
        indices = self._grid.pages_in(stack)
        for number, tile in enumerate(self._grid.tiles):
            pieces = array[stack + tile].reshape(-1, *lengths(tile))
            for index, piece in zip(indices, pieces, strict=True):
                self._put(index, number, piece)
        self.loaded.update(indices)

    def store(self, array: ChunkedArray) -> None:
        unwritten = set(self._pages)
        for first in self._pages:
            if first not in unwritten:
                continue
            stack = self._grid.stack_around(first)
            indices = self._grid.pages_in(stack)
            for number, tile in enumerate(self._grid.tiles):
                pieces = np.stack([self._get(index, number) for index in indices])
                array[stack + tile] = pieces.reshape(lengths(stack + tile))
            unwritten.difference_update(indices)

    def page(self, index: int) -> NDArray[Any]:
        page = np.empty(self._grid.page_shape, self._grid.dtype)
        for number, tile in enumerate(self._grid.tiles):
            page[tile] = self._get(index, number)
        return page

    def set_page(self, index: int, page: NDArray[Any]) -> None:
        page = page.reshape(self._grid.page_shape)
        for number, tile in enumerate(self._grid.tiles):
            self._put(index, number, page[tile])

    def close(self) -> None:
        with suppress(OSError):  # on a full disk, closing tries the failed write again
            self._buffer.close()

    def _put(self, index: int, number: int, piece: NDArray[Any]) -> None:
        try:
            self._seek(index, number)
            self._buffer.write(piece.astype(self._grid.dtype, copy=False).tobytes())
            self._buffer.flush()
        except OSError as error:
            raise ImageError(
                f"its chunks are deep, so its pages need room in {gettempdir()}: "
                f"{error.strerror}; TMPDIR can name another folder"
            ) from error

    def _get(self, index: int, number: int) -> NDArray[Any]:
        shape, dtype = lengths(self._grid.tiles[number]), self._grid.dtype
        self._seek(index, number)
        stored = self._buffer.read(math.prod(shape) * dtype.itemsize)
        return np.frombuffer(stored, dtype).reshape(shape)

    def _seek(self, index: int, number: int) -> None:
        page_start = (index - self._pages.start) * self._page_bytes
        self._buffer.seek(page_start + self._tile_starts[number])
