import struct
from types import SimpleNamespace

import nd2
import numpy as np
import pytest

from tests.helpers.formats import noise, rewrite, warnings_of
from tests.helpers.microscopes import converted, names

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
