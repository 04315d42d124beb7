import io

import numpy as np
import pytest

from tests.helpers.formats import by_numpy, noise, outline, pages_of, rewrite
from tl1cli.errors import ImageError

HYPERSTACK = noise((2, 3, 5, 9, 7), "u2")


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("shape", "count", "page_shape", "colour"),
    [
        ((5, 3), 1, (5, 3), "grey"),
        ((5, 6, 1), 1, (5, 6), "grey"),
        ((5, 6, 2), 1, (5, 6, 2), "bands"),
        ((5, 6, 3), 1, (5, 6, 3), "rgb"),
        ((5, 6, 4), 1, (5, 6, 3), "rgb"),
        ((20, 30, 7), 1, (20, 30, 7), "bands"),
        ((3, 6, 7), 3, (6, 7), "grey"),
        ((40, 8, 8), 40, (8, 8), "grey"),
        ((2, 5, 6, 3), 2, (5, 6, 3), "rgb"),
        ((2, 3, 6, 7), 6, (6, 7), "grey"),
    ],
)
def test_axes_and_round_trip(shape, count, page_shape, colour, order):
    array = np.asarray(noise(shape, "f4"), ">f4", order=order)
    pages = pages_of(by_numpy(array))
    assert [(page.pixels.shape, page.colour) for page in pages] == [(page_shape, colour)] * count
    assert pages[0].pixels.dtype.isnative
    output, losses = rewrite(by_numpy(array))
    np.testing.assert_array_equal(np.load(io.BytesIO(output)), array.astype("f4"), strict=True)
    assert losses == ""


@pytest.mark.parametrize(
    "array",
    [
        np.array([[print]]),
        np.zeros((2, 2), complex),
        np.zeros(5),
        np.zeros((0, 4)),
        np.array([["a"]]),
    ],
)
def test_other_arrays_are_refused(array):
    with pytest.raises(ImageError, match="is not an image"):
        pages_of(by_numpy(array))


def test_npy():
    assert outline(by_numpy(HYPERSTACK)) == [("QQQ", (2, 3, 5))]
    assert outline(by_numpy(noise((9, 7, 3)))) == [("Q", (1,))]
