"""--dataset."""

import numpy as np
import pytest

from tests.helpers.hdf5 import FRAMES, WEAK_MODEL, hdf5, stored


def test_the_dataset_is_named_and_recorded(tl1):
    hdf5("in/a.h5", {"raw": FRAMES, "Raw": FRAMES})
    hdf5("in/b.h5", {"only": FRAMES})
    assert "--dataset: '/Raw', '/raw'" in tl1("denoise in/a.h5", status=1).err
    assert "a.h5: passed over" in tl1("denoise in -o plain", WEAK_MODEL).err
    assert "b.h5: passed over" in tl1("denoise in -o out --dataset raw", WEAK_MODEL).err
    assert (stored("out/a.h5", "Raw") == FRAMES).all()
    assert (stored("out/a.h5", "raw") != FRAMES).any()
    for name, status in ("/raw", "skipped"), ("Raw", "ok"):
        done = tl1("denoise in -o out --update --json --dataset", name, WEAK_MODEL)
        assert done.records[0]["status"] == status


@pytest.mark.parametrize(
    "command",
    [
        f"denoise --reference one.h5 --mask mask.h5 --report r.html {WEAK_MODEL}",
        "deblur --psf psf.h5",
        "inpaint --missing mask.h5",
        "inspect",
        "score --reference a.h5",
        "add-noise --sigma 0.1 --float -o b.h5",
        "tune --noisy one.h5 --trials 1 -o p.toml",
        "compare --sigma 0.01 --method tv --trials 1 -o study",
    ],
    ids=lambda command: command.split()[0],
)
def test_every_command_takes_the_dataset(tl1, command):
    hdf5("a.h5", {"first": FRAMES[:2, :16], "second": FRAMES[0]})
    hdf5("one.h5", {"data": FRAMES[1]})
    hdf5("mask.h5", {"mask": np.eye(24, 32, dtype=bool)})
    hdf5("psf.h5", {"psf": np.ones((3, 3))})
    assert "not scored" not in tl1(command, "a.h5 --dataset second -j 1").err
