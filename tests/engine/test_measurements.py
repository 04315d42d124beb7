"""Stored numbers that are no pixels of a picture, and values that must stay true."""

import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import tl1cli
from tests.helpers.files import read_rows, save
from tests.helpers.measures import decibels
from tests.helpers.pictures import DISC, SHADING, noisy, photo, to_bytes
from tests.helpers.science import save_scaled

Y, X = np.indices((64, 64))


@pytest.mark.parametrize("slope", [0.05, -0.05])
def test_the_rician_floor_is_removed_down_to_the_real_zero(tl1, rng, slope):
    clean = 300.0 * DISC
    save_scaled(np.hypot(rng.normal(clean, 40), rng.normal(0, 40, clean.shape)), slope, 500)
    tl1("denoise a.nii -o b.nii --noise rician")
    result = nibabel.load("b.nii").get_fdata().T
    assert [np.median(result[DISC]), np.median(result[~DISC])] == pytest.approx([300, 0], abs=10)


def test_added_photon_noise_counts_from_the_real_zero(tl1):
    save_scaled(100.0 * DISC, 1, 1000)
    tl1("add-noise a.nii -o b.nii --photons 65535")
    result = nibabel.load("b.nii").get_fdata().T
    assert not result[~DISC].any()
    assert result[DISC].var() == pytest.approx(100, rel=0.15)


def test_deblurring_keeps_values_below_the_stored_zero(tl1, rng):
    save_scaled(rng.poisson(ndimage.gaussian_filter(SHADING, 1)).astype(float), 1, 600)
    tl1("deblur a.nii -o b.nii --psf gaussian:1 --noise poisson")
    assert np.std(nibabel.load("b.nii").get_fdata().T - SHADING) < 12


@pytest.mark.parametrize("fill", [0, -1000, 4095])
@pytest.mark.parametrize("dtype", ["i2", "f4"])
@pytest.mark.parametrize("data", [DISC, X > 1], ids=["stripped", "shifted"])
def test_fill_is_kept_exactly_and_left_out(rng, fill, dtype, data):
    image = np.where(data, rng.normal(SHADING, 40), fill).astype(dtype)
    result = tl1cli.denoise(image)
    np.testing.assert_array_equal(result, tl1cli.denoise(image, mask=data))
    assert (result[~data] == fill).all()
    assert np.std((result - SHADING)[data]) < 25
    assert (
        tl1cli.denoise(image, no_data="none", sigma=40 / (65535 if dtype == "i2" else 1)) != result
    ).any()


def test_the_fill_of_a_stripped_volume_is_kept(rng):
    scan = np.where(DISC, rng.normal(SHADING, 50, (16, 64, 64)), 0)
    assert not tl1cli.denoise(scan, volume=True)[:, ~DISC].any()


def test_fill_that_covers_whole_windows_is_found(rng):
    image = np.zeros((768, 768), np.float32)
    image[128:256, 256:384] = rng.normal(0, 1, (128, 128))
    assert not tl1cli.denoise(image)[image == 0].any()


def test_noise_that_is_half_clipped_is_no_fill():
    image = to_bytes(noisy(np.where(np.arange(256) < 40, 1, photo(256)), 0.03))
    np.testing.assert_array_equal(tl1cli.denoise(image), tl1cli.denoise(image, no_data="none"))


def test_zero_counts_among_others_are_measurements(rng):
    counts = rng.poisson(0.7, (96, 96)).astype(np.float32)
    assert tl1cli.denoise(counts)[counts == 0].mean() > 0.5


def test_deblurring_does_not_ring_at_fill(rng):
    blurred = rng.normal(ndimage.gaussian_filter(SHADING, 1.5), 10)
    filled, gaps = (tl1cli.deblur(np.where(DISC, blurred, v), "gaussian:1.5") for v in (0, np.nan))
    np.testing.assert_allclose(filled, np.nan_to_num(gaps), atol=0.01)


def test_no_data_is_a_real_value(tl1, rng):
    is_gap = rng.random(X.shape) < 0.05
    save_scaled(np.where(is_gap, -24, rng.normal(SHADING, 40)), 2, -1024)
    tl1("denoise a.nii -o b.nii --no-data -24")
    result = nibabel.load("b.nii").get_fdata().T
    assert (result[is_gap] == -24).all()
    assert np.std((result - SHADING)[~is_gap]) < 25
    assert "--no-data must be" in tl1("denoise a.nii --no-data zero", status=2).err


