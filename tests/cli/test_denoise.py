import io
from pathlib import Path

import numpy as np
import pytest

import tl1cli
from tests.helpers.commands import MODEL
from tests.helpers.files import load, read_rows, save
from tests.helpers.pictures import picture

HEADER = (
    "file,output,status,method,sigma,a,mu,eta,beta,outer_iterations,inner_iterations,"
    "converged,seconds,psnr_input,ssim_input,psnr,ssim,error"
)


def test_a_file_gets_the_result_of_the_array_api_and_a_csv_of_its_own(tl1):
    save("photo.png")
    done = tl1("denoise photo.png", MODEL)
    assert np.array_equal(load("photo.denoised.png"), tl1cli.denoise(picture(), a=1, mu=25))
    table = Path("photo.denoised.png.metrics.csv")
    assert table.read_text().splitlines()[0].startswith(f"{HEADER},noise,unchanged,")
    [row] = read_rows(table)
    assert (row["status"], row["a"], row["mu"], row["psnr"]) == ("ok", "1.0", "25.0", "")
    assert done.out == ""
    assert "photo.denoised.png" in done.err


def test_the_recorded_parameters_reproduce_an_automatic_run(tl1):
    np.save("a.npy", (picture(shape=(64, 64)) / 255).astype(np.float32))
    tl1("denoise a.npy -o first.npy")
    [row] = read_rows("first.npy.metrics.csv")
    tl1("denoise a.npy -o again.npy", *(f"--{name} {row[name]}" for name in ("sigma", "a", "mu")))
    assert np.array_equal(np.load("first.npy"), np.load("again.npy"))


def test_pipes_carry_the_image_and_leave_no_file(tl1):
    data = save("a.png").read_bytes()
    done = tl1("denoise - -o -", MODEL, stdin=data)
    assert np.array_equal(load(io.BytesIO(done.data)), tl1cli.denoise(picture(), a=1, mu=25))
    assert list(Path().iterdir()) == [Path("a.png")]


def test_json_is_strict_even_for_identical_images(tl1):
    save("a.png")
    [record] = tl1("denoise a.png --strength 0 --reference a.png --json").records
    assert (record["psnr"], record["ssim"], record["converged"]) == ("inf", 1, True)


def test_a_conversion_says_what_it_loses(tl1):
    save("deep.png", picture().astype(np.uint16) * 257)
    assert "bit" in tl1("denoise deep.png --format JPG -q", MODEL).err
    assert Path("deep.denoised.jpg").read_bytes().startswith(b"\xff\xd8")


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--sigma 25", "--sigma 25/255"),
        ("--sigma 1/0", "--sigma 0.1"),
        ("--spacing 1,2", "--spacing 2,0.5,0.5"),
        ("--update --skip-existing", "leave one out"),
        ("--report -", "report.html"),
        ("--report a.png", "would overwrite the input"),
        ("--a 0", "--a 1"),
        ("--mu nan", "--mu 25"),
        ("--method tv --a 1", "--method tl1"),
        ("--format doc", "png"),
        ("-o b.png --format jpeg", "contradicts"),
        ("-o - --json", "standard output"),
        ("--reference nowhere", "nowhere: no such file"),
        ("missing.png", "missing.png: no such file"),
    ],
)
def test_wrong_usage_says_what_to_type_and_writes_nothing(tl1, options, advice):
    save("a.png")
    assert advice in tl1("denoise a.png", options, status=2).err
    assert list(Path().iterdir()) == [Path("a.png")]


def test_floats_that_spread_widely_may_have_a_large_sigma(tl1):
    np.save("counts.npy", picture() * 10.0)
    assert tl1("denoise counts.npy --sigma 125 --json").records[0]["sigma"] == 125


def test_asking_for_a_backend_that_was_not_built_is_wrong_usage(tl1, monkeypatch):
    monkeypatch.setattr("tl1cli.core.kernels.available", lambda: False)
    save("a.png")
    assert "--backend auto" in tl1("denoise a.png --backend native", status=2).err
    assert "numpy" in tl1("--version").out


def test_a_large_job_says_that_the_kernels_are_missing(tl1, monkeypatch):
    monkeypatch.setattr("tl1cli.core.kernels.available", lambda: False)
    np.save("small.npy", np.zeros((64, 64)))
    np.save("large.npy", np.zeros((600, 600)))
    assert "not built" in tl1("denoise large.npy").err
    for quiet in ("small.npy", "large.npy --backend numpy"):
        assert "not built" not in tl1("denoise", quiet).err


def test_flags_override_the_parameter_file_even_with_their_defaults(tl1):
    save("a.png")
    Path("p.toml").write_text('version = 1\nmethod = "mcp"\ngamma = 0.4\nmu = 9\nstrength = 0\n')
    done = tl1("denoise a.png --params p.toml --method tl1 --strength 1 --json")
    [record] = done.records
    assert (record["method"], record["mu"], record["gamma"]) == ("tl1", 9, None)
    assert "does not use gamma" in done.err


def test_the_newer_settings_are_the_same_as_flags_and_as_keys(tl1):
    save("a.png")
    flags = "--despeckle --effort fast --no-volume --spacing 2,1,1 --noise poisson"
    keys = (
        'despeckle = true\neffort = "fast"\nvolume = false\nspacing = [2, 1, 1]\nnoise = "poisson"'
    )
    Path("p.toml").write_text(keys)
    for options in (flags, "--params p.toml"):
        assert tl1("denoise a.png --json", options).records[0]["settings"] == (
            "denoise despeckle=true effort=fast method=tl1 noise=poisson "
            "spacing=2.0,1.0,1.0 volume=false"
        )


def test_the_report_shows_fresh_skipped_and_failed_files(tl1):
    save("in/first.png")
    tl1("denoise in -o out", MODEL)
    save("in/second.png")
    Path("in/third.png").write_bytes(b"")
    done = tl1("denoise in -o out --update --report r.html", MODEL, status=1)
    page = Path("r.html").read_text()
    assert all(f"{name}.png" in page for name in ("first", "second", "third"))
    assert "Report: r.html" in done.err


def test_effort_without_a_method_that_uses_it_gets_a_warning(tl1):
    save("a.png")
    assert "--method tl1-patch" in tl1("denoise a.png --effort best --dry-run").err
    assert "warning" not in tl1("denoise a.png --effort best --method auto --dry-run").err
