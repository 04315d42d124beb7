"""--method tl1-lowrank through the engine: which axis it joins, and when `auto` takes it."""

from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from skimage import data

import tl1cli
from tests.helpers.measures import decibels, rms
from tests.helpers.pictures import noisy, photo
from tests.helpers.science import dicom_file, level, use_small_chunks, zarr_store
from tl1cli.engine import tiler

FLAG = "--method tl1-lowrank"


def series(count=24, depth=None, side=40):
    """Two pictures that fade into each other; with `depth`, each slice is another part of them."""
    first, second = (
        np.stack([each[200 + 3 * z :, 220:][:side, :side] / 255 for z in range(depth or 1)])
        for each in (data.camera(), data.brick())
    )
    share = np.sin(np.arange(count) / 3).reshape(-1, 1, 1, 1) / 2 + 0.5
    clean = share * first + (1 - share) * second
    clean = clean if depth else clean[:, 0]
    return clean, noisy(clean, 0.05).astype(np.float32)


def low_rank(array, **options):
    return tl1cli.denoise(array, method="tl1-lowrank", **options)


def test_a_scan_is_joined_along_time_in_any_container(tl1):
    clean, scan = series(12, depth=5, side=24)
    expected = low_rank(scan)
    assert decibels(expected, clean) > decibels(scan, clean) + 6
    nibabel.save(nibabel.Nifti1Image(scan.T, np.eye(4)), "a.nii")
    tifffile.imwrite("a.tif", scan.swapaxes(0, 1), ome=True, metadata={"axes": "ZTYX"})
    zarr_store(Path("a.zarr"), scan[:, None], levels=1, chunks=(2, 1, 2, 24, 12))
    for suffix in ("nii", "tif", "zarr"):
        tl1(f"denoise a.{suffix} -o b.{suffix}", FLAG)
    np.testing.assert_array_equal(nibabel.load("b.nii").get_fdata().T, expected)
    np.testing.assert_array_equal(tifffile.imread("b.tif").swapaxes(0, 1), expected)
    np.testing.assert_array_equal(level("b.zarr")[:, 0], expected)


def test_bands_are_a_series_as_channels_and_within_a_page(tl1):
    _, cube = series(12)
    expected, bands = low_rank(cube), np.moveaxis(cube, 0, -1)
    np.testing.assert_array_equal(np.moveaxis(low_rank(bands, channel_axis=-1), -1, 0), expected)
    tifffile.imwrite("a.tif", cube, imagej=True, metadata={"axes": "CYX"})
    tifffile.imwrite("b.tif", bands, photometric="minisblack", planarconfig="contig")
    tl1("denoise a.tif b.tif -o out", FLAG)
    np.testing.assert_array_equal(tifffile.imread("out/a.tif"), expected)
    np.testing.assert_array_equal(np.moveaxis(tifffile.imread("out/b.tif"), -1, 0), expected)


def test_tiles_and_chunks_cost_little(tl1, monkeypatch):
    clean, scan = series(24, depth=2, side=48)
    whole = decibels(low_rank(scan), clean)
    zarr_store(Path("a.zarr"), scan[:, None], levels=1, chunks=(1, 1, 1, 24, 48))
    use_small_chunks(monkeypatch)
    tl1("denoise a.zarr -o b.zarr", FLAG)
    assert decibels(level("b.zarr")[:, 0], clean) > whole - 0.3
    monkeypatch.setattr(tiler, "TILE_SIDE", 80)
    assert whole - 0.5 < decibels(low_rank(scan), clean) != whole


def test_complex_data_is_denoised_as_such(tl1):
    clean, real = series(12, depth=2, side=24)
    scan = ((real + 1j * noisy(0 * clean, 0.05, 1)) * np.exp(0.7j)).astype(np.complex64)
    expected = low_rank(scan)
    assert np.std(expected - clean * np.exp(0.7j)) < 0.03
    nibabel.save(nibabel.Nifti1Image(scan.T, np.eye(4)), "a.nii")
    tl1("denoise a.nii -o b.nii", FLAG)
    np.testing.assert_array_equal(np.asarray(nibabel.load("b.nii").dataobj).T, expected)


