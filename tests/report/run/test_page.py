import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tests.helpers.files import save
from tests.helpers.pictures import noisy, photo, to_bytes
from tests.helpers.reports import AWKWARD_NAME, CLEAN, NOISY, Page, entry, report, report_text
from tl1cli.report.run import ReportEntry

PHOTO = 0.2 + 0.6 * photo(128)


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


def test_doubtful_files_come_first_with_the_reason_and_a_flag():
    good = entry("a", NOISY, CLEAN)
    rows = {
        "b": {"doubts": "structure", "suggestion": "--strength 0.5"},
        "c": {"converged": False},
        "d": {"unchanged": "no noise found", "status": "skipped"},
    }
    others = [replace(good, row={**good.row, "file": name, **row}) for name, row in rows.items()]
    failed = ReportEntry({"file": "e", "status": "failed", "error": "it is cut short"}, None, None)
    page = report(good, failed, *others)
    assert page.every("bdi", "text") == ["e", "b", "c", "d", "a"]
    assert page.every("code", "text") == ["--strength 0.5", "--max-outer 5000", "--sigma LEVEL"]
    assert "it is cut short" in report_text()
    assert len(page.pictures("after")) == 4


def test_users_text_stays_text():
    names = [AWKWARD_NAME, "$script </table>", os.fsdecode(b"\xff.png")]
    rows = [{"file": name, "status": "failed", "error": "<i>", "method": "<i>"} for name in names]
    page = report(*(ReportEntry(row, None, None, ["<i>"]) for row in rows))
    assert set(page.every("bdi", "text")) == {*names[:2], "\\xff.png"}
    assert not page.every("i", "tag")


def test_a_file_that_has_gone_costs_only_its_pictures():
    good = entry("a", NOISY, CLEAN)
    page = report(good, replace(good, after=Path("gone.png")))
    assert len(page.pictures("after")) == 1
    assert "No pictures" in report_text()


def test_an_image_in_a_pipe_has_pictures(tl1):
    save("a.png", to_bytes(noisy(PHOTO, 0.06)))
    tl1("denoise - -o - --report r.html", stdin=Path("a.png").read_bytes())
    assert len(Page("r.html").pictures("after")) == 1


def test_a_folder_of_slices_has_one_cross_section(tl1):
    for z in range(5):
        save(f"in/{z}.png", to_bytes(noisy(PHOTO[:24, z : z + 32], 0.06, z)))
    tl1("denoise in --volume --report r.html")
    heights = [len(picture) for picture in Page("r.html").pictures("after")]
    assert sorted(heights) == [5, 24, 24, 24, 24, 24]
