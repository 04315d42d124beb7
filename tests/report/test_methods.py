"""`tl1 methods`."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers.experiments import cells
from tests.helpers.files import RELEASED, save


@pytest.mark.parametrize(
    ("words", "said", "unsaid"),
    [
        (
            "denoise",
            ["2 images were denoised with tl1 version", "for each image", "Ramani", "Murtagh"],
            ["Dabov", "fitted once", "sums"],
        ),
        (
            "denoise --together --method tl1-patch --keep-flux",
            ["fitted once", "Dabov", "sums of intensity", "given back"],
            ["for each image", "Ramani"],
        ),
        (
            "denoise --a 1 --mu 2000",
            ["a = 1 and mu = 2e+03", "were given"],
            ["deviation", "given back", "Murtagh", "automatically"],
        ),
        ("denoise --method tv --sigma 0.001", ["Rudin", "was given, as 0.001"], ["Choudhury"]),
        ("denoise --strength 0", ["All were left unchanged"], ["Choudhury", "denoised"]),
        ("deblur --psf gaussian:1", ["deblurred", "psf = gaussian:1"], ["Ramani", "given back"]),
    ],
)
def test_the_paragraph_is_true_of_its_run(tl1, words, said, unsaid):
    for seed in range(2):
        save(f"in/{seed}.png", cells(seed, 40, side=64))
    tl1(words, "in -o out --report r.html")
    text = tl1("methods out/metrics.csv").out
    assert [each for each in said if each not in text] == []
    assert [each for each in unsaid if each in text] == []
    assert text.splitlines()[0].replace("'", "&#x27;") in Path("r.html").read_text()


@pytest.mark.parametrize("table", ["metrics.csv", "0.2.0/out/metrics.csv", "0.3.0/out"])
def test_older_csvs_are_read_and_get_no_later_step(tl1, table):
    text = tl1("methods", [str(RELEASED / table)]).out
    assert "tl1 (version not recorded)" in text
    assert "Choudhury" in text
    assert "given back" not in text


def test_failures_and_a_user_s_own_column_are_left_out(tl1):
    save("in/a.png")
    Path("in/b.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    tl1("denoise in -o out", status=1)
    lines = Path("out/metrics.csv").read_text().splitlines()
    Path("mine.csv").write_text("".join(f"{line},group\n" for line in lines))
    done = tl1("methods mine.csv")
    assert done.out.startswith("1 image was denoised")
    assert "leaves out 1 file" in done.err


@pytest.mark.parametrize("content", ["", "a,b\n1,2\n", "file,status,method,sigma\na,ok,tl1,x\n"])
def test_a_csv_that_is_none_of_ours_is_refused(tl1, content):
    Path("t.csv").write_text(content)
    assert "t.csv" in tl1("methods t.csv", status=2).err


def test_no_method_is_claimed_for_a_scan_that_only_lost_its_specks(tl1):
    scan = np.where(np.random.default_rng(0).random((128, 128)) < 0.01, 0, 255).astype(np.uint8)
    scan[40:60] = 0
    save("scan.png", scan)
    tl1("denoise scan.png --despeckle --csv t.csv")
    paragraph = str(tl1("methods t.csv").out)
    assert "were replaced from their neighbours" in paragraph
    assert "ADMM" not in paragraph
