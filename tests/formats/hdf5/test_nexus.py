from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.helpers.hdf5 import FRAMES, MODEL, WEAK_MODEL, hdf5, scene, stored
from tests.helpers.measures import rms
from tl1cli.formats import Dataset, open_image

CLEAN, NOISY = scene((4, 48, 64))
BAD = np.random.default_rng(1).random(NOISY.shape[1:]) < 0.01
DATA, DETECTOR = "/entry/data/data", "/entry/instrument/detector"


def hidden(datasets):
    hdf5("a.h5", {DATA: NOISY.astype("i4"), **datasets})
    with open_image(Path("a.h5"), dataset=Dataset(DATA)) as file:
        masks = [page.visible for page in file.pages()]
    return np.array([np.zeros_like(BAD) if mask is None else ~mask for mask in masks])


@pytest.mark.parametrize(("dtype", "mark"), [("i4", -2), ("u4", 2**32 - 1)])
def test_masked_pixels_keep_their_marks_and_spoil_nothing(tl1, dtype, mark):
    frames = np.where(BAD, mark, NOISY).astype(dtype)
    hdf5("a.h5", {DATA: frames, f"{DETECTOR}/pixel_mask": 2 * BAD.astype("u4")})
    tl1("denoise a.h5 -o b.h5 -j 1")
    result = stored("b.h5", DATA)
    assert (result[:, BAD] == mark).all()
    assert rms((result - CLEAN)[:, ~BAD]) < 30
    assert "would keep the old size" in tl1("upscale a.h5 --scale 2 -o c.h5 -j 1", status=1).err


@pytest.mark.parametrize(
    "path",
    [
        f"{DETECTOR}/pixel_mask",
        f"{DETECTOR}/pixel_mask_2",
        f"{DETECTOR}/detectorSpecific/pixel_mask",
        f"{DATA}_mask",
    ],
)
def test_where_a_mask_may_lie(path):
    assert (hidden({path: BAD}) == BAD).all()


def test_masks_add_up_and_may_differ_between_frames():
    own = np.random.default_rng(2).random(NOISY.shape) < 0.01
    found = hidden({f"{DETECTOR}/pixel_mask": BAD, f"{DETECTOR}/pixel_mask_2": own})
    np.testing.assert_array_equal(found, BAD | own)


def test_the_upper_bits_of_a_mask_hide_nothing():
    assert not hidden({f"{DETECTOR}/pixel_mask": BAD * np.uint32(1 << 31)}).any()


def test_a_mask_goes_with_its_own_detector():
    linked = {f"{DETECTOR}/data": h5py.SoftLink(DATA), f"{DETECTOR}/pixel_mask": BAD}
    assert (hidden(linked | {"/entry/instrument/other/pixel_mask": ~BAD}) == BAD).all()
    assert not hidden({f"{DETECTOR}/data": NOISY, f"{DETECTOR}/pixel_mask": BAD}).any()
    assert not hidden({"/entry2/instrument/detector/pixel_mask": BAD}).any()


def test_counts_beyond_the_detector_s_limits_are_hidden():
    limits = {f"{DETECTOR}/saturation_value": 1200, f"{DETECTOR}/underload_value": 800}
    found = hidden({f"{DETECTOR}/data": h5py.SoftLink(DATA), **limits})
    np.testing.assert_array_equal(found, np.abs(NOISY.astype(int) - 1000) > 200)


@pytest.mark.parametrize("is_soft", [False, True])
@pytest.mark.parametrize("option", ["", "--dataset /entry/camera/data"])
def test_dark_and_flat_frames_stay_by_whichever_link_it_is_found(tl1, is_soft, option):
    path = "/entry/tomo/data"
    hdf5("a.nxs", {path: NOISY.astype("u2"), "/entry/tomo/image_key": [2, 1, 0, 0]})
    with h5py.File("a.nxs", "a") as file:
        file["/entry/camera/data"] = h5py.SoftLink(path) if is_soft else file[path]
    tl1("denoise a.nxs --volume -o b.nxs", MODEL, option)
    is_changed = (stored("b.nxs", path) != stored("a.nxs", path)).any(axis=(1, 2))
    assert is_changed.tolist() == [False, False, True, True]


def test_limits_of_a_detector_without_data_of_its_own():
    found = hidden({f"{DETECTOR}/saturation_value": 1200})
    np.testing.assert_array_equal(found, NOISY.astype(int) > 1200)


def test_inpaint_and_upscale_keep_the_flat_frames(tl1):
    frames = np.where(BAD, -2, NOISY).astype("i4")[:2]
    hdf5("a.nxs", {"data": frames, "image_key": [1, 0], "pixel_mask": BAD})
    assert "warning" not in tl1("inpaint a.nxs -o b.nxs -j 1").err
    np.testing.assert_array_equal(stored("b.nxs")[0], frames[0])
    assert stored("b.nxs")[1].min() > 0
    tl1("upscale a.nxs --scale 2 --method tv -o b.npy -j 1")
    flat, projection = np.load("b.npy")[:, ::2, ::2]
    np.testing.assert_array_equal(flat, frames[0])
    np.testing.assert_array_equal(projection == -2, BAD)


def test_projections_are_separate_and_flat_fields_among_them_stay(tl1):
    hdf5("a.h5", {"data": FRAMES, "image_key": [2, 1, 0, 0, 0]})
    tl1("denoise a.h5 -o b.h5", WEAK_MODEL)
    assert (stored("b.h5") != FRAMES).any(axis=(1, 2)).tolist() == [False, False, True, True, True]
    hdf5("b.h5", {"data": FRAMES, "theta": np.arange(5)})
    for name in "a.h5", "b.h5":
        with open_image(Path(name)) as file:
            assert file.series[0].stack_axis is None
