import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable

from tests.helpers.formats import doubled, noise
from tests.helpers.science import SKY, convert, with_extensions
from tl1cli.errors import ImageError

DATA = noise((3, 5, 7), "i2")


@pytest.mark.parametrize(
    "cards",
    [
        {"CDELT1": -0.1, "CDELT2": 0.1, "PC1_2": 0.3},
        {"CD1_1": -0.1, "CD1_2": 0.02, "CD2_2": 0.1, "A_ORDER": 2, "B_ORDER": 2, "A_1_1": 0.01},
    ],
    ids=["PC", "CD with SIP"],
)
def test_enlarged_pixels_stay_in_place_on_the_sky(tmp_path, cards):
    fits.writeto(tmp_path / "a.fits", DATA[0], fits.Header({**SKY, **cards}))
    convert(tmp_path / "a.fits", tmp_path / "b.fits", doubled)
    old, new = (WCS(fits.getheader(tmp_path / name)) for name in ("a.fits", "b.fits"))
    corners = np.array([[-0.5, -0.5], [6.5, 4.5]])
    assert np.allclose(new.all_pix2world(2 * corners + 0.5, 0), old.all_pix2world(corners, 0))


@pytest.mark.parametrize("dtype", ["f4", "u2"])
@pytest.mark.parametrize(
    ("unit", "gain"),
    [("Jy/pixel", 1 / 4), ("ELECTRONS/S", 1 / 4), ("Jy/beam", 1), ("MJy/sr", 1), ("K", 1)],
)
def test_enlarged_side_planes_and_units(tmp_path, unit, gain, dtype):
    data = noise((5, 7), dtype)
    planes = dict.fromkeys(("SCI", "ERR", "VAR", "DQ"), data)
    source = with_extensions(tmp_path / "a.fits", {"BUNIT": unit}, **planes)
    fits.append(source, np.zeros(2, [("X_IMAGE", "f4")]), fits.Header({"EXTNAME": "CAT"}))
    assert "CAT" in convert(source, tmp_path / "b.fits", doubled)
    for name, power in {"SCI": 1, "ERR": 1, "VAR": 2, "DQ": 0}.items():
        expected = np.kron(data, np.ones((2, 2))) * gain**power
        assert np.array_equal(fits.getdata(tmp_path / "b.fits", name), expected)


def sky_error(source, output):
    """In degrees, after enlarging twice."""
    convert(source, output, doubled)
    places = np.array([[0, 0], [20, 31], [55, 40]])
    with fits.open(source) as old, fits.open(output) as new:
        before = WCS(old[0].header, old).all_pix2world(places, 0)
        return np.abs(WCS(new[0].header, new).all_pix2world(2 * places + 0.5, 0) - before).max()


def test_an_enlarged_plate_scan_stays_in_place(tmp_path, test_data):
    assert sky_error(test_data / "reported/plate-scan.fits", tmp_path / "b.fits") < 1e-9


def test_an_enlarged_distortion_table(tmp_path):
    system = WCS({**SKY, "CDELT1": -0.1, "CDELT2": 0.1})
    system.cpdis1, system.cpdis2 = (
        DistortionLookupTable(noise((9, 9), "f4", seed), (1, 1), (1, 1), (8, 8)) for seed in (1, 2)
    )
    units = system.to_fits()
    units[0].data = noise((64, 64), "f4")
    units.writeto(tmp_path / "a.fits")
    assert sky_error(tmp_path / "a.fits", tmp_path / "b.fits") < 1e-6


def test_other_cards_in_pixels(tmp_path):
    cards = {"DATASEC": "[2:7,5:1]", "LTV1": -10, "LTM1_1": 1.0, "XPIXSZ": 9.0, "XBINNING": 1}
    fits.writeto(tmp_path / "a.fits", DATA[0], fits.Header(cards))
    assert "binning" in convert(tmp_path / "a.fits", tmp_path / "b.fits", doubled)
    header = fits.getheader(tmp_path / "b.fits")
    assert [header.get(key) for key in cards] == ["[3:14,10:1]", -20.5, 2, 4.5, None]
    fits.setval(tmp_path / "a.fits", "CRPIX1", value="3,5")
    with pytest.raises(ImageError, match="CRPIX1"):
        convert(tmp_path / "a.fits", tmp_path / "b.fits", doubled)