@pytest.mark.parametrize("words", ["denoise --method tv", "deblur --psf gaussian:0.5"])
def test_one_mask_serves_every_time_of_a_scan(tl1, rng, words):
    scan = rng.normal(SHADING[:32, :32], 40, (2, 3, 32, 32)).astype("f4")
    counted = rng.random((3, 32, 32)) < 0.8
    nibabel.save(nibabel.Nifti1Image(scan.T, np.eye(4)), "a.nii")
    nibabel.save(nibabel.Nifti1Image(counted.T.astype("u1"), np.eye(4)), "mask.nii")
    tl1(words, "a.nii -o b.nii --mask mask.nii")
    changed = scan != nibabel.load("b.nii").get_fdata().T
    assert not changed[:, ~counted].any()
    assert changed[:, counted].mean() > 0.99


def test_each_slice_of_a_folder_has_its_mask(tl1):
    for z in range(3):
        save(f"in/{z}.png", to_bytes(noisy(photo(32), 0.1, z)))
        save(f"masks/{z}.png", np.uint8(255) * (X[:32, :32] > 8 * z))
    tl1("denoise in -o out --mask masks --volume --format tiff")
    image = to_bytes(noisy(photo(32), 0.1, 2))
    assert (tifffile.imread("out/2.tif") != image).any(axis=0).tolist() == [False] * 17 + [
        True
    ] * 15
    save("small.png", np.full((8, 8), 255, np.uint8))
    assert "small.png is 8 x 8" in tl1("denoise in/0.png --mask small.png", status=1).err


@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
@pytest.mark.parametrize("lamp", [8000, 30000])
def test_a_clipped_lamp_leaves_its_sky_alone(rng, method, lamp):
    scene = np.where((Y == 32) & (X == 32), lamp, 80.0)
    image = rng.normal(ndimage.gaussian_filter(scene, 2), 1.3).clip(0, 255).round().astype("u1")
    result = tl1cli.deblur(image, "gaussian:2", method=method, effort="fast")
    assert result[32, 32] == 255
    assert np.abs(result[np.hypot(Y - 32, X - 32) > 7] - 80.0).max() < 8


def test_clipped_pixels_are_bounds():
    bright = 2 * photo(96)
    image = to_bytes(noisy(ndimage.gaussian_filter(bright, 1.5), 0.005))
    result, truth = tl1cli.deblur(image, "gaussian:1.5") / 255, bright.clip(0, 1)
    assert decibels(result, truth) > decibels(image / 255, truth) + 2


def test_particles_are_not_linked_but_slices_are(tl1, rng):
    radius = np.hypot(Y - 32, X - 32)
    particles = [1.0 * (radius < 17) + rng.integers(2) * (radius < 8) for _ in range(24)]
    slices = [1.0 * (radius < 8 + z / 2) for z in range(24)]
    for name, pages, is_linked in (("particles", particles, False), ("slices", slices, True)):
        mrcfile.write(f"{name}.mrc", rng.normal(pages, 0.7).astype("f4"), voxel_size=1.1)
        [record] = tl1(f"denoise {name}.mrc --method tv --json").records
        assert (record["coupling"] > 0) == is_linked
        tifffile.imwrite(f"{name}.tif", mrcfile.read(f"{name}.mrc"), photometric="minisblack")
        assert ("--volume" in tl1(f"inspect {name}.tif").out) == is_linked


def star_field(noise, rng, peak=4):
    points = np.zeros((192, 192))
    points[16::32, 16::32] = 1
    stars = ndimage.gaussian_filter(points, 1.3)
    stars *= 15 * peak / stars.max()
    grain = ndimage.gaussian_filter(rng.standard_normal(points.shape), 0.7 * (noise == "blurred"))
    image = (
        rng.poisson(225 + stars) if noise == "photons" else 225 + stars + 15 * grain / grain.std()
    )
    return image.astype(np.float32), ndimage.maximum_filter(points, 9) > 0


