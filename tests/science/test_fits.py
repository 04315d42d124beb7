import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS

from tests.formats.helpers import noise, pages_of, warnings_of
from tests.science.helpers import convert, doubled_in_size, fits_file, halved, series_of
from tl1cli.errors import ImageError

DATA = noise((3, 5, 7), "i2")
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 10, "CRVAL2": 40, "CRPIX1": 3}
SKY["CRPIX2"] = 1.5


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
    convert(tmp_path / "a.fits", tmp_path / "b.fits", doubled_in_size)
    old, new = (WCS(fits.getheader(tmp_path / name)) for name in ("a.fits", "b.fits"))
    corners = np.array([[-0.5, -0.5], [6.5, 4.5]])
    assert np.allclose(new.all_pix2world(2 * corners + 0.5, 0), old.all_pix2world(corners, 0))


def test_a_file_cut_inside_a_later_header(tmp_path):
    fits.append(source := fits_file(tmp_path / "a.fits", DATA), DATA)
    with pytest.raises(ImageError, match="truncated"):
        pages_of(source.read_bytes()[: 2 * 2880 + 200])
