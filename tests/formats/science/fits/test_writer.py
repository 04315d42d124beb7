import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits

from tests.helpers.formats import doubled, noise, pages_of
from tests.helpers.science import SKY, convert, halved

DATA = noise((3, 5, 7), "i2")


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
