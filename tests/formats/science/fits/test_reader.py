import numpy as np
import pytest
from astropy.io import fits

from tests.helpers.formats import doubled, noise, page_of, pages_of
from tests.helpers.science import convert, fits_file, with_extensions
from tl1cli.errors import ImageError

DATA = noise((3, 5, 7), "i2")


def test_a_file_cut_inside_a_later_header(tmp_path):
    fits.append(source := fits_file(tmp_path / "a.fits", DATA), DATA)
    with pytest.raises(ImageError, match="truncated"):
        pages_of(source.read_bytes()[: 2 * 2880 + 200])


@pytest.mark.parametrize(
    ("cards", "height", "pattern"),
    [
        ({}, 4, "RGGB"),
        ({"XBAYROFF": 1}, 4, "GRBG"),
        ({"XBAYROFF": 1, "YBAYROFF": 3}, 4, "BGGR"),
        ({"ROWORDER": "BOTTOM-UP"}, 4, "GBRG"),
        ({"ROWORDER": "BOTTOM-UP"}, 5, "RGGB"),
    ],
)
def test_the_bayer_pattern_is_that_of_the_stored_rows(tmp_path, cards, height, pattern):
    source = with_extensions(
        tmp_path / "a.fits", {"BAYERPAT": "RGGB", **cards}, SCI=DATA[0, :height]
    )
    convert(source, tmp_path / "b.tif")
    convert(tmp_path / "b.tif", tmp_path / "c.fits")
    assert page_of(source).bayer == page_of(tmp_path / "c.fits").bayer == pattern
    assert "Bayer" in convert(source, tmp_path / "b.npy")
    assert "Bayer" in convert(source, tmp_path / "d.fits", doubled)
    assert page_of(tmp_path / "d.fits").bayer is None


def test_blanks_stay_gaps_in_another_format(tmp_path):
    for name, cards in {"whole": {}, "scaled": {"BSCALE": 0.5}}.items():
        image = fits.PrimaryHDU(DATA[0])
        image.header.update(BLANK=int(DATA[0, 2, 2]), **cards)
        image.writeto(source := tmp_path / f"{name}.fits")
        convert(source, tmp_path / "b.tif")
        page = page_of(tmp_path / "b.tif")
        gaps = np.isnan(page.pixels) if cards else ~page.visible
        assert np.argwhere(gaps).tolist() == [[2, 2]]
