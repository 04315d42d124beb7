import shutil

import numcodecs
import numpy as np
import pytest
import zarr
from scipy import ndimage
from skimage.measure import block_reduce

from tests.helpers.formats import doubled, noise, pages_of, series_of
from tests.helpers.science import convert, halved, level, zarr_store
from tl1cli.errors import ImageError
from tl1cli.formats import store_files

DATA = noise((2, 2, 3, 9, 12), "u2")


def reduced(data):
    return np.rint(block_reduce(data * 1.0, (*[1] * (data.ndim - 2), 2, 2), np.nanmean, np.nan))


@pytest.mark.parametrize(
    ("version", "options"),
    [
        ("0.4", {"chunks": (1, 1, 2, 4, 4)}),
        ("0.5", {"chunks": (1, 1, 1, 4, 4), "shards": (1, 2, 2, 8, 8)}),
    ],
    ids=["0.4", "0.5"],
)
def test_levels_are_rebuilt_and_all_else_is_kept(tmp_path, version, options):
    source = zarr_store(tmp_path / "a.zarr", DATA[:1], version, levels=3, **options)
    zarr.open_group(source).create_group("labels")
    zarr_store(source / "labels" / "cells", DATA[0, 0], version)
    assert convert(source, output := tmp_path / "b.zarr", halved) == ""
    assert np.array_equal(level(output), DATA[:1] // 2)
    assert np.array_equal(level(output, "1"), reduced(DATA[:1] // 2))
    assert np.array_equal(level(output, "2"), reduced(level(output, "1")))
    for path in store_files(source):
        name = path.relative_to(source)
        if name.parts[0] == "labels" or name.name.startswith((".z", "zarr.json")):
            assert (output / name).read_bytes() == path.read_bytes()


@pytest.mark.parametrize("kind", ["0.4", "0.5", "shards"])
def test_a_short_blosc_chunk_is_not_read_past_its_end(tmp_path, kind):
    options = {"version": "0.5", "compressors": zarr.codecs.BloscCodec(), "chunks": (50, 50)}
    options |= {"version": "0.4", "compressors": numcodecs.Blosc()} if kind == "0.4" else {}
    options |= {"shards": (100, 100)} if kind == "shards" else {}
    source = zarr_store(tmp_path / "a.zarr", data := noise((100, 100)), **options)
    assert np.array_equal(pages_of(source)[0].pixels, data)
    chunk = max(store_files(source / "0"), key=lambda path: path.stat().st_size)
    chunk.write_bytes(chunk.read_bytes()[:-100])
    with pytest.raises(ImageError, match="truncated"):
        pages_of(source)


def test_axes_and_scales(tmp_path):
    (series,) = series_of(zarr_store(tmp_path / "a.zarr", DATA))
    assert (series.axes, series.shape) == ("TCZ", (2, 2, 3))
    assert series.voxel_size == (3, 2, 1.5, "um")


def test_every_field_of_a_plate(tmp_path):
    plate = zarr.open_group(source := tmp_path / "plate.zarr", mode="w")
    for well in range(2):
        plate.create_group(f"A/{well}")
        zarr_store(source / f"A/{well}/0", DATA[0, 0, well])
    convert(source, tmp_path / "b.zarr", halved)
    assert np.array_equal([level(tmp_path / f"b.zarr/A/{n}/0") for n in "01"], DATA[0, 0, :2] // 2)


def test_enlarged_pixels_cover_the_same_space(tmp_path):
    zarr.consolidate_metadata(source := zarr_store(tmp_path / "a.zarr", DATA[0, 0]))
    convert(source, tmp_path / "b.zarr", doubled)
    group = zarr.open_group(tmp_path / "b.zarr", mode="r")
    assert np.array_equal(group["1"], DATA[0, 0])
    scale, shift = group.attrs["ome"]["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([3, 1, 0.75], [0, -0.5, -0.375])


def test_a_new_store_gets_smaller_levels(tmp_path):
    np.save(tmp_path / "a.npy", data := noise((6, 2100)))
    convert(tmp_path / "a.npy", tmp_path / "b.zarr")
    assert np.array_equal(level(tmp_path / "b.zarr", "1"), reduced(data))
    assert level(tmp_path / "b.zarr", "2").shape == (2, 525)


@pytest.mark.parametrize("length", [0, 10, -10])
@pytest.mark.parametrize("index", ["start", "end", None])
def test_a_short_shard_or_chunk_is_not_read_as_the_fill_value(tmp_path, index, length):
    shards = index and {"shape": (8, 12), "index_location": index}
    source = zarr_store(tmp_path / "a.zarr", DATA[0, 0, 0], chunks=(4, 4), shards=shards)
    assert np.array_equal(pages_of(source)[0].pixels, DATA[0, 0, 0])
    (file := source / "0/c/0/0").write_bytes(file.read_bytes()[:length])
    with pytest.raises(ImageError, match="truncated"):
        pages_of(source)


def test_a_chunk_that_is_a_dangling_link_is_damage(tmp_path):
    source = zarr_store(tmp_path / "a.zarr", DATA[0, 0, 0])
    (source / "0/c/0/0").unlink()
    (source / "0/c/0/0").symlink_to("gone")
    with pytest.raises(ImageError, match="leads nowhere"):
        pages_of(source)


def test_without_a_fill_value_every_chunk_is_written(tmp_path):
    source = zarr_store(tmp_path / "a.zarr", DATA[0, 0, 0], "0.4", chunks=(5, 6), fill_value=None)
    convert(source, tmp_path / "b.zarr", lambda page: page.with_pixels(page.pixels * 0))
    assert len(list((tmp_path / "b.zarr/0").glob("[0-9]*"))) == 4


@pytest.mark.parametrize("lost", ["A/.zgroup", "A/2", "A/2/.zattrs", "A/2/0", "A/2/0/.zattrs"])
def test_a_plate_that_lacks_what_it_lists_is_damaged(tmp_path, lost):
    plate = zarr.open_group(source := tmp_path / "plate.zarr", mode="w", zarr_format=2)
    plate.attrs["plate"] = {"wells": [{"path": "A/1"}, {"path": "A/2"}]}
    for well in ("A/1", "A/2"):
        plate.create_group(well).attrs["well"] = {"images": [{"path": "0"}]}
        zarr_store(source / well / "0", DATA[0, 0, 0], "0.4")
    assert len(pages_of(source)) == 2
    shutil.rmtree(path) if (path := source / lost).is_dir() else path.unlink()
    with pytest.raises(ImageError, match=f"damaged: {lost.partition('/.')[0]} "):
        pages_of(source)


def places(store, group=""):
    """The centre of mass of each level: in its voxels, and where the metadata puts it."""
    group = zarr.open_group(store / group, mode="r")
    for dataset in group.attrs["ome"]["multiscales"][0]["datasets"]:
        steps = {step["type"]: step[step["type"]] for step in dataset["coordinateTransformations"]}
        centre = np.array(ndimage.center_of_mass(group[dataset["path"]][...]))
        yield centre, centre * steps["scale"] + steps.get("translation", 0)


Y, X = np.mgrid[:64, :64]
SPOT = 1000 * np.exp(-((Y - 30) ** 2 + (X - 33) ** 2) / 72) + noise((64, 64), "f8") / 100


@pytest.mark.parametrize(
    "halve",
    [lambda a: a[::2, ::2], lambda a: a[1::2, ::2], lambda a: block_reduce(a, 2, np.mean)],
    ids=["first", "mixed", "means"],
)
def test_levels_stay_where_they_were(tmp_path, halve):
    source = zarr_store(tmp_path / "a.zarr", SPOT, levels=3)
    for name in (1, 2):
        zarr.open_array(source / str(name))[...] = halve(level(source, str(name - 1)))
    convert(source, output := tmp_path / "b.zarr")
    for (old, _), (new, _) in zip(places(source), places(output), strict=True):
        assert new == pytest.approx(old, abs=0.01)


def test_enlarged_levels_and_labels_lie_on_each_other(tmp_path):
    source = zarr_store(tmp_path / "a.zarr", SPOT, levels=3)
    zarr.open_group(source).create_group("labels")
    zarr_store(source / "labels/cells", cells := (SPOT > 500).astype("u1"), levels=1)
    convert(source, output := tmp_path / "b.zarr", doubled)
    assert np.array_equal(level(output, "labels/cells/0"), np.kron(cells, np.ones((2, 2))))
    for _, place in (*places(output), *places(output, "labels/cells")):
        assert place == pytest.approx((30 * 2, 33 * 1.5), abs=0.02)
