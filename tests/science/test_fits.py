import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable

from tests.helpers.formats import doubled, noise, page_of, pages_of, series_of, warnings_of
from tests.helpers.science import SKY, convert, fits_file, halved, with_extensions
from tl1cli.errors import ImageError

DATA = noise((3, 5, 7), "i2")


def raw_unit(path, index):
    with fits.open(path) as file:
        place = file.fileinfo(index)
    return path.read_bytes()[place["hdrLoc"] : place["datLoc"] + place["datSpan"]]


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU], ids=["plain", "tiled"])
@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "f4", "f8"])
def test_every_type_with_true_checksums(tmp_path, dtype, kind):
    data = noise(DATA.shape, dtype)
    options = (
        {"compression_type": "GZIP_2", "quantize_level": 0} if kind is not fits.ImageHDU else {}
    )
    image = kind(data, name="SCI", **options)
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(tmp_path / "a.fits", checksum=True)
    data = fits.getdata(tmp_path / "a.fits")  # astropy 7.0 itself shifts tiled signed bytes
    assert pages_of(tmp_path / "a.fits")[0].pixels.dtype == dtype
    convert(tmp_path / "a.fits", tmp_path / "b.fits", halved, history="denoise")
    with fits.open(tmp_path / "b.fits") as file:
        assert type(file["SCI"]) is kind
        assert np.array_equal(file["SCI"].data, data // 2)
        assert list(file["SCI"].header["HISTORY"]) == ["tl1 denoise"]
    with fits.open(tmp_path / "b.fits", disable_image_compression=True) as file:
        assert [(hdu.verify_checksum(), hdu.verify_datasum()) for hdu in file] == [(1, 1)] * 2


def test_images_change_and_the_rest_is_copied(tmp_path):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    units = [
        fits.PrimaryHDU(DATA),
        table,
        fits.ImageHDU(DATA[0, 0]),
        fits.ImageHDU(DATA[0], name="DQ"),
    ]
    fits.HDUList([*units, fits.ImageHDU(DATA[1])]).writeto(source := tmp_path / "a.fits")
    convert(source, output := tmp_path / "b.fits", halved)
    assert [list(series.pages) for series in series_of(source)] == [[0, 1, 2], [3]]
    assert np.array_equal(fits.getdata(output, 0), DATA // 2)
    assert np.array_equal(fits.getdata(output, 4), DATA[1] // 2)
    assert all(raw_unit(source, index) == raw_unit(output, index) for index in (1, 2, 3))
    assert "DQ holds flags" in warnings_of(source)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU], ids=["plain", "tiled"])
def test_scaling_and_blanks(tmp_path, kind):
    image, blank = kind(DATA[0]), int(DATA[0, 2, 2])
    image.header.update(BSCALE=0.25, BZERO=100, BLANK=blank, DATAMAX=1e9)
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(tmp_path / "a.fits")
    convert(tmp_path / "a.fits", tmp_path / "b.fits", halved)
    expected = np.where(DATA[0] == blank, np.nan, DATA[0] // 2 * 0.25 + 100)
    values, header = fits.getdata(tmp_path / "b.fits", header=True)
    assert np.array_equal(values, expected, equal_nan=True)
    assert header["DATAMAX"] == np.nanmax(expected)


def test_quantised_floats_are_not_quantised_again(tmp_path):
    data = noise((40, 50), "f4")
    data[3, 4] = np.nan
    fits.CompImageHDU(data, quantize_method=1).writeto(source := tmp_path / "a.fits.fz")
    convert(source, output := tmp_path / "b.fits.fz")
    assert np.array_equal(fits.getdata(output), fits.getdata(source), equal_nan=True)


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


def test_a_file_cut_inside_a_later_header(tmp_path):
    fits.append(source := fits_file(tmp_path / "a.fits", DATA), DATA)
    with pytest.raises(ImageError, match="truncated"):
        pages_of(source.read_bytes()[: 2 * 2880 + 200])


def test_side_planes_are_copied_and_named(tmp_path):
    sides = ["ERR", "VAR_POISSON", "WHT", "CON", "MASK", "IVAR", "UNCERT", "STAT", "CHIP1.DQ"]
    pictures = ["IMAGE", "CCD2", "HALPHA"]
    planes = dict.fromkeys(pictures + sides, noise((5, 7), "f4"))
    convert(source := with_extensions(tmp_path / "a.fits", **planes), tmp_path / "b.fits", halved)
    for index, name in enumerate(planes, 1):
        is_copied = raw_unit(source, index) == raw_unit(tmp_path / "b.fits", index)
        assert is_copied == (name in sides) == (f" {name} holds" in warnings_of(source))
    jwst = with_extensions(tmp_path / "c.fits", SCI=DATA[0], WAVELENGTH=DATA[1], SCI2=DATA[2])
    assert len(pages_of(jwst)) == 2
    frames = with_extensions(tmp_path / "d.fits", EXP1=DATA[0], EXP2=DATA[1], EXP2_DQ=DATA[2])
    assert len(pages_of(frames)) == 2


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


@pytest.mark.skipif(not shutil.which("fitsverify"), reason="fitsverify is not installed")
def test_fitsverify_finds_nothing(tmp_path):
    np.save(tmp_path / "a.npy", noise((5, 6, 7), "u2"))
    tiled = fits.CompImageHDU(noise((9, 9), "u2"), fits.Header({**SKY, "BUNIT": "adu"}), name="SCI")
    side = fits.CompImageHDU(noise((9, 9), "i2"), name="DQ")
    fits.HDUList([fits.PrimaryHDU(), tiled, side]).writeto(tmp_path / "a.fits", checksum=True)
    for source in ("a.npy", "a.fits"):
        for change in (halved, doubled):
            convert(tmp_path / source, output := tmp_path / "b.fits", change, history="long " * 40)
            found = subprocess.run(["fitsverify", output], capture_output=True, text=True)
            assert "0 warning(s) and 0 error(s)" in found.stdout, found.stdout + found.stderr