def test_a_mask_and_a_strength_work():
    clean, movie = series()
    mask = np.ones(movie.shape, bool)
    mask[:, :10] = False
    result = low_rank(np.where(mask, movie, np.float32(9)), mask=mask)
    assert (result[~mask] == 9).all()
    assert decibels(result[mask], clean[mask]) > decibels(movie, clean) + 6
    np.testing.assert_allclose(
        low_rank(movie, strength=0.5), (low_rank(movie) + movie) / 2, atol=1e-5
    )
    np.testing.assert_array_equal(low_rank(movie, strength=0), movie)


def test_too_few_pages_and_unrelated_ones_are_named(tl1):
    np.save("a.npy", series(5)[1])
    assert "6 or more pages, but this has 5" in tl1("denoise a.npy", FLAG, status=1).err
    pages = noisy(np.stack([data.grass()[48 * n :, :48][:48] / 255 for n in range(8)]), 0.05)
    with pytest.warns(tl1cli.ConvergenceWarning, match="one scene"):
        low_rank(pages)
    assert tl1cli.solve(pages, method="auto", volume=True).method != "tl1-lowrank"


def test_auto_takes_it_and_other_methods_name_it(tl1):
    np.save("a.npy", series()[1])
    assert tl1("denoise a.npy --method auto --json").records[0]["method"] == "tl1-lowrank"
    flat = tl1("denoise a.npy --method auto --no-volume --json")
    assert flat.records[0]["method"] != "tl1-lowrank"
    assert f"{FLAG} would probably do better" in tl1("denoise a.npy --method tv").err
    assert FLAG in tl1("inspect a.npy").out


def test_auto_does_not_take_slices_for_a_series(test_data):
    scan = np.asarray(nibabel.load(test_data / "scientific/nifti/example4d.nii.gz").dataobj).T
    assert tl1cli.solve(scan[0], method="auto", volume=True).method != "tl1-lowrank"


def test_a_real_scan_raises_no_doubt_but_a_weak_run_does(tl1, test_data):
    Path("a.nii.gz").write_bytes((test_data / "fields/series/dwi.nii.gz").read_bytes())
    assert "Doubtful" not in tl1("denoise a.nii.gz", FLAG).err
    np.save("b.npy", noisy(np.full((12, 128, 128), 0.5), 0.05))
    assert "much noise left" in tl1("denoise b.npy --strength 0.2", FLAG).err


def test_a_scan_that_is_smoothed_by_volume_gets_a_warning(tl1):
    scan = noisy(np.tile(photo(16), (6, 2, 1, 1)), 0.05)
    nibabel.save(nibabel.Nifti1Image(scan.T, np.eye(4)), "a.nii")
    assert "weakens small changes" in tl1("denoise a.nii --method tv").err
    assert "weakens" not in tl1("denoise a.nii", FLAG).err


@pytest.mark.filterwarnings("error")
def test_integers_with_fill_get_a_result_and_a_noise_map():
    movie = np.uint16(1000 * series()[1] + 500)
    movie[:, :10] = 0
    found = tl1cli.solve(movie, method="tl1-lowrank", noise_map=True)
    assert not found.image[:, :10].any()
    assert np.isnan(found.noise_map[:, :10]).all()
    assert np.median(found.noise_map[:, 10:]) == pytest.approx(50, rel=0.1)


def test_an_overview_beside_a_series_gets_another_method(tl1):
    _, movie = series()
    with tifffile.TiffWriter("a.tif", ome=True) as file:
        file.write(movie, metadata={"axes": "TYX"})
        file.write(np.float32(noisy(photo(64), 0.05)))
    tl1("denoise a.tif -o b.tif", FLAG)
    np.testing.assert_array_equal(tifffile.imread("b.tif", series=0), low_rank(movie))
    assert decibels(tifffile.imread("b.tif", series=1), photo(64)) > 29


