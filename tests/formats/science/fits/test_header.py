import numpy as np
import pytest
from astropy.io import fits

from tests.helpers.formats import noise, page_of
from tests.helpers.science import convert, halved

DATA = noise((3, 5, 7), "i2")


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU], ids=["plain", "tiled"])
@pytest.mark.parametrize(
    "card",
    [
        b"DATE-LOC= '2017/02/13-16:51:38 / no closing quote",
        b"CDELT1  =               1,5E-3",
        b"OBSERVER= 'Andr\xe9'  / 5\xb0C",
        b"exptime = 1.5e3\t",
        b"BAD KEY =NaN",
        b"CONTINUE  'nothing'",
    ],
)
def test_an_odd_card_is_copied_as_it_is(tmp_path, card, kind):
    image = kind(DATA[0], fits.Header({"A": 1, "XXXX": 1}))
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(source := tmp_path / "a.fits")
    before, _, after = source.read_bytes().partition(b"XXXX")
    source.write_bytes(before + card.ljust(80) + after[76:])
    convert(source, tmp_path / "b.fits", halved)
    assert card.ljust(80) in (tmp_path / "b.fits").read_bytes()
    assert np.array_equal(page_of(tmp_path / "b.fits").pixels, DATA[0] // 2)
