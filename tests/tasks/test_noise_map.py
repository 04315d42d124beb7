"""--noise-map."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile

import tl1cli
from tests.helpers.files import read_rows, save, tree
from tests.helpers.pictures import picture
from tl1cli.formats import open_image

SHAPE = (64, 64)


def test_a_png_gets_a_tiff_in_grey_levels_and_the_same_output(tl1):
    save("a.png", pixels := picture(shape=(64, 64)))
    tl1("denoise a.png -o plain.png")
    tl1("denoise a.png --noise-map")
    levels = tifffile.imread("a.denoised.noise.tif")
    np.testing.assert_allclose(levels, 0.05 * 255, rtol=0.08)
    np.testing.assert_array_equal(levels, tl1cli.solve(pixels, noise_map=True).noise_map)
    assert Path("plain.png").read_bytes() == Path("a.denoised.png").read_bytes()


@pytest.mark.parametrize("format", ["nifti", "zarr"])
def test_a_volume_keeps_its_geometry_and_gets_real_units(tl1, format):
    rng = np.random.default_rng(0)
    affine = np.diag([0.5, 0.5, 2, 1]) + np.eye(4, k=3) * 7
    scan = nibabel.Nifti1Image(rng.normal(1000, 20, (48, 40, 6)).astype(np.int16), affine)
    scan.header.set_slope_inter(0.5, -100)
    scan.to_filename("a.nii.gz")
    tl1(f"denoise a.nii.gz -o out/ --noise-map --format {format}")
    [path] = Path("out").glob("a.noise.*")
    with open_image(path) as file:
        assert file.series[0].voxel_size[:3] == pytest.approx((2, 0.5, 0.5))
        np.testing.assert_allclose([p.plain().pixels for p in file.pages()], 10, rtol=0.05)
    if format == "nifti":
        np.testing.assert_array_equal(nibabel.load(path).affine, affine)


def test_update_makes_the_maps_that_are_missing(tl1):
    save("in/a.png")
    tl1("denoise in -o out")
    tl1("denoise in -o out --update --noise-map")
    assert Path("out/a.noise.tif").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("a.png -o -", "beside the output"),
        ("a.png --a 1 --mu 25", "measure the noise"),
        ("a.png a.noise.tif -o out/", "the noise map of a.png"),
    ],
)
def test_a_map_without_a_place_or_a_measurement_is_refused(tl1, words, cause):
    save("a.png")
    save("a.noise.tif")
    before = tree()
    assert cause in tl1(f"denoise {words} --noise-map", status=2).err
    assert tree() == before


@pytest.mark.parametrize("axes", ["TYX", "TZYX"])
def test_a_series_gets_each_pages_own_level(tl1, axes):
    rng, shape = np.random.default_rng(0), (24, 8, 24, 24) if "Z" in axes else (24, 40, 40)
    levels = np.linspace(2, 6, 24).reshape(-1, *[1] * (len(shape) - 1))
    series = rng.normal(100 * rng.random(shape[1:]), levels, shape).astype(np.float32)
    tifffile.imwrite("a.tif", series, imagej=True, metadata={"axes": axes})
    tl1("denoise a.tif --method tl1-lowrank --noise-map")
    found = tifffile.imread("a.denoised.noise.tif")
    assert np.median(np.abs(found / levels - 1)) < 0.1


def test_update_makes_a_lost_noise_map_again(tl1):
    for name in "ab":
        save(f"in/{name}.png", picture(0, SHAPE))
    tl1("denoise in -o out --noise-map")
    Path("out/a.noise.tif").unlink()
    assert "lacks its noise map" in tl1("denoise in -o out --noise-map --skip-existing").err
    tl1("denoise in -o out --noise-map --update")
    assert [row["status"] for row in read_rows("out/metrics.csv")] == ["ok", "skipped"]
    assert Path("out/a.noise.tif").exists()
