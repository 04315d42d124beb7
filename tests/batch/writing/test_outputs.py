import resource
from pathlib import Path

from tests.helpers.files import load, read_rows, save, tree
from tests.helpers.pictures import picture


def test_a_full_disk_leaves_the_old_output_and_no_partial_one(tl1, start):
    save("in/large.png", picture(shape=(200, 200)))
    save("in/small.png")
    old = save("out/large.png").read_bytes()
    full = start(
        "denoise in -o out --strength 0",
        prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096)),
    )
    assert full.wait() == 1
    assert "error: in/large.png: File too large" in full.err
    assert list(tree("out")) == ["large.png", "metrics.csv", "small.png"]
    assert Path("out/large.png").read_bytes() == old

    tl1("denoise in -o out --strength 0 --skip-existing")
    assert [row["status"] for row in read_rows("out/metrics.csv")] == ["ok", "skipped"]
    assert load("out/large.png").shape == (200, 200)
