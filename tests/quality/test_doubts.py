"""Which results are doubted, for which reason, and with what advice."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import ndimage

from benchmarks import drawings
from benchmarks.judging import solve_and_judge
from tests.helpers.faint import FIELD, LATTICE
from tests.helpers.files import read_rows, save
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tests.helpers.reports import AWKWARD_NAME, Page
from tl1cli.engine import parts
from tl1cli.noise.measure import measure_noise
from tl1cli.noise.model import NoiseModel
from tl1cli.quality import doubts
from tl1cli.settings import Settings

PHOTO = 0.2 + 0.6 * photo(128)
SCENES = {
    "photo": (PHOTO, noisy(PHOTO, 0.06)),
    "colour": (colour_photo(128), noisy(colour_photo(128), 0.06)),
    "photons": (PHOTO, np.random.default_rng(0).poisson(60 * PHOTO) / 60),
    "labels": (drawings.label_map(0, size=128), noisy(drawings.label_map(0, size=128), 0.1)),
}


def judged(image, mask=None, **settings):
    return solve_and_judge(
        image, channel_axis=-1 if image.ndim == 3 else None, mask=mask, **settings
    )


@pytest.mark.parametrize("scene", SCENES)
def test_runs_that_are_really_worse_are_doubted_for_the_right_reason(scene):
    clean, image = SCENES[scene]
    weak, right, strong = (judged(image, strength=strength) for strength in (0.25, 1, 4))
    assert (weak.doubts, right.doubts, strong.doubts) == ("noise-left", None, "structure")
    assert weak.suggestion == strong.suggestion == "--strength 1"
    assert all(decibels(x.image, clean) < decibels(right.image, clean) - 1 for x in (weak, strong))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"sigma": 0.015}, ("noise-left", "--strength 2")),
        ({"method": "tl1-patch", "sigma": 0.24}, ("structure", "--strength 0.5")),
        ({"method": "tv", "mu": 5}, ("structure", "--strength 0.5")),
        ({"method": "tv", "mu": 25}, (None, None)),
    ],
)
def test_given_parameters_are_held_against_the_measured_noise(settings, expected):
    solution = judged(SCENES["photo"][1], **settings)
    assert (solution.doubts, solution.suggestion) == expected


@pytest.mark.parametrize("scene", ["photo", "colour"])
def test_grain_changes_no_doubt(scene):
    image = SCENES[scene][1]
    for options in ({}, {"strength": 0.25}, {"strength": 4}, {"method": "tv", "mu": 25}):
        assert judged(image, grain=0.5, **options).doubts == judged(image, **options).doubts
    assert judged(image, grain=1).doubts is None


@pytest.mark.parametrize("scene", SCENES)
def test_trying_white_noise_first_changes_no_doubt(scene, monkeypatch):
    def verdicts():
        return [judged(SCENES[scene][1], a=1, mu=mu).doubts for mu in (5, 12, 25, 50, 100, 400)]

    quick = verdicts()
    monkeypatch.setattr(doubts, "_removed_white_noise", lambda _: False)
    assert quick == verdicts()
    assert len(set(quick)) > 1


@pytest.mark.parametrize("scene", ["photo", "labels"])
def test_auto_is_suggested_where_it_gains(scene):
    clean, image = SCENES[scene]
    default, auto = judged(image), judged(image, method="auto")
    gain = decibels(auto.image, clean) - decibels(default.image, clean)
    assert (default.suggestion == "--method auto") == (gain > 0.3) == (scene == "photo")
    assert auto.suggestion is None


def test_hidden_pixels_and_tiny_images_raise_no_doubt():
    image = SCENES["photo"][1].copy()
    image[:, :40] = 1e3
    assert judged(image, mask=image < 100).doubts is None
    assert judged(image, mask=image < 100, strength=4).doubts == "structure"
    for side in (1, 8, 30):
        assert judged(image[-side:, -side:], a=1, mu=1).doubts is None


def test_doubts_reach_the_summary_the_csv_and_the_page_of_a_resumed_run(tl1):
    save(f"in/{AWKWARD_NAME}", to_bytes(SCENES["photo"][1]))
    assert "1 structure removed; try --strength 1" in tl1("denoise in -o out --strength 4").err
    assert read_rows("out/metrics.csv")[0]["doubts"] == "structure"
    Path("in/bad.png").write_bytes(b"junk")
    tl1("denoise in -o out --strength 4 --skip-existing --report r.html", status=1)
    page = Page("r.html")
    assert page.every("bdi", "text") == ["bad.png", AWKWARD_NAME]
    assert page.every("code", "text") == ["--strength 1"]
    assert len(page.pictures("what was removed")) == 1


@pytest.mark.parametrize("flag", ["--volume", "--no-volume"])
def test_stacks_are_judged_too(tl1, flag):
    stack = noisy(np.stack([np.roll(PHOTO[:64, :96], 3 * z, axis=1) for z in range(5)]), 0.06)
    tifffile.imwrite("a.tif", to_bytes(stack), photometric="minisblack")
    runs = (tl1(f"denoise a.tif {flag} --json --strength {s}").records[0] for s in (0.25, 1, 4))
    assert [run["doubts"] for run in runs] == ["noise-left", None, "structure"]


def test_a_faint_sheet_in_the_judged_page_of_a_volume_raises_no_doubt(tl1):
    clean = np.stack([PHOTO[:96, :96]] * 9)
    clean[4, :, :48] += 0.012
    np.save("a.npy", noisy(clean, 0.06).astype(np.float32))
    [run] = tl1("denoise a.npy --volume --json --a 5 --mu 30").records
    assert run["doubts"] is None
    assert decibels(np.load("a.denoised.npy"), clean) > decibels(np.load("a.npy"), clean) + 6


def test_noise_that_the_estimator_missed_is_still_doubted(monkeypatch):
    def too_low(*arguments, **options):
        model = measure_noise(*arguments, **options)
        return model.scaled_to(model.sigma / 4)

    monkeypatch.setattr(parts, "measure_noise", too_low)
    monkeypatch.setattr(doubts, "measure_noise", too_low)
    assert judged(SCENES["labels"][1]).doubts == "noise-left"


@pytest.mark.parametrize("start", [0.1, 0.25, 0.5, 0.8, 1, 1.5, 2, 3, 4])
def test_no_course_of_doubts_makes_the_advice_go_in_a_circle(start):
    def follow(settings, tried):
        assert settings not in tried
        for doubt in ("noise-left", "structure"):
            if flag := doubts.advice(doubt, settings):
                name, value = flag[2:].split()
                value = float(value) if name == "strength" else value
                follow(replace(settings, **{name: value}), [*tried, settings])

    follow(Settings(strength=start), [])


@pytest.mark.parametrize("flag", ["--volume", "--no-volume"])
def test_a_lattice_that_a_given_model_removes_is_doubted(tl1, rng, flag):
    stack = rng.normal(0.5 + 0.001 * LATTICE, 0.02, (6, *LATTICE.shape))
    tifffile.imwrite("a.tif", np.float32(stack), photometric="minisblack")
    [record] = tl1(f"denoise a.tif --method tv --mu 8 --json {flag}").records
    assert record["doubts"] == "structure"


def test_every_slice_of_a_folder_is_judged_under_volume(tl1):
    for z in range(5):
        save(f"in/{z}.png", to_bytes(noisy(0.2 + 0.6 * photo(128), 0.06, z)))
    tl1("denoise in -o out --volume --strength 8")
    assert [row["doubts"] for row in read_rows("out/metrics.csv")] == ["structure"] * 5


def test_uniform_noise_and_rounded_counts_raise_no_doubt(tl1, rng):
    save("in/uniform.png", np.uint8(rng.uniform(88, 168, (128, 128))))
    save("in/counts.png", np.uint8(rng.poisson(0.1 + 3 * FIELD.profile)))
    assert [record["doubts"] for record in tl1("denoise in --json").records] == [None, None]


@pytest.mark.parametrize("strength", [0.5, 1])
def test_a_code_that_was_taken_for_noise_is_never_to_be_smoothed_more(monkeypatch, rng, strength):
    monkeypatch.setattr(parts, "measure_noise", lambda *_, **__: NoiseModel.white(0.3))
    modules = np.float32(rng.random((80, 80)) < 0.5)
    code = to_bytes(ndimage.zoom(modules, 2.5, order=1, grid_mode=True, mode="nearest"))
    found = solve_and_judge(code, strength=strength)
    assert found.doubts == "structure"
    assert found.suggestion in (None, "--strength 0.5")


def test_the_specks_that_a_weak_run_leaves_on_a_drawing_are_doubted():
    image = noisy(drawings.shapes()[:128, :128], 0.06)
    assert judged(image, strength=0.3).doubts == "noise-left"


@pytest.mark.parametrize("flags", ["", "--noise rician"])
def test_the_floor_that_a_series_loses_is_not_taken_for_structure(tl1, flags):
    tissue = np.pad(np.full((16, 16), 0.8), 24)  # amid air
    clean = np.linspace(1, 0.3, 24)[:, None, None] * tissue
    magnitudes = np.hypot(noisy(clean, 0.03), noisy(0 * clean, 0.03, seed=1))
    np.save("a.npy", np.float32(magnitudes))
    [record] = tl1(f"denoise a.npy --method tl1-lowrank --json {flags}").records
    assert (record["noise"], record["doubts"]) == ("rician", None)
