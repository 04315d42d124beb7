import liffile
import numpy as np
import pytest

from tests.helpers.formats import noise, page_of
from tests.helpers.microscopes import LEICA, TILES, converted, lif, names

pytestmark = pytest.mark.filterwarnings("ignore:AttachmentDirectory")


def test_lif_sample(test_data):
    images = converted(path := test_data / "instruments" / LEICA)
    with liffile.LifFile(path) as file:
        for (array, image), own in zip(images, file.images, strict=True):
            np.testing.assert_array_equal(array, own.asarray(), strict=True)
            assert image.name == own.name
            assert image.pixels.physical_size_x == pytest.approx(np.diff(own.coords["X"])[0] * 1e6)
    assert (image.pixels.time_increment, names(image)[1]) == (80.91, "emission 555 nm")


def test_lif_tiles_and_series_of_one_name():
    data = noise((2, 3, 2, 6, 8), "u2", top=4095)
    images = converted(lif(data, [10, 3, 0, 2, 1], [0, 0], bits=12, copies=2))
    np.testing.assert_array_equal([array for array, _ in images], [*data, *data])
    image = images[1][1]
    assert (image.name, names(image)) == ("S, tile 2", ["L0", "L1"])
    assert (image.pixels.significant_bits, image.pixels.physical_size_z) == (12, pytest.approx(3))


@pytest.mark.parametrize(
    ("flags", "step"),
    [
        ('FlipX="0" FlipY="1" SwapXY="0"', (30, 0)),
        ('FlipX="1" FlipY="0" SwapXY="0"', (-30, 0)),
        ('FlipX="1" FlipY="0" SwapXY="1"', (0, 30)),
        ('FlipX="1" FlipY="1" SwapXY="1"', (0, -30)),
    ],
)
def test_lif_tiles_are_placed_as_bio_formats_places_them(flags, step):
    images = converted(lif(noise((2, 1, 6, 8)), [10, 0, 2, 1], [0], tiles=flags + TILES))
    places = [(i.pixels.planes[0].position_x, i.pixels.planes[0].position_y) for _, i in images]
    assert np.diff(places, axis=0)[0] == pytest.approx(step)


def test_lif_colour_in_padded_rows():
    data = noise((6, 8, 3))[:, :7]
    np.testing.assert_array_equal(page_of(lif(data, [2, 1, 0], [3, 2, 1])).pixels, data[..., ::-1])
