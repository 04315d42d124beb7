"""--noise-from and --sigma-map, on files and folders."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile

import tl1cli
from tests.helpers.files import save_grey_tiff
from tests.helpers.pictures import noisy, photo, to_bytes

CLEAN = 0.2 + 0.6 * photo(64)


def exposures(folder, seed):
    for name, sigma in ("a", 0.02), ("b", 0.06):
        save_grey_tiff(f"{folder}/{name}.tif", to_bytes(noisy(CLEAN, sigma, seed)))


def test_second_exposures_pair_by_name_and_count_for_update(tl1):
    exposures("in", 0)
    exposures("again", 1)
    command = "denoise in -o out --json --update"
    records = sorted(tl1(command, "--noise-from again").records, key=lambda each: each["file"])
    assert [each["sigma"] for each in records] == pytest.approx([0.02, 0.06], rel=0.08)
    assert all(each["noise_model"].endswith("from a second exposure") for each in records)
    expected = tl1cli.denoise(
        tifffile.imread("in/b.tif"), noise_from=tifffile.imread("again/b.tif")
    )
    np.testing.assert_array_equal(tifffile.imread("out/b.tif"), expected)

    def statuses(*flags):
        return {each["file"]: each["status"] for each in tl1(command, *flags).records}

    assert statuses("--noise-from again") == {"a.tif": "skipped", "b.tif": "skipped"}
    save_grey_tiff("again/b.tif", to_bytes(noisy(CLEAN, 0.06, seed=2)))
    assert statuses("--noise-from again") == {"a.tif": "skipped", "b.tif": "ok"}
    assert statuses("--sigma-map again") == {"a.tif": "ok", "b.tif": "ok"}
    assert statuses() == {"a.tif": "ok", "b.tif": "ok"}


@pytest.mark.parametrize(("first_run", "maps"), [("in -o maps", "maps"), ("in/b.tif", "in")])
def test_our_maps_are_found_among_the_outputs_beside_them(tl1, first_run, maps):
    exposures("in", 0)
    [*_, blind] = tl1("denoise --noise-map --json -j 1", first_run).records
    [again] = tl1("denoise in/b.tif -o b.tif --json --sigma-map", maps).records
    assert again["sigma"] == pytest.approx(blind["sigma"], rel=1e-3)


def test_a_map_of_a_volume_in_real_units_serves_a_scaled_series(tl1, rng):
    levels = np.broadcast_to(np.linspace(5, 20, 24, dtype=np.float32), (20, 16, 24))
    real = rng.normal(1000 + 50 * np.arange(12), levels[..., None])
    scan = nibabel.Nifti1Image(np.int16(4 * real), np.eye(4))
    scan.header.set_slope_inter(0.25, 0)
    scan.to_filename("dwi.nii")
    nibabel.Nifti1Image(levels.copy(), np.eye(4)).to_filename("noise.nii")
    tl1("denoise dwi.nii -o out.nii --method tl1-lowrank --sigma-map noise.nii --noise-map")
    used = nibabel.load("out.noise.nii").get_fdata()
    np.testing.assert_allclose(used[..., 5], levels, rtol=0.05)


@pytest.mark.parametrize("axes", ["C", "CZ", "ZC"])
def test_the_pages_of_a_hyperstack_pair_by_the_names_of_their_axes(tl1, rng, axes):
    def save_with_axes(name, pixels, axes):
        metadata = {"axes": f"{axes}YX"}
        tifffile.imwrite(name, pixels, ome=True, photometric="minisblack", metadata=metadata)

    levels = np.broadcast_to(np.float32([0.01, 0.03, 0.09])[:, None, None], (3, 3, 64, 64))
    save_with_axes("a.ome.tif", np.float32(rng.normal(CLEAN, levels)), "ZC")
    save_with_axes(
        "m.ome.tif", {"C": levels[0], "CZ": levels.swapaxes(0, 1), "ZC": levels}[axes], axes
    )
    tl1("denoise a.ome.tif -o out.tif --sigma-map m.ome.tif --noise-map")
    np.testing.assert_allclose(tifffile.imread("out.noise.tif"), levels, rtol=0.01)


def test_our_map_of_an_image_with_zero_as_white_is_not_inverted(tl1):
    tifffile.imwrite("a.tif", to_bytes(noisy(CLEAN, 0.04)), photometric="miniswhite")
    [blind] = tl1("denoise a.tif -o b.tif --noise-map --json").records
    [again] = tl1("denoise a.tif -o c.tif --sigma-map b.noise.tif --json").records
    assert again["sigma"] == pytest.approx(blind["sigma"], rel=1e-3)


def test_the_slices_of_a_volume_each_have_their_own(tl1):
    for z in range(5):
        save_grey_tiff(f"in/{z}.tif", to_bytes(noisy(CLEAN, 0.04, z)))
        save_grey_tiff(f"again/{z}.tif", to_bytes(noisy(CLEAN, 0.04, 10 + z)))
    for record in tl1("denoise in -o out --volume --noise-from again --json").records:
        assert record["sigma"] == pytest.approx(0.04, rel=0.05)
        assert "second exposure" in record["noise_model"]


@pytest.mark.parametrize(
    ("flag", "pixels", "cause"),
    [
        ("--sigma-map", CLEAN[:60], "sigma map g.tif: it is 64 x 60, but the image is 64 x 64"),
        ("--sigma-map", -CLEAN, "g.tif: a sigma map holds standard deviations"),
        ("--noise-from", np.stack([CLEAN] * 2), "it has 1 page(s), but its second exposure has 2"),
    ],
)
def test_a_guide_that_does_not_fit_is_named(tl1, flag, pixels, cause):
    exposures("in", 0)
    save_grey_tiff("g.tif", pixels)
    assert cause in tl1("denoise in/a.tif -o out.tif", flag, "g.tif", status=1).err
    assert not Path("out.tif").exists()


def test_a_missing_partner_fails_alone_and_no_guide_is_overwritten(tl1):
    exposures("in", 0)
    save_grey_tiff("again/a.tif", to_bytes(noisy(CLEAN, 0.02, 1)))
    assert "no second exposure named b.*" in tl1("denoise in -o o --noise-from again", status=1).err
    assert Path("o/a.tif").exists()
    assert "its own sigma map" in tl1("denoise in -o p --sigma-map in", status=1).err
    tl1("denoise in/a.tif -o again/a.tif --noise-from again/a.tif", status=2)
