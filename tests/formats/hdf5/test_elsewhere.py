"""Samples that lie in other files."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.helpers.hdf5 import FRAMES, MODEL, WEAK_MODEL, hdf5, stored
from tl1cli.formats import open_image

DATA = np.random.default_rng(0).normal(100, 10, (4, 24, 32)).astype("u1")


@pytest.fixture(autouse=True)
def _folder(_in_empty_folder):
    Path("in").mkdir()


def raw(name, *runs):
    with h5py.File(name, "w") as file:
        file.create_dataset("data", DATA.shape, "u1", external=list(runs))


def virtual(name, source, taken=np.s_[:]):
    layout = h5py.VirtualLayout(DATA.shape, DATA.dtype)
    layout[taken] = h5py.VirtualSource(source, "data", DATA.shape)[taken]
    with h5py.File(name, "w") as file:
        file.create_virtual_dataset("data", layout, fillvalue=255)


def refusal(tl1, name="in/a.h5"):
    message = tl1("denoise", name, "-o b.h5", MODEL, status=1).err
    assert not Path("b.h5").exists()
    return message


@pytest.mark.parametrize("prefix", ["", "in/", "{here}/in/"])
def test_raw_files_in_the_folder_are_read_and_named_but_never_written(tl1, prefix):
    prefix = prefix.format(here=Path.cwd())
    Path("in/one.bin").write_bytes(b"head" + DATA[:1].tobytes())
    Path("in/two.bin").write_bytes(DATA[1:].tobytes())
    raw(
        "in/a.h5",
        (f"{prefix}one.bin", 4, DATA[0].size),
        (f"{prefix}two.bin", 0, h5py.h5f.UNLIMITED),
    )
    warning = tl1("denoise in/a.h5 --strength 0 -o b.h5").err
    assert "one.bin" in warning
    assert "two.bin" in warning
    np.testing.assert_array_equal(stored("b.h5"), DATA)
    tl1("denoise in/a.h5 -o b.h5 --reference in/a.h5", MODEL)
    assert Path("in/two.bin").read_bytes() == DATA[1:].tobytes()


def test_a_raw_file_that_is_short_or_missing_fails(tl1):
    raw("in/a.h5", ("raw.bin", 0, DATA.size))
    assert "'raw.bin', which is missing" in refusal(tl1)
    Path("in/raw.bin").write_bytes(DATA.tobytes()[:-1])
    assert "raw.bin', which is truncated" in refusal(tl1)


@pytest.mark.parametrize("way", ["absolute", "up", "working folder", "symlink", "link", "virtual"])
def test_raw_bytes_from_outside_the_folder_are_refused(tl1, way):
    (note := Path("note.txt")).write_bytes(DATA.tobytes())
    Path("in/near.txt").symlink_to(note.resolve())
    names = {"up": "../note.txt", "working folder": "note.txt", "symlink": "near.txt"}
    is_direct = way not in ("link", "virtual")
    raw("in/a.h5" if is_direct else "far.h5", (names.get(way, str(note.resolve())), 0, DATA.size))
    if way == "link":
        hdf5("in/a.h5", {"data": h5py.ExternalLink("../far.h5", "data")})
    if way == "virtual":
        virtual("in/a.h5", "../far.h5")
    assert "outside the input's folder" in refusal(tl1)


def test_a_mask_is_held_to_the_same_rule(tl1):
    (note := Path("note.txt").resolve()).write_bytes(DATA.tobytes())
    hdf5("in/a.h5", {"data": DATA})
    with h5py.File("in/a.h5", "a") as file:
        file.create_dataset("pixel_mask", DATA.shape[1:], "u1", external=[(note, 0, DATA.size)])
    assert "outside the input's folder" in refusal(tl1)


def test_every_source_of_a_source_is_named_and_must_be_whole(tl1):
    virtual("in/a.h5", "middle.h5")
    virtual("in/middle.h5", "frames.h5")
    assert "missing: 'data' in 'frames.h5'" in refusal(tl1)
    hdf5("in/frames.h5", {"other": DATA})
    assert "missing: 'data' in 'frames.h5'" in refusal(tl1)
    hdf5("in/frames.h5", {"data": DATA[:3]})
    assert "cut short" in refusal(tl1)
    hdf5("in/frames.h5", {"data": DATA})
    warning = tl1("denoise in/a.h5 --strength 0 -o c.h5").err
    assert "'in/middle.h5', 'in/frames.h5'" in warning.replace(f"{Path.cwd()}/", "")
    np.testing.assert_array_equal(stored("c.h5"), DATA)
    Path("in/frames.h5").write_bytes(Path("in/frames.h5").read_bytes()[:-100])
    assert "truncated" in refusal(tl1)


def test_a_source_is_not_overwritten(tl1):
    hdf5("in/frames.h5", {"data": DATA})
    virtual("in/a.h5", "frames.h5")
    assert "holds some" in tl1("denoise in/a.h5 -o in/frames.h5", MODEL, status=1).err
    np.testing.assert_array_equal(stored("in/frames.h5"), DATA)


def test_a_source_is_looked_for_only_where_hdf5_looks(tl1):
    hdf5("in/frames.h5", {"data": DATA})
    virtual("in/a.h5", "gone/frames.h5")
    assert not (stored("in/a.h5") == DATA).all()
    assert "missing" in refusal(tl1)
    virtual("in/a.h5", "/gone/frames.h5")
    tl1("denoise in/a.h5 --strength 0 -o c.h5")
    np.testing.assert_array_equal(stored("c.h5"), DATA)


@pytest.mark.parametrize("name", ["in/frames.h5", "in/a.h5"])
def test_deep_chunks_are_read_once_even_through_a_virtual_dataset(monkeypatch, name):
    def counted(data, box):
        reads.append(box)
        return read(data, box)

    with h5py.File("in/frames.h5", "w") as file:
        file.create_dataset("data", data=DATA, chunks=(4, 8, 8), compression="gzip")
    virtual("in/a.h5", "frames.h5")
    reads, read = [], h5py.Dataset.__getitem__
    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    with open_image(Path(name)) as file:
        np.testing.assert_array_equal([page.pixels for page in file.pages()], DATA)
    assert len(reads) == 1


def test_what_a_virtual_dataset_leaves_out_is_hidden():
    hdf5("in/frames.h5", {"data": DATA})
    virtual("in/a.h5", "frames.h5", np.s_[:, :, :30])
    with open_image(Path("in/a.h5")) as file:
        assert file.page(0).visible[0].tolist() == [True] * 30 + [False] * 2


@pytest.mark.parametrize("source", [".", "a.h5", "other.h5"])
def test_a_virtual_dataset_that_leads_back_to_itself_is_refused(tl1, source):
    virtual("in/a.h5", source)
    virtual("in/other.h5", "a.h5")
    assert "among its own sources" in refusal(tl1)


def test_a_link_to_a_missing_file_is_named(tl1):
    hdf5("in/a.h5", {"entry/data_000001": h5py.ExternalLink("gone.h5", "data")})
    assert "'gone.h5', which is missing" in refusal(tl1, "in/a.h5 --dataset entry/data_000001")
    assert "'gone.h5', which is missing" in refusal(tl1)


def test_a_soft_link_into_another_file(tl1):
    hdf5("in/far.h5", {"group/data": DATA})
    links = {"g": h5py.ExternalLink("far.h5", "group"), "data": h5py.SoftLink("/g/data")}
    hdf5("in/a.h5", links)
    tl1("denoise in/a.h5 -o b.h5", MODEL)
    assert stored("b.h5").std() < DATA.std() / 2
    np.testing.assert_array_equal(stored("in/far.h5", "group/data"), DATA)


def test_names_that_are_not_utf_8(tl1):
    hdf5("a.h5", {b"\xb5CT/data": DATA, b"temp_\xb0C": 3})
    tl1("denoise a.h5 -o b.h5 --dtype float32", MODEL)
    assert stored("b.h5", b"\xb5CT/data").std() < DATA.std() / 2


@pytest.mark.parametrize("is_virtual", [False, True])
def test_the_files_that_it_links_to_are_never_written(tl1, is_virtual):
    hdf5("in/frames.h5", {"data": FRAMES})
    with h5py.File("in/a.h5", "w") as file:
        if is_virtual:
            layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
            layout[:] = h5py.VirtualSource("frames.h5", "data", FRAMES.shape)
            file.create_virtual_dataset("data", layout)
        else:
            file["data"] = h5py.ExternalLink("frames.h5", "data")
    tl1("denoise in/a.h5 in/frames.h5 -o out", WEAK_MODEL)
    np.testing.assert_array_equal(stored("in/frames.h5"), FRAMES)
    Path("in/frames.h5").unlink()
    np.testing.assert_array_equal(stored("out/a.h5"), stored("out/frames.h5"))
    tl1("denoise in/a.h5 -o again", status=1)
