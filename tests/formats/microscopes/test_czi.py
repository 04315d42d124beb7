import sys

import czifile
import numpy as np
import pytest
import zarr

from tests.helpers.formats import noise, pages_of, warnings_of
from tests.helpers.microscopes import converted, lif, names, needs_czi
from tl1cli.errors import ImageError
from tl1cli.formats import open_image, write_image

pytestmark = pytest.mark.filterwarnings("ignore:AttachmentDirectory")


@needs_czi
@pytest.mark.parametrize("name", ["RGB-multichannel", "s_1_t_1_c_1_z_1", "tiles_z"])
def test_czi_samples(test_data, name):
    path = test_data / f"instruments/{name}.czi"
    [(array, image)] = converted(path)
    np.testing.assert_array_equal(array, czifile.imread(path).squeeze(), strict=True)
    assert all(names(image))
    if name == "tiles_z":
        assert image.pixels.physical_size_z == pytest.approx(4)


@pytest.fixture
def scenes(tmp_path):
    """Two scenes of two times and two channels, compressed. The second has a gap between tiles."""
    data, path = noise((2, 2, 12, 16), "u2"), tmp_path / "a.czi"
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path), compression_options="zstd1:") as file:
        for t, c in np.ndindex(2, 2):
            for scene, left in (0, 0), (1, 100), (1, 120):
                file.write(data[t, c], (left, 0), {"T": t, "C": c}, scene=scene)
        file.write_metadata(channel_names={0: "DAPI", 1: 'a<"b">'}, scale_x=2e-7, scale_y=2e-7)
    return path, [data, np.concatenate([data, 0 * data[..., :4], data], axis=-1)]


def test_czi_scenes(scenes):
    path, expected = scenes
    for (array, image), data in zip(converted(path.read_bytes()), expected, strict=True):
        np.testing.assert_array_equal(array, data)
        assert names(image) == ["DAPI", 'a<"b">']
        assert image.pixels.physical_size_x == pytest.approx(0.2)
    assert pages_of(path)[-1].visible[0].tolist() == [True] * 16 + [False] * 4 + [True] * 16


def test_each_scene_is_an_image_of_a_store(scenes, tmp_path):
    path, expected = scenes
    with open_image(path) as file:
        write_image(store := tmp_path / "a.zarr", file.pages(), source=file, format="zarr")
    for number, data in enumerate(expected):
        group = zarr.open_group(store / str(number), mode="r")
        np.testing.assert_array_equal(group["0"], data)
        assert group.attrs["ome"]["omero"]["channels"][0]["label"] == "DAPI"
    assert zarr.open_group(store / "OME", mode="r").attrs["ome"]["series"] == ["0", "1"]


@pytest.mark.parametrize("axis", "ZT")
@pytest.mark.parametrize(("indices", "step", "length"), [((1, 3, 5), 2, 3), ((0, 1, 4), 1, 5)])
def test_gaps_between_czi_planes_keep_their_width(tmp_path, axis, indices, step, length):
    czi = pytest.importorskip("pylibCZIrw.czi")
    data = noise((3, 12, 16), "u2")
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for index, plane in zip(indices, data, strict=True):
            file.write(plane, plane={axis: index})
        file.write_metadata(scale_x=1e-6, scale_y=1e-6, scale_z=3e-6)
    [(array, image)] = converted(path)
    assert len(array) == length
    np.testing.assert_array_equal(array[(np.array(indices) - indices[0]) // step], data)
    assert image.pixels.physical_size_z == pytest.approx(3 * step if axis == "Z" else 3)
    assert ("never recorded" in warnings_of(path)) == (length > 3)


def test_without_a_wheel_of_pylibczirw_only_czi_is_refused(monkeypatch):
    for name in "pylibCZIrw.czi", "tl1cli.formats.microscopes.czi":
        monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.setattr(sys, "version_info", (3, 14, 0))
    assert pages_of(lif(noise((1, 6, 8)), [0, 2, 1], [0]))
    with pytest.raises(ImageError, match=r"no wheel for this Python.*3\.13"):
        pages_of(b"ZISRAWFILE" + bytes(100))
