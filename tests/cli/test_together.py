"""`denoise --together`, and the fit that it keeps beside its outputs."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
from astropy.io import fits
from skimage import data

import tl1cli
from tests.helpers.experiments import cells
from tests.helpers.files import images_in, load, read_rows, save, save_many, tree
from tests.helpers.pictures import noisy, photo, picture, to_bytes
from tests.helpers.science import level, noisy_store, use_small_chunks

SHAPE = (64, 64)


def statuses(table):
    return {row["file"]: row["status"] for row in read_rows(table)}


def two_groups():
    """Alone, the control gets white noise and the treated group photon noise."""
    flat = np.random.default_rng(0).normal(200, 14, (2, 128, 128))
    for seed in range(2):
        save(f"control/{seed}.png", np.rint(flat[seed]).astype(np.uint16))
        save(f"treated/{seed}.png", cells(seed, 600))


def test_unequal_treatment_is_told_and_together_ends_it(tl1):
    two_groups()
    told = "Like images were treated differently: 2 by tl1 for"
    assert told in tl1("denoise control treated").err
    done = tl1("denoise control treated --together --json")
    assert "differently" not in done.err
    assert len({(each["noise"], each["a"], each["mu"]) for each in done.records}) == 1
    kept = [Path(f"{group}.denoised/parameters.toml") for group in ("control", "treated")]
    assert kept[0].read_bytes() == kept[1].read_bytes()


def test_images_of_other_sizes_are_not_expected_to_be_treated_alike(tl1):
    save("in/a.png", np.uint16(np.random.default_rng(0).normal(200, 14, (96, 96))))
    save("in/b.png", cells(0, 600))
    done = tl1("denoise in --json")
    assert len({each["noise"] for each in done.records}) == 2
    assert "differently" not in done.err


def test_together_is_fit_and_then_params_and_python_agrees(tl1):
    save_many("in", 3, SHAPE)
    tl1("denoise in -o one --together --keep-flux")
    tl1("fit in -o p.toml --keep-flux")
    tl1("denoise in/001.png -o two --params p.toml")
    assert Path("p.toml").read_bytes() == Path("one/parameters.toml").read_bytes()
    assert Path("two/001.png").read_bytes() == Path("one/001.png").read_bytes()
    result = tl1cli.denoise(load("in/001.png"), params=tl1cli.Parameters.load("p.toml"))
    np.testing.assert_array_equal(result, load("one/001.png"))


def test_update_gives_new_files_the_stored_fit(tl1):
    save_many("in", 2, SHAPE)
    tl1("denoise in -o out --together --strength 2")
    stored = Path("out/parameters.toml").read_bytes()
    save("in/new.png", picture(5, SHAPE, sigma=0.06))
    tl1("denoise in -o out --together --update")
    rows = read_rows("out/metrics.csv")
    assert [row["status"] for row in rows] == ["skipped", "skipped", "ok"]
    assert len({(row["mu"], row["settings"]) for row in rows}) == 1
    assert Path("out/parameters.toml").read_bytes() == stored

    tl1("denoise in -o out --together --skip-existing --method tv", status=2)
    tl1("denoise in -o out --together --update --method tv")
    assert {(row["status"], row["method"]) for row in read_rows("out/metrics.csv")} == {
        ("ok", "tv")
    }


@pytest.mark.parametrize("flags", ["--together", "--params out/parameters.toml"])
@pytest.mark.parametrize(
    ("old", "new", "status"),
    [
        ("last_blur = 0.0", "last_blur = 0.5", "ok"),
        ("strength = 1.0", "strength = 1.5", "ok"),
        ("[images]", "# a remark\n[images]", "skipped"),
    ],
)
def test_a_changed_file_makes_outputs_stale(tl1, flags, old, new, status):
    save_many("in", 2, SHAPE)
    tl1("denoise in -o out --together")
    before = load("out/000.png")
    file = Path("out/parameters.toml")
    file.write_text(file.read_text().replace(old, new))
    tl1("denoise in -o out --update", flags)
    assert set(statuses("out/metrics.csv").values()) == {status}
    assert np.array_equal(load("out/000.png"), before) == (status == "skipped")


def test_a_dry_run_keeps_no_fit(tl1):
    save_many("in", 2, SHAPE)
    before = tree()
    tl1("denoise in --together --dry-run")
    assert tree() == before


def test_the_chunks_of_a_store_agree_with_the_whole(tl1, monkeypatch):
    noisy_store("a.zarr", chunks=(1, 1, 64, 64))
    tl1("denoise a.zarr -o whole.zarr --together")
    use_small_chunks(monkeypatch)
    tl1("denoise a.zarr -o cut.zarr --params whole.zarr.parameters.toml")
    difference = np.abs(level("whole.zarr").astype(int) - level("cut.zarr"))
    assert difference[0].max() < 0.1 * 500  # the noise level of each channel
    assert difference[1].max() < 0.1 * 2500
    assert images_in("cut.zarr").keys() == images_in("whole.zarr").keys()


def test_a_new_fit_keeps_the_stored_settings_that_were_left_out(tl1):
    save_many("in", 2, SHAPE)
    tl1("denoise in -o out --together --keep-flux --a 1")
    assert "fits again" in tl1("denoise in -o out --together --update --method tv").err
    tl1("fit in -o p.toml --keep-flux --method tv")
    assert Path("out/parameters.toml").read_bytes() == Path("p.toml").read_bytes()


def test_a_second_exposure_that_the_stored_fit_lacks_makes_a_new_one(tl1):
    for seed, folder in enumerate(("in", "second")):
        save(f"{folder}/a.png", to_bytes(noisy(photo(96), 0.05, seed)))
    tl1("denoise in -o out --together")
    for status in ("ok", "skipped"):
        tl1("denoise in -o out --together --update --noise-from second")
        assert statuses("out/metrics.csv") == {"a.png": status}
    assert "give that again" in tl1("denoise in -o out --together --update --a 1", status=2).err


def test_files_with_slopes_of_their_own_are_treated_alike_in_real_values(tl1):
    real = 100 * np.float32([noisy(photo(96), 0.05, seed) for seed in range(3)]).T + 50
    real[:20] = 0  # a fill
    Path("in").mkdir()
    for name, (slope, intercept) in enumerate([(0.01, 0), (0.02, -100), (0.05, 20)]):
        scan = nibabel.Nifti1Image(np.int16(np.rint((real - intercept) / slope)), np.eye(4))
        scan.header.set_slope_inter(slope, intercept)
        scan.to_filename(f"in/{name}.nii")
    records = tl1("denoise in -o out --together --json").records
    assert [each["doubts"] for each in records] == [None] * 3
    first, *others = (nibabel.load(f"out/{name}.nii").get_fdata() for name in range(3))
    assert np.std(first - real) > 2
    for other in others:
        assert np.abs(other - first).max() < 0.5  # a tenth of the noise level
        assert np.abs(other[:20]).max() < 1e-4


def test_the_fit_for_a_mosaic_of_four_by_four_filters_can_be_used_again(tl1, rng):
    filters = "RRGGRRGGGGBBGGBB"
    is_red = np.tile(np.reshape(list(filters), (4, 4)) == "R", (16, 16))
    image = rng.normal(1000 + 200 * is_red, 30).astype("u2")
    fits.writeto("a.fits", image, fits.Header({"BAYERPAT": filters}))
    tl1("denoise a.fits -o b.fits --together")
    tl1("denoise a.fits -o c.fits --params b.fits.parameters.toml")
    result = fits.getdata("c.fits")
    assert np.array_equal(result, fits.getdata("b.fits"))
    assert result[is_red].mean() - result[~is_red].mean() == pytest.approx(200, abs=5)
    assert result[is_red].std() < 15


def test_the_summary_says_why_a_fit_did_not_join_the_files_into_a_volume(tl1, rng):
    for number, scene in enumerate(
        [data.camera()[100:, 200:], data.coins(), data.text(), data.page()]
    ):
        save(f"in/{number}.png", np.uint8(rng.normal(scene[:64, :64], 12).clip(0, 255)))
    summary = tl1("denoise in -o out --volume --together").err
    assert "the fit was made on unrelated or single pages: 4 images" in summary
    assert "Not part of any volume" not in summary
