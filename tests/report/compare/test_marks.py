import numpy as np

from tests.helpers.files import save
from tests.helpers.pictures import box_and_bar
from tests.helpers.reports import Page
from tl1cli.report.compare.marks import Marks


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
