import struct
import sys
from types import SimpleNamespace

import czifile
import liffile
import nd2
import numpy as np
import ome_types
import pytest
import zarr

from tests.helpers.formats import doubled, noise, page_of, pages_of, rewrite, warnings_of
from tests.helpers.microscopes import LEICA, TILES, converted, lif, names, needs_czi
from tests.helpers.science import convert
from tl1cli.errors import ImageError
from tl1cli.formats import open_image, write_image
from tl1cli.formats.common.series import even_step

pytestmark = pytest.mark.filterwarnings("ignore:AttachmentDirectory")


@pytest.mark.parametrize("name", ["multichannel", "timelapse", "zstack"])
def test_nd2_samples(test_data, name):
    path = test_data / f"instruments/example-{name}.nd2"
    [(array, image)] = converted(path)
    with nd2.ND2File(path) as file:
        np.testing.assert_array_equal(array, file.asarray(), strict=True)
        assert names(image) == [each.channel.name for each in file.metadata.channels]
        assert image.pixels.physical_size_x == file.voxel_size().x
    assert image.pixels.physical_size_z == (6 if name == "zstack" else None)
    assert image.pixels.time_increment == (pytest.approx(0.50016) if name == "timelapse" else None)


def test_nd2_positions_colour_and_a_run_that_was_stopped(test_data, monkeypatch):
    """No library writes ND2, so a sample's library is told that it holds more."""
    frames = noise((5, 64, 64, 3), "u2", top=4095)
    with nd2.ND2File(path := test_data / "instruments/example-timelapse.nd2") as file:
        stated = file.attributes._replace(
            componentCount=3, sequenceCount=5, bitsPerComponentSignificant=12
        )
        times = SimpleNamespace(**vars(file.experiment[0]) | {"count": 3})
    points = [SimpleNamespace(stagePositionUm=SimpleNamespace(x=x, y=7)) for x in (1, 2)]
    places = SimpleNamespace(type="XYPosLoop", count=2, parameters=SimpleNamespace(points=points))
    monkeypatch.setattr(nd2.ND2File, "attributes", stated)
    monkeypatch.setattr(nd2.ND2File, "experiment", [times, places])
    monkeypatch.setattr(nd2.ND2File, "read_frame", lambda _, index: frames[index])
    (first, _), (second, image) = converted(path)
    np.testing.assert_array_equal(first, frames[::2, ..., ::-1])
    np.testing.assert_array_equal(second, [*frames[1::2, ..., ::-1], 0 * frames[0]])
    assert (image.pixels.significant_bits, image.pixels.planes[0].position_x) == (12, 2)
    assert "never recorded" in warnings_of(path)


@pytest.mark.parametrize("stated_mean", [97.2, -0.09, 0])
def test_nd2_time_step_is_that_of_the_stamps_whatever_the_loop_says(test_data, stated_mean):
    data = bytearray((test_data / "instruments/example-timelapse.nd2").read_bytes())
    key = "dAvgPeriodDiff\0".encode("utf-16le")
    struct.pack_into("<d", data, data.index(key) + len(key), stated_mean)
    [(_, image)] = converted(bytes(data))
    assert image.pixels.time_increment == pytest.approx(0.50016)
    assert image.pixels.planes[0].position_x == 9744


def test_nd2_with_a_pause_loses_its_time_step_with_a_warning(test_data):
    data = bytearray((path := test_data / "instruments/example-timelapse.nd2").read_bytes())
    with nd2.ND2File(path) as file:
        stamps = np.array(
            [file.frame_metadata(t).channels[0].time.relativeTimeMs for t in range(53)]
        )
    paused = stamps + 3000 * (np.arange(53) > 20)
    data = bytes(data.replace(stamps.tobytes(), paused.tobytes()))
    assert converted(data)[0][1].pixels.time_increment is None
    assert "the time step" in rewrite(data, "tiff")[1]


@pytest.mark.parametrize(
    ("stamps", "step"),
    [
        ({0: 5, 1: 7.1, 2: 8.9, 3: 11}, 2),
        ({2: 1, 4: 2, 10: 5}, 0.5),
        ({0: 0, 1: 1, 2: 3}, None),  # a frame was dropped
        ({0: 3, 1: 3}, None),
        ({0: 3}, None),
    ],
)
def test_an_even_step(stamps, step):
    assert even_step(stamps) == step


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


