import os
import signal
from pathlib import Path

import numpy as np
import pytest
import tifffile
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import tl1cli
from tests.helpers.commands import wait_until
from tests.helpers.files import read_rows, save, without
from tests.helpers.pictures import sketch
from tests.helpers.studies import results
from tl1cli.report.compare import plots
from tl1cli.study.compare import Comparison

QUICK = "--method tv --trials 2"


@pytest.fixture
def _no_plots(monkeypatch):
    """Drawing them takes most of the time of a small comparison."""
    for name in ("profile", "objective", "change"):
        monkeypatch.setattr(plots, name, lambda curves: plots.Plot("", ""))


without_plots = pytest.mark.usefixtures("_no_plots")


def test_each_row_can_be_recomputed(tl1):
    save("clean/a.png", sketch())
    tl1("compare clean --sigma 0.1 --trials 2 -o out")
    tl1("add-noise clean --sigma 0.1 --float -o noisy")
    noisy, clean = tifffile.imread(next(Path("noisy").iterdir())), sketch() / 255
    rows = results()
    assert list(rows[0])[:5] == ["image", "sigma", "method", "psnr", "ssim"]
    assert [row["method"] for row in rows] == ["tv", "l1-l2", "mcp", "log-tv", "tl1"]
    for row in rows:
        names = ("a", "mu", "alpha", "gamma", "curvature", "tol_outer")
        settings = {name: float(row[name]) for name in names if row[name]}
        if row["converged"] == "false":
            with pytest.warns(tl1cli.ConvergenceWarning):
                image = tl1cli.denoise(noisy, method=row["method"], **settings)
        else:
            image = tl1cli.denoise(noisy, method=row["method"], **settings)
        psnr = peak_signal_noise_ratio(clean, image.astype(float), data_range=1)
        ssim = structural_similarity(
            clean, image, data_range=1, gaussian_weights=True, use_sample_covariance=False
        )
        assert (float(row["psnr"]), float(row["ssim"])) == pytest.approx((psnr, ssim), abs=1e-3)


@pytest.mark.parametrize(
    "words",
    [
        "2024 --sigma 0.05 1/10",
        "--sigma 0.1 5e-2 2024",
        "--sigma=0.05 .1 2024",
        "--sigma 0.05,0.1 --sigma 0.1 2024",
    ],
)
@without_plots
def test_ways_to_give_several_levels(tl1, words):
    save("2024/a.png", sketch())
    tl1(f"compare {words} --method tl1-patch --trials 1 -o out")
    assert [row["sigma"] for row in results()] == ["0.05", "0.1"]


@without_plots
def test_results_do_not_depend_on_jobs_or_on_other_images(tl1):
    save("clean/a.png", sketch())
    save("clean/b.png", np.dstack([sketch(), sketch()[::-1], sketch()]))
    for name, words in (("one", "clean -j 1"), ("many", "clean -j 5"), ("alone", "clean/b.png")):
        tl1(f"compare {words} --sigma 0.1 --method tv,tl1 --trials 5 -o {name}")
    assert results("one") == results("many")
    assert without(results("one")[2:], "image") == without(results("alone"), "image")


@without_plots
def test_a_bad_image_fails_alone(tl1):
    save("clean/=good.png", sketch())
    Path("clean/bad.png").write_bytes(b"junk")
    run = tl1(f"compare clean --sigma 0.05 0.1 {QUICK} -o out", status=1)
    assert run.err.count("bad.png") == 1
    statuses = [(row["image"], row["status"], bool(row["error"])) for row in results()]
    assert statuses == [("'=good.png", "ok", False)] * 2 + [("bad.png", "failed", True)] * 2
    assert "bad.png" in Path("out/report.html").read_text()


def test_tiny_flat_and_stacked_images(tl1):
    save("clean/dot.png", sketch()[:1, :1])
    save("clean/flat.png", np.zeros((20, 20), np.uint8))
    save("clean/line.png", sketch()[10:11])
    tifffile.imwrite("clean/stack.tif", np.stack([sketch()] * 2), photometric="minisblack")
    run = tl1(f"compare clean --sigma 0.1 {QUICK} --metric psnr -o out")
    assert [bool(row["ssim"]) for row in results()] == [False, True, False, True]
    assert "stack.tif: only the first of its 2 pages" in run.err


@without_plots
def test_finished_work_is_reused_when_more_is_asked_for(tl1):
    save("a.png", sketch())
    tl1(f"compare a.png --sigma 0.1 {QUICK} -o out")
    first = read_rows("out/results.csv")
    run = tl1(f"compare a.png --sigma 0.1 {QUICK} --method tl1 --region 0,0,9,9 -o out")
    assert "1 reused" in run.err
    assert read_rows("out/results.csv")[:1] == first
    assert "9\N{MULTIPLICATION SIGN}9 at" in Path("out/report.html").read_text()


@pytest.mark.parametrize(
    "change",
    [
        "--trials 3",
        "--seed 1",
        "--metric psnr",
        "--ssim flat8",
        "--data-range 200",
        "image",
        "store",
    ],
)
@without_plots
def test_nothing_stale_is_reused(tl1, change):
    save("a.png", sketch())
    command = f"compare a.png --sigma 0.1 {QUICK}"
    tl1(command, "-o out")
    if change == "image":
        save("a.png", 255 - sketch())
    elif change == "store":
        for path in Path("out/.tl1-compare").iterdir():
            path.write_bytes(path.read_bytes()[:40])
    else:
        command += f" {change}"
    assert "reused" not in tl1(command, "-o out").err
    tl1(command, "-o fresh")
    assert results() == results("fresh")


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -9)])
@without_plots
def test_an_interrupted_run_goes_on(tl1, start, number, status):
    save("a.png", sketch())
    command = "compare a.png --sigma 0.1 --method tv,tl1 --trials 3 -j 1"

    def stall_at_the_second_result():
        tune = Comparison._tune
        Comparison._tune = lambda *given: signal.pause() if "tl1" in given else tune(*given)

    process = start(command, "-o out", prepare=stall_at_the_second_result)
    wait_until(lambda: any(Path("out").glob(".tl1-compare/*.json")))
    os.kill(process.pid, number)
    assert process.wait() == status
    assert "reused" in tl1(command, "-o out").err
    tl1(command, "-o fresh")
    assert results() == results("fresh")
