import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from tests.helpers.pictures import noisy, to_bytes
from tests.helpers.reports import AWKWARD_NAME, CLEAN, NOISY, entry, report, report_text
from tl1cli.report import run
from tl1cli.report.doubts import summarise
from tl1cli.report.run import Entry, budget


def test_the_pictures_are_the_files_and_their_difference():
    page = report(entry("a", NOISY, CLEAN, noise="white", sigma=0.0512, psnr_input=26.0, psnr=40.0))
    np.testing.assert_array_equal(page.pictures("before"), [NOISY])
    np.testing.assert_array_equal(page.pictures("after"), [CLEAN])
    gain = float(re.search(r"amplified ([\d.]+) times", report_text())[1])
    expected = (127.5 + gain * (NOISY.astype(int) - CLEAN)).clip(0, 255)
    np.testing.assert_allclose(page.pictures("what was removed"), [expected], atol=0.51)
    assert gain > 3
    assert page.every("td", "text")[:4] == ["ok", "white", "0.0512", "26.00 → 40.00"]
    assert all(link.startswith("data:image/") for link in page.every("img", "src"))


def test_more_steps_are_not_advised_where_beta_was_given():
    usual, stiff = (
        summarise([{"status": "ok", "converged": False, "settings": settings}], has_report=True)
        for settings in ("denoise method=tl1", "denoise beta=5000.0 method=tl1")
    )
    assert usual == ["Doubtful: 1 not converged; try --max-outer 5000"]
    assert stiff == ["Doubtful: 1 not converged"]


def test_a_dark_crop_is_brightened_and_says_so():
    dark = CLEAN // 12
    dark[:2] = 255  # so that the whole is not stretched
    page = report(entry("a", dark, dark))
    gamma = float(re.search(r"brightened with a gamma of ([\d.]+)", report_text())[1])
    assert gamma < 0.7
    np.testing.assert_allclose(page.pictures("after"), [255 * (dark / 255) ** gamma], atol=0.51)


def test_the_crop_is_at_full_size_on_the_detail():
    clean = np.full((900, 1700), 128, np.uint8)
    clean[700:748, 1500:1564] = CLEAN
    before = to_bytes(noisy(clean / 255, 0.1))
    page = report(entry("a", before, clean))
    (x,), (y,) = (map(int, page.every("rect", key)) for key in "xy")
    assert x <= 1500 < 1564 <= x + 384
    assert y <= 700 < 748 <= y + 384
    low, high = map(int, re.search(r"stretched from (\d+) to (\d+)|$", report_text()).groups(0))
    shown = page.pictures("before")[0] / 255 * ((high or 255) - low) + low
    np.testing.assert_allclose(shown, before[y:, x:][:384, :384].clip(low, high or 255), atol=1.5)


@pytest.mark.parametrize(
    "stored",
    [
        lambda pixels: pixels // 8,
        lambda pixels: pixels.astype(np.uint16) + 100,
        lambda pixels: pixels.astype(np.int16) * 8 - 1000,
        lambda pixels: pixels * 1e-3 + 1e6,
    ],
    ids=["dim", "16-bit", "signed", "offset"],
)
def test_data_that_would_be_invisible_is_stretched(stored):
    after = report(entry("a", stored(NOISY), stored(CLEAN))).pictures("after")[0]
    np.testing.assert_allclose(after.astype(int), CLEAN, atol=8)
    assert "stretched from" in report_text()


def test_a_volume_has_a_cross_section():
    volume = np.stack([np.roll(CLEAN, 2 * z, axis=1) for z in range(9)])
    tiff = {"imagej": True, "resolution": (1, 1), "metadata": {"axes": "ZYX", "spacing": 1}}
    page = report(entry("a", 255 - volume, volume, tiff))
    row = int(re.search(r"y = (\d+) through 9 pages", report_text())[1])
    (middle, section), (_, before) = page.pictures("after"), page.pictures("before")
    np.testing.assert_array_equal(middle, volume[4])
    np.testing.assert_array_equal(section, volume[:, row])
    assert np.ptp(section) > 0
    np.testing.assert_array_equal(before, 255 - section)


def test_an_enlarged_result_is_compared_on_its_own_grid():
    large = CLEAN.repeat(2, axis=0).repeat(2, axis=1)
    page = report(entry("a", CLEAN, large), command="upscale")
    np.testing.assert_array_equal(page.pictures("before"), [large])
    assert np.ptp(page.pictures("what changed")) == 0
    assert "removed" not in report_text()