def test_a_store_of_scenes_has_ome_xml_that_follows_its_size(tmp_path):
    data = noise((2, 3, 2, 6, 8), "u2", top=4095)
    (source := tmp_path / "a.lif").write_bytes(lif(data, [10, 3, 0, 2, 1], [0, 0], tiles=TILES))
    losses = convert(source, tmp_path / "a.zarr")
    convert(tmp_path / "a.zarr", tmp_path / "b.zarr", doubled)
    assert "position" not in losses
    for name, factor in ("a.zarr", 1), ("b.zarr", 2):
        first, image = ome_types.from_xml(tmp_path / name / "OME/METADATA.ome.xml").images
        pixels, array = image.pixels, zarr.open_array(tmp_path / name / "1/0", mode="r")
        assert (pixels.size_c, pixels.size_z, pixels.size_y, pixels.size_x) == array.shape
        assert (pixels.dimension_order.value, pixels.tiff_data_blocks) == ("XYZCT", [])
        assert pixels.metadata_only is not None
        assert pixels.physical_size_x == pytest.approx(1 / factor)
        assert (first.name, names(image)) == ("S, tile 1", ["L0", "L1"])
        assert pixels.planes[0].position_x == pytest.approx(10030)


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


def test_lif_sample(test_data):
    images = converted(path := test_data / "instruments" / LEICA)
    with liffile.LifFile(path) as file:
        for (array, image), own in zip(images, file.images, strict=True):
            np.testing.assert_array_equal(array, own.asarray(), strict=True)
            assert image.name == own.name
            assert image.pixels.physical_size_x == pytest.approx(np.diff(own.coords["X"])[0] * 1e6)
    assert (image.pixels.time_increment, names(image)[1]) == (80.91, "emission 555 nm")


def test_lif_tiles_and_series_of_one_name():
    data = noise((2, 3, 2, 6, 8), "u2", top=4095)
    images = converted(lif(data, [10, 3, 0, 2, 1], [0, 0], bits=12, copies=2))
    np.testing.assert_array_equal([array for array, _ in images], [*data, *data])
    image = images[1][1]
    assert (image.name, names(image)) == ("S, tile 2", ["L0", "L1"])
    assert (image.pixels.significant_bits, image.pixels.physical_size_z) == (12, pytest.approx(3))


@pytest.mark.parametrize(
    ("flags", "step"),
    [
        ('FlipX="0" FlipY="1" SwapXY="0"', (30, 0)),
        ('FlipX="1" FlipY="0" SwapXY="0"', (-30, 0)),
        ('FlipX="1" FlipY="0" SwapXY="1"', (0, 30)),
        ('FlipX="1" FlipY="1" SwapXY="1"', (0, -30)),
    ],
)
def test_lif_tiles_are_placed_as_bio_formats_places_them(flags, step):
    images = converted(lif(noise((2, 1, 6, 8)), [10, 0, 2, 1], [0], tiles=flags + TILES))
    places = [(i.pixels.planes[0].position_x, i.pixels.planes[0].position_y) for _, i in images]
    assert np.diff(places, axis=0)[0] == pytest.approx(step)


def test_lif_colour_in_padded_rows():
    data = noise((6, 8, 3))[:, :7]
    np.testing.assert_array_equal(page_of(lif(data, [2, 1, 0], [3, 2, 1])).pixels, data[..., ::-1])


def test_a_result_stays_within_the_bit_depth():
    page = page_of(lif(noise((1, 6, 8), "u2", top=4095), [0, 2, 1], [0], bits=12))
    assert page.with_pixels(page.pixels + 4000).pixels.max() == 4095


@pytest.mark.parametrize(
    "name",
    [
        "example-zstack.nd2",
        pytest.param("tiles_z.czi", marks=needs_czi),
        LEICA,
        "tooth.h5",
        "arrow.heic",
    ],
)
def test_truncated_and_oversized_files(test_data, name):
    data = (test_data / "instruments" / name).read_bytes()
    for length in 300, len(data) // 10, len(data) * 9 // 10:
        with pytest.raises(ImageError, match="truncated"):
            pages_of(data[:length])
    with pytest.raises(ImageError, match="over the limit"):
        open_image(data, max_pixels=1000)
