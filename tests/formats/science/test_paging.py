import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tl1cli.formats.science import paging
from tl1cli.formats.science.paging import PageReader, write_pages


class Counted:
    """An array in memory that counts how often each of its chunks is coded."""

    def __init__(self, values, unit):
        self.values, self.unit = values, unit
        self.shape, self.dtype = values.shape, values.dtype
        self.codings = np.zeros(-(-np.array(self.shape) // unit), int)

    def _count(self, box):
        spans = zip(box, self.unit, strict=True)
        self.codings[tuple(slice(s.start // n, math.ceil(s.stop / n)) for s, n in spans)] += 1

    def __getitem__(self, box):
        self._count(box)
        return self.values[box].copy()

    def __setitem__(self, box, values):
        self._count(box)
        self.values[box] = values


@given(
    axes=st.lists(st.tuples(st.integers(1, 6), st.integers(1, 7)), min_size=2, max_size=5),
    has_channels=st.booleans(),
    memory=st.sampled_from([1, 200, 1 << 20]),
)
def test_each_chunk_is_coded_once_however_little_memory_there_is(axes, has_channels, memory):
    shape, unit = zip(*axes, strict=True)
    page_axes = min(len(shape), 2 + has_channels)
    values = np.arange(math.prod(shape), dtype="u2").reshape(shape)
    expected = values.reshape(-1, *shape[-page_axes:])
    source, output = Counted(values, unit), Counted(np.zeros_like(values), unit)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(paging, "_BUFFER_BYTES", memory)
        patch.setattr(paging, "_TILE_BYTES", memory)
        reader = PageReader()
        pages = [reader.page(source, page_axes, index) for index in range(len(expected))]
        reader.close()
        write_pages(output, page_axes, iter(pages))
    np.testing.assert_array_equal(pages, expected)
    np.testing.assert_array_equal(output.values, values)
    assert (source.codings == 1).all()
    assert (output.codings == 1).all()


def test_one_page_costs_only_the_chunks_that_it_lies_in():
    source = Counted(np.zeros((4, 50, 8, 8)), unit=(2, 1, 4, 4))
    PageReader().page(source, 2, 77)
    assert source.codings.sum() == source.codings[0, 27].sum() == 4
