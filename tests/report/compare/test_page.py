import os
from pathlib import Path

from tests.helpers.files import read_rows, save
from tests.helpers.pictures import sketch
from tests.helpers.reports import Page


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
