"""The chunked run of an OME-Zarr store."""

from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

import tl1cli
from tests.helpers.commands import MODEL
from tests.helpers.files import read_rows, tree
from tests.helpers.measures import rms
from tests.helpers.science import level, noisy_store, use_small_chunks, zarr_store
from tl1cli.batch.writing.atomic import hidden_stem
from tl1cli.tasks import store_chunks


@pytest.mark.parametrize(
    ("flag", "options"),
    [
        ("", {"chunks": (2, 1, 64, 96)}),
        ("--volume", {"shape": (2, 24, 64, 32), "chunks": (1, 12, 32, 32)}),
    ],
    ids=["planes", "volume"],
)
def test_chunks_leave_no_seams(tl1, monkeypatch, flag, options):
    clean = noisy_store("a.zarr", **options)
    tl1("denoise a.zarr -o whole.zarr -j 1", flag)
    use_small_chunks(monkeypatch)
    tl1("denoise a.zarr -o cut.zarr -j 2", flag)
    whole, cut = level("whole.zarr").astype(int), level("cut.zarr")
    for channel, sigma in enumerate((500, 2500)):
        assert rms(cut[channel] - clean) < sigma / 3
        # A seam is a whole face. With a small a, a lone voxel may settle in another minimum.
        assert np.quantile(np.abs(cut - whole)[channel], 0.9999) < sigma / 10
    halved = cut.reshape(*cut.shape[:2], -1, 2, cut.shape[-1] // 2, 2).mean((3, 5))
    assert np.array_equal(level("cut.zarr", "1"), halved.round())
    assert bool(read_rows("cut.zarr.metrics.csv")[0]["coupling"]) == bool(flag)


def test_a_periodic_boundary_wraps_around_the_plane_and_not_a_chunk(tl1, monkeypatch):
    noisy_store("a.zarr", shape=(1, 1, 128, 192))
    use_small_chunks(monkeypatch)
    tl1("denoise a.zarr -o b.zarr --a 1 --mu 25 --boundary periodic")
    expected = tl1cli.denoise(level("a.zarr")[0, 0], a=1, mu=25, boundary="periodic")
    assert np.array_equal(level("b.zarr")[0, 0], expected)


@pytest.fixture
def interrupted(tl1, monkeypatch):
    """A run whose worker failed at the ninth of sixteen chunks."""
    noisy_store("a.zarr")
    use_small_chunks(monkeypatch)
    with_halo = store_chunks._with_halo

    def failing(chunk):
        if chunk.box[0].start == 1:
            raise OSError(28, "No space left on device")
        return with_halo(chunk)

    with monkeypatch.context() as patch:
        patch.setattr(store_chunks, "_with_halo", failing)
        assert "No space left" in tl1("denoise a.zarr -o b.zarr -j 1", MODEL, status=1).err
    assert not Path("b.zarr").exists()


@pytest.mark.usefixtures("interrupted")
def test_a_store_resumes_chunk_by_chunk(tl1):
    [first] = Path().glob(".tl1-*.partial/*/0/c/0/0/0/0")
    before = first.stat()
    assert "8 of 16 chunks done" in tl1("denoise a.zarr -o b.zarr", MODEL).err
    assert Path("b.zarr/0/c/0/0/0/0").stat().st_mtime_ns == before.st_mtime_ns
    tl1("denoise a.zarr -o c.zarr", MODEL)
    assert tree("b.zarr") == tree("c.zarr")
    assert not list(Path().glob(".tl1-*.partial"))


@pytest.mark.usefixtures("interrupted")
@pytest.mark.parametrize("change", ["settings", "input"])
def test_chunks_of_another_run_are_not_used(tl1, change):
    options = ["--strength", "0"] if change == "settings" else []
    if change == "input":
        Path("a.zarr/0/c/0/0/0/0").unlink()
    assert "resuming" not in tl1("denoise a.zarr -o b.zarr", MODEL, options).err
    tl1("denoise a.zarr -o c.zarr", MODEL, options)
    assert tree("b.zarr") == tree("c.zarr")


def test_a_damaged_chunk_leaves_nothing(tl1):
    noisy_store("a.zarr")
    Path("a.zarr/0/c/1/1/1/1").write_bytes(b"short")
    assert "truncated or damaged" in tl1("denoise a.zarr -o out", MODEL, status=1).err
    assert not [path for path in Path("out").iterdir() if path.is_dir()]


def test_a_doubtful_result_is_flagged(tl1):
    noisy_store("a.zarr")
    tl1("denoise a.zarr -o weak.zarr --strength 0.05")
    tl1("denoise a.zarr -o usual.zarr")
    assert read_rows("weak.zarr.metrics.csv")[0]["doubts"]
    assert not read_rows("usual.zarr.metrics.csv")[0]["doubts"]


def test_two_runs_do_not_share_one_output(tl1):
    noisy_store("a.zarr")
    with FileLock(f"{hidden_stem(Path('b.zarr'))}.partial/lock"):
        assert "another run is writing" in tl1("denoise a.zarr -o b.zarr", MODEL, status=1).err


def test_a_store_that_is_mostly_empty_loses_its_noise(tl1):
    plane, box = np.zeros((1, 1024, 1024), np.uint16), np.s_[0, 640:768, 128:256]
    plane[box] = np.random.default_rng(0).normal(1000, 100, (128, 128))
    zarr_store(Path("a.zarr"), plane, levels=1, chunks=(1, 128, 128))
    tl1("denoise a.zarr -o b.zarr")
    assert level("b.zarr")[box][8:-8, 8:-8].std() < 20
