from dataclasses import replace

import numpy as np
import pytest

from tests.helpers.reports import CLEAN, NOISY, entry, report, report_text
from tl1cli.report import run
from tl1cli.report.run import budget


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