def test_the_crop_of_an_inpainted_image_is_on_the_gap():
    after = np.tile(CLEAN / 255, (10, 10))
    before = after.copy()
    before[440:450, 600:610] = np.nan
    page = report(entry("a", before, after), command="inpaint")
    assert np.count_nonzero(page.pictures("what changed")[0] != 128) == 100


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
@pytest.mark.parametrize("shape", [(1, 1), (1, 900), (9, 9)])
def test_blank_and_tiny_images_have_pictures(shape, value):
    pixels = np.full(shape, value, np.float32)
    assert len(report(entry("a", pixels, pixels)).pictures("after")) == 1


def test_doubtful_files_come_first_with_the_reason_and_a_flag():
    good = entry("a", NOISY, CLEAN)
    rows = {
        "b": {"doubts": "structure", "suggestion": "--strength 0.5"},
        "c": {"converged": False},
        "d": {"unchanged": "no noise found", "status": "skipped"},
    }
    others = [replace(good, row={**good.row, "file": name, **row}) for name, row in rows.items()]
    failed = Entry({"file": "e", "status": "failed", "error": "it is cut short"}, None, None)
    page = report(good, failed, *others)
    assert page.every("bdi", "text") == ["e", "b", "c", "d", "a"]
    assert page.every("code", "text") == ["--strength 0.5", "--max-outer 5000", "--sigma LEVEL"]
    assert "it is cut short" in report_text()
    assert len(page.pictures("after")) == 4


def test_the_summary_counts_doubts_and_gives_a_flag_that_all_share():
    weak = {"status": "ok", "doubts": "noise-left", "suggestion": "--strength 2"}
    plain, failed = {"status": "ok", "suggestion": "--method auto"}, {"status": "failed"}
    assert summarise([weak, weak, plain, failed], has_report=True) == [
        "Doubtful: 2 much noise left; try --strength 2",
        "--method auto would probably do better on 1 image",
    ]
    assert summarise([weak, {"converged": False}], has_report=False) == [
        "Doubtful: 1 much noise left, 1 not converged; --report FILE.html shows them"
    ]
    assert summarise([{"status": "ok"}, failed], has_report=False) == []


def test_users_text_stays_text():
    names = [AWKWARD_NAME, "$script </table>", os.fsdecode(b"\xff.png")]
    rows = [{"file": name, "status": "failed", "error": "<i>", "method": "<i>"} for name in names]
    page = report(*(Entry(row, None, None, ["<i>"]) for row in rows))
    assert set(page.every("bdi", "text")) == {*names[:2], "\\xff.png"}
    assert not page.every("i", "tag")


def test_a_file_that_has_gone_costs_only_its_pictures():
    good = entry("a", NOISY, CLEAN)
    page = report(good, replace(good, after=Path("gone.png")))
    assert len(page.pictures("after")) == 1
    assert "No pictures" in report_text()


def test_a_long_run_has_every_row_and_pictures_of_the_doubtful_and_a_sample(monkeypatch):
    monkeypatch.setattr(budget, "_SAMPLE", 10)
    good = entry("", NOISY, CLEAN)
    rows = [{**good.row, "file": f"{n:04}", "converged": n % 100 != 7} for n in range(500)]
    page = report(*(replace(good, row=row) for row in rows))
    names = [int(name) for name in page.every("bdi", "text")]
    assert sorted(names) == list(range(500))
    assert names[:5] == [7, 107, 207, 307, 407]
    assert len(page.pictures("after")) == 15
    assert {name // 100 for name in names[5:15]} == set(range(5))


@pytest.mark.parametrize(("limit", "all_fit"), [(500_000, True), (60_000, False)])
def test_pictures_shrink_and_then_thin_out_to_keep_the_size(monkeypatch, limit, all_fit):
    monkeypatch.setattr(run, "PAGE_BYTES", limit)
    one = entry("", np.tile(NOISY, (8, 6)), np.tile(CLEAN, (8, 6)))
    rows = [{**one.row, "file": str(n), "converged": False} for n in range(7)]
    entries = [replace(one, row=row) for row in [*rows, {**one.row, "file": "z", "unchanged": "."}]]
    count = len(report(*entries, cores=2).pictures("after"))
    assert len(report_text()) < 1.01 * limit
    assert (count == 8) == all_fit
    assert "<img" in report_text().rpartition("<bdi>z")[2].partition("</tbody>")[0]


def test_coloured_noise_has_pictures_when_they_are_compressed(monkeypatch):
    monkeypatch.setattr(run, "PAGE_BYTES", 400_000)
    before = np.random.default_rng(0).integers(0, 256, (400, 400, 3), np.uint8)
    page = report(entry("a", before, np.full_like(before, 128)))
    assert "compressed" in report_text()
    assert len(page.pictures("before")) == 1