@pytest.mark.parametrize("noise", ["white", "photons", "blurred"])
@pytest.mark.parametrize("method", ["tl1", "tl1-patch"])
def test_faint_stars_keep_their_flux(rng, noise, method):
    image, apertures = star_field(noise, rng)
    result = tl1cli.denoise(image, method=method, keep_flux=True)
    labels, count = ndimage.label(apertures)
    before, after = (
        ndimage.sum(each - 225, labels, range(1, count + 1)) for each in (image, result)
    )
    assert np.median(np.abs(after - before)) < 0.5 * before.std()  # of the noise in those sums
    assert after.sum() == pytest.approx(before.sum(), rel=0.05)
    assert result[~ndimage.maximum_filter(apertures, 13)].std() < 7.5


def test_keeping_flux_raises_no_doubt(tl1, rng):
    np.save("a.npy", star_field("white", rng, peak=6)[0])
    tl1("denoise a.npy -o b.npy --keep-flux")
    assert not read_rows("b.npy.metrics.csv")[0]["doubts"]


def test_a_mask_that_looks_inverted_or_is_a_picture_is_warned_of(tl1):
    image, scratch = to_bytes(photo(64)), Y == 30
    save("a.png", image)
    for mask, warning in (
        (~scratch, "inverted"),
        (photo(64), "not black and white"),
        (scratch, ""),
    ):
        save("mask.png", to_bytes(1.0 * mask))
        err = tl1("inpaint a.png --missing mask.png --method tv").err
        assert warning in err
        assert ("warning" in err) == bool(warning)


def test_each_band_has_its_own_fill(rng):
    image = rng.normal(SHADING[..., None], 40, (64, 64, 2))
    image[:, :20, 0], image[:20, :, 1] = -9999, 0
    for no_data in (None, -9999):
        result = tl1cli.denoise(image, channel_axis=-1, no_data=no_data)
        assert (result[:, :20, 0] == -9999).all()
        assert np.std((result[..., 1] - SHADING)[20:, :20]) < 25
    assert not tl1cli.denoise(image, channel_axis=-1)[:20, :, 1].any()


def test_fill_of_two_values_on_only_some_pages_is_kept(rng):
    movie = rng.normal(SHADING, 40, (12, 64, 64)).astype(np.uint16)
    movie[2:5, :6], movie[:, 50:, 50:] = 0, 65535
    is_fill = np.isin(movie, (0, 65535))
    np.testing.assert_array_equal(tl1cli.denoise(movie, volume=True)[is_fill], movie[is_fill])


def test_dead_pixels_are_not_fill_to_despeckle(rng):
    image = np.where(DISC, rng.normal(SHADING, 20), 0)
    image[32, 32] = 0
    result = tl1cli.denoise(image, despeckle=True)
    assert result[32, 32] == pytest.approx(SHADING[32, 32], abs=60)
    assert not result[~DISC].any()


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_no_measurement_becomes_the_no_data_value(rng, dtype):
    image = rng.normal(0, 3, X.shape).round().astype(dtype)
    np.testing.assert_array_equal(tl1cli.denoise(image, no_data=0) == 0, image == 0)
    with pytest.raises(ValueError, match="--no-data is for denoise and deblur"):
        tl1cli.upscale(image, 2, no_data=0)


def test_an_enlarged_image_is_told_behind_a_round_mask():
    image = noisy(photo(128), 0.05).repeat(2, 0).repeat(2, 1)
    mask = np.hypot(*(np.indices(image.shape) - 128)) < 110
    assert tl1cli.estimate_noise(image, mask=mask) == pytest.approx(0.05, rel=0.15)


def test_a_lamp_that_clips_at_any_level_leaves_its_sky_alone(rng):
    scene = ndimage.gaussian_filter(np.where((Y == 32) & (X == 32), 2e6, 20000.0), 2)
    result = tl1cli.deblur(rng.normal(scene, 300).clip(0, 60000).astype("u2"), "gaussian:2")
    assert np.abs(result[np.hypot(Y - 32, X - 32) > 7] - 20000.0).max() < 2000


def test_keeping_flux_does_not_put_the_rician_floor_back(rng):
    air = np.hypot(*rng.normal(0, 40, (2, 96, 96)))
    assert np.median(tl1cli.denoise(air, noise="rician", sigma=40, keep_flux=True)) < 15


def test_every_label_of_a_mask_counts(tl1):
    save("a.png", image := to_bytes(noisy(photo(64), 0.1)))
    save("labels.png", np.uint8(X // 16))
    tl1("denoise a.png -o b.tif --mask labels.png")
    assert (tifffile.imread("b.tif") != image).any(axis=0).tolist() == [False] * 16 + [True] * 48
