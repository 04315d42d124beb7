from pathlib import Path

import pytest

from tests.helpers.files import read_rows, save, tree
from tests.helpers.pictures import noisy, photo, to_bytes

NOISY = to_bytes(noisy(photo(160), 0.08))


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("--vary colour=1,2", 2, "cannot vary 'colour'"),
        ("--vary mu", 2, "lacks a value"),
        ("--vary mu=1,x", 2, "'x' is no value"),
        ("--vary mu=-1", 2, "--mu must be a number above 0"),
        ("--vary method=tl2", 2, "--method must be one of"),
        ("--vary mu=1 --vary mu=2", 2, "each of them once"),
        ("--crop 1,2,3", 2, "X,Y,WIDTH,HEIGHT"),
        ("--crop 100,0,64,64", 1, "a.png: --crop reaches beyond its 160x160"),
        ("--reference b.png", 1, "b.png: it has another size"),
        ("b.png", 2, "one image, not 2"),
        ("-o a.png", 2, "would overwrite the input"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tl1, words, status, cause):
    save("a.png", NOISY)
    save("b.png")
    before = tree()
    assert cause in tl1("preview a.png -o s.png", words, status=status).err
    assert tree() == before
    assert not Path("s.png").exists()


def test_the_usual_sweep_goes_around_a_given_strength(tl1):
    save("a.png", NOISY)
    tl1("preview a.png -o s.png --strength 3 --csv t.csv")
    assert [row["settings"].split("=")[-1] for row in read_rows("t.csv")] == ["1.5", "3.0", "6.0"]
    refusal = tl1("preview a.png -o s.png --strength 3 --vary strength=1,2", status=2).err
    assert "both given and varied" in refusal
