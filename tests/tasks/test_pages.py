import numpy as np
import pytest
import tifffile

import tl1cli
from tests.helpers.commands import MODEL
from tests.helpers.files import read_rows, save
from tests.helpers.pictures import picture


@pytest.mark.parametrize("jobs", ["1", "3"])
def test_a_stack_keeps_its_page_order_and_gets_one_row(tl1, jobs):
    pages = np.stack([picture(seed) for seed in range(9)])
    tifffile.imwrite("stack.tif", pages, photometric="minisblack")
    [record] = tl1("denoise stack.tif -o out.tif --json --history h.csv -j", jobs, MODEL).records
    alone = [tl1cli.solve(page, a=1, mu=25) for page in pages]
    assert np.array_equal(tifffile.imread("out.tif"), [page.image for page in alone])
    assert record["pages"] == 9
    assert record["outer_iterations"] == max(page.outer_iterations for page in alone)
    steps = [int(step["page"]) for step in read_rows("h.csv")]
    assert steps == [i for i, page in enumerate(alone) for _ in range(page.outer_iterations)]


def test_the_frames_of_a_channel_share_their_parameters(tl1):
    frames = [[picture(t, (48, 48), sigma) for sigma in (0.02, 0.1)] for t in range(4)]
    tifffile.imwrite("a.tif", np.array(frames), imagej=True, metadata={"axes": "TCYX"})
    tl1("denoise a.tif -o out.tif")
    save("frame.png", frames[3][1])
    quiet, loud = (
        tl1(f"denoise {name} --json").records[0]["sigma"] for name in ("a.tif", "frame.png")
    )
    assert (quiet, loud) == pytest.approx((0.02, 0.1), rel=0.15)

    # The first page's level is reported, and would follow that page if it were its own.
    tifffile.imwrite("b.tif", np.array(frames[::-1]), imagej=True, metadata={"axes": "TCYX"})
    assert tl1("denoise b.tif --json").records[0]["sigma"] == pytest.approx(quiet, rel=1e-3)
    assert tifffile.imread("out.tif")[:, 1, :, :20].std() < 8