def test_the_dicom_files_of_a_scan_are_a_series(tl1):
    _, scan = series(16, depth=2)
    scan = np.uint16(1000 * scan + 500)
    Path("in").mkdir()
    for number, (t, z) in enumerate(np.ndindex(scan.shape[:2])):
        place = {"ImagePositionPatient": [0, 0, z], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
        tags = {"SeriesInstanceUID": "1.2.3", "InstanceNumber": number, **place}
        dicom_file(Path(f"in/{number}.dcm"), scan[t, z], **tags)
    tl1("denoise in -o out", FLAG)
    found = [pydicom.dcmread(f"out/{number}.dcm").pixel_array for number in range(32)]
    np.testing.assert_allclose(np.reshape(found, scan.shape), low_rank(scan), atol=1)
    assert tl1("denoise in -o out --method auto --json").records[0]["method"] == "tl1-lowrank"
    assert "weakens small changes" in tl1("denoise in -o out --method tv").err


def test_the_summary_says_whenever_a_floor_is_removed(tl1):
    clean, _ = series()
    clean[:, :16] = 0
    scan = np.float32(abs(noisy(clean, 0.05) + 1j * noisy(0 * clean, 0.05, 1)))
    np.save("a.npy", scan)
    both = np.stack([series()[1], scan], axis=1)
    tifffile.imwrite("b.tif", both, imagej=True, metadata={"axes": "TCYX"})
    for name in ("a.npy", "b.tif"):
        assert "floor removed from 1 image" in tl1("denoise", name, FLAG).err
    assert "floor removed from 1 image" in tl1("denoise a.npy --noise rician").err
    assert "floor" not in tl1("denoise a.npy --noise camera", FLAG).err
    assert np.load("a.denoised.npy")[:, :16].mean() == pytest.approx(scan[:, :16].mean(), rel=0.02)
    assert "floor" not in tl1("denoise a.npy").err


def test_the_bands_of_a_page_get_a_noise_map(tl1):
    bands = np.moveaxis(series(12)[1], 0, -1)
    tifffile.imwrite("a.tif", bands, photometric="minisblack", planarconfig="contig")
    tl1("denoise a.tif -o b.tif --noise-map", FLAG)
    assert np.median(tifffile.imread("b.noise.tif")) == pytest.approx(0.05, rel=0.1)


def test_auto_gives_the_solvers_options_to_the_methods_that_iterate():
    options = {"method": "auto", "volume": True, "max_outer": 50}
    assert tl1cli.solve(series()[1], **options).method == "tl1-lowrank"
    assert tl1cli.solve(series(3)[1], **options).method in ("tl1", "tl1-patch")


@pytest.mark.parametrize("flags", ["--noise rician --sigma 0.05", "--noise poisson", "--despeckle"])
def test_complex_data_keeps_its_negative_values_under_any_flag(tl1, flags):
    clean, real = series(12, depth=2, side=24)
    scan = -(real + 1j * noisy(0 * clean, 0.05, 1)).astype(np.complex64)
    nibabel.save(nibabel.Nifti1Image(scan.T, np.eye(4)), "a.nii")
    assert "floor" not in tl1("denoise a.nii -o b.nii", FLAG, flags).err
    assert rms(np.asarray(nibabel.load("b.nii").dataobj).T + clean) < 0.03


def test_the_row_describes_a_channel_that_was_denoised(tl1):
    _, movie = series()
    both = np.stack([0 * movie, movie], axis=1)
    tifffile.imwrite("a.tif", both, imagej=True, metadata={"axes": "TCYX"})
    [record] = tl1("denoise a.tif --method auto --json").records
    assert (record["method"], record["noise"]) == ("tl1-lowrank", "white")


def test_a_real_time_lapse_has_the_level_of_what_was_removed(tl1, test_data):
    source = test_data / "instruments/example-timelapse.nd2"
    [record] = tl1("denoise -o b.tif --json --noise-map", [str(source)], FLAG).records
    assert not record["doubts"]
    assert 65535 * record["sigma"] == pytest.approx(rms(tifffile.imread("b.noise.tif")), rel=0.05)
