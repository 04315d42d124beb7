"""A full disk, while HDF5 writes."""

import errno
import io
from pathlib import Path

import numpy as np
import pytest

from tests.helpers.hdf5 import hdf5, scene
from tl1cli.formats import open_image, write_image


class SmallDisk(io.BytesIO):
    def __init__(self, room):
        super().__init__()
        self.room = room

    def write(self, data):
        if self.tell() + len(data) > self.room:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
@pytest.mark.parametrize("name", ["a.npy", "a.h5"])
def test_a_full_disk_is_named_as_the_cause(name, share):
    def write(stream):
        with open_image(Path(name)) as file:
            pages = (page.with_pixels(page.scale.to_unit(page.pixels)) for page in file.pages())
            write_image(stream, pages, source=file, format="hdf5")
        return len(stream.getvalue())

    samples = scene((40, 64, 64))[1].astype("u2")
    np.save("a.npy", samples)
    hdf5("a.h5", {"data": samples})
    with pytest.raises(OSError, match="No space left") as caught:
        write(SmallDisk(share * write(io.BytesIO())))
    assert caught.value.errno == errno.ENOSPC


def test_the_worker_lives_on_for_the_next_file(start):
    resource = pytest.importorskip("resource")
    Path("in").mkdir()
    for name, side in ("a", 300), ("b", 24):
        np.save(f"in/{name}.npy", np.random.default_rng(0).integers(0, 256, (side, side), "u1"))
    run = start(
        "denoise in -o out --format hdf5 --strength 0 -j 1",
        prepare=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000)),
    )
    assert run.wait() == 1
    assert "a.npy: File too large" in run.err
    assert "Traceback" not in run.err
    assert [path.name for path in Path("out").glob("*.h5")] == ["b.h5"]
