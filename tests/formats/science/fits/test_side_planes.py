import numpy as np
from astropy.io import fits

from tests.helpers.formats import noise, pages_of, series_of, warnings_of
from tests.helpers.science import convert, halved, with_extensions

DATA = noise((3, 5, 7), "i2")


def raw_unit(path, index):
    with fits.open(path) as file:
        place = file.fileinfo(index)
    return path.read_bytes()[place["hdrLoc"] : place["datLoc"] + place["datSpan"]]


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
