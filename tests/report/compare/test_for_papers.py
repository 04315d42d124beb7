from pathlib import Path

import numpy as np

from tests.helpers.files import load, save
from tests.helpers.pictures import sketch
from tests.helpers.studies import results


def test_the_table_and_the_figures_are_written_for_a_paper(tl1):
    save("clean/[a]_50%.png", sketch())
    tl1("compare clean --sigma 0.1 --method tv --method tl1 --trials 2 -o out --region 2,4,10,8")
    best = max(results(), key=lambda row: float(row["psnr"]))
    [line] = (each for each in Path("out/results.tex").read_text().splitlines() if "0.1 &" in each)
    assert line.startswith(r"{[}a]\_50\%.png & 0.1 & ")
    assert rf"\textbf{{{float(best['psnr']):.2f}}}" in line
    assert line.count("&") == 4

    figures = Path("out/figures/a-50-png-sigma-0.1")
    np.testing.assert_array_equal(load(figures / "clean.png"), sketch())
    np.testing.assert_array_equal(load(figures / "clean-zoom.png"), sketch()[4:12, 2:12])
    assert load(figures / "tl1-error.png").shape == (8, 10)
    for name in ("profile-1", "convergence-objective", "convergence-change"):
        assert (figures / f"{name}.pdf").read_bytes().startswith(b"%PDF")
