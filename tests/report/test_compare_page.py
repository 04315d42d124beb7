import os
from pathlib import Path

import numpy as np
from matplotlib import colormaps

from tests.helpers.files import read_rows, save
from tests.helpers.pictures import box_and_bar, sketch
from tests.helpers.reports import Page, decoded
from tests.helpers.studies import noisy_case
from tl1cli.report.compare.marks import Line, Marks, Region
from tl1cli.settings import Settings
from tl1cli.study.illustration import figures_of


def test_the_page_is_self_contained_with_the_best_scores_in_bold(tl1):
    save("a.png", sketch())
    tl1("compare a.png --sigma 0.1 --method tv,tl1 --trials 3 -o out")
    page, rows = Page("out/report.html"), read_rows("out/results.csv")
    links = [e[key] for e in page.elements for key in ("src", "href") if key in e]
    assert all(link.startswith(("data:image/", "#")) for link in links)
    ssim, psnr = (max(float(row[metric]) for row in rows) for metric in ("ssim", "psnr"))
    assert set(page.every("b", "text")) == {f"{ssim:.4f}", f"{psnr:.2f}"}
    pictures = page.every("img", "alt")
    for kind, count in (("full", 4), ("enlarged", 4), (": the diff", 3), ("profile", 2)):
        assert sum(kind in alt for alt in pictures) == count
    assert pictures.count("convergence curves") == 2


def test_names_stay_text(tl1):
    names = ['a<b>&"c".png', "$x_{$ 咖啡 {{7*7}}.png"]
    for name in [*names, os.fsdecode(b"\xff.png")]:
        save(f"clean/{name}", sketch())
    Path("clean/<script>.png").write_bytes(b"junk")
    tl1("compare clean --sigma 0.1 --method tv --trials 1 -o out", status=1)
    page = Page("out/report.html")
    assert {*names, "\\xff.png", "<script>.png"} <= set(page.every("bdi", "text"))
    assert not page.every("script", "tag")
    assert set(names) <= {row["image"] for row in read_rows("out/results.csv")}


def test_given_marks_are_used_where_they_fit(tl1):
    save("clean/large.png", box_and_bar())
    save("clean/small.png", box_and_bar()[:20])
    marks = "--region 4,6,30,20 --profile 1,2,60,12 --profile 3,0,3,47"
    run = tl1(f"compare clean --sigma 0.1 --method tv --trials 1 {marks} -o out")
    page = Page("out/report.html")
    assert page.every("rect", "width") == ["30"] * 3 + ["48"] * 3
    short, tall = "M1.5 2.5 L60.5 12.5", "M3.5 0.5 L3.5 47.5"
    assert page.every("path", "d") == [short, tall, short]
    assert "small.png: --region 4,6,30,20 is not used" in run.err
    assert "large.png" not in run.err


def test_automatic_marks_find_the_detail_and_cross_edges():
    grey = np.zeros((200, 300))
    grey[120:150, 210:240] = 1
    region, lines, notes = Marks().place(grey)
    assert grey[region.slices].sum() == grey.sum()
    assert [np.ptp(grey[line.pixels]) for line in lines] == [1, 1]
    assert (lines[0].y0, lines[1].x0, notes) == (lines[0].y1, lines[1].x1, [])


def test_zooms_are_exact_and_differences_share_one_scale():
    case = noisy_case(box_and_bar(), 0.1)
    tuned = [Settings(method="tv", mu=12), Settings(a=0.4, mu=20)]
    figures = figures_of(case, tuned, Marks(Region(20, 5, 16, 12), (Line(0, 0, 9, 9),)), 1)
    np.testing.assert_array_equal(decoded(figures["zooms"]["clean"]), box_and_bar()[5:17, 20:36])
    for settings in tuned:
        error = abs(case.denoise(settings).image - case.clean)[5:17, 20:36, 0]
        expected = colormaps["inferno"](error / figures["error_scale"], bytes=True)[..., :3]
        shown = np.asarray(decoded(figures["errors"][settings.method]).convert("RGB"))
        np.testing.assert_allclose(shown.astype(int), expected, atol=6)
