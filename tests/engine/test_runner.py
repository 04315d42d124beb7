"""Tiles, slabs and boxes against the volume in one piece, and the memory that a run keeps."""

import gc
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from benchmarks.phantoms import three_phases
from tests.helpers.pictures import noisy, photo
from tl1cli import engine
from tl1cli.engine import Executor, Image, tiler
from tl1cli.settings import Settings

STACK = noisy(ndimage.gaussian_filter(three_phases((70, 50, 44)), 1), 0.1).astype(np.float32)
GIVEN = Settings(a=2, mu=25, volume=True)


@pytest.fixture
def small_tiles(monkeypatch):
    return lambda: monkeypatch.setattr(tiler, "TILE_SIDE", 85)  # about 28^3 voxels


def streamed(stack, settings, mask=None, executor=None, **how):
    image = Image.of(stack, mask=mask, axes=3)
    pages = engine.stream(image, engine.plan(image, settings), executor or Executor(), **how)
    return np.stack([page.image[0, ..., 0] for page in pages])


@pytest.mark.parametrize(("method", "most"), [("tl1", 0.001), ("tl1-patch", 0.003)])
def test_tiles_leave_no_seams(small_tiles, method, most):
    image = Image.of(STACK[:56, :, :24], axes=3)
    small_tiles()
    plan = engine.plan(image, Settings(method=method, volume=True))
    assert len(tiler.split(image.extent, plan.footprint)) >= 4
    tiled, whole = (engine.run(image, plan, Executor(history=h)).image for h in (False, True))
    for axes in ((1, 2), (0, 2)):  # in the worst page, and in the worst row
        assert (tiled - whole).std(axes).max() < most


def test_neither_threads_nor_temporary_files_change_a_voxel(small_tiles):
    small_tiles()
    mask = np.ones(STACK.shape, bool)
    mask[40:44, 5:9] = False
    shares = []
    plain = streamed(STACK, GIVEN, mask, Executor(progress=shares.append))
    np.testing.assert_array_equal(streamed(STACK, GIVEN, mask, Executor(3), memory=0), plain)
    np.testing.assert_array_equal(tl1cli.denoise(STACK, mask=mask, a=2, mu=25, volume=True), plain)
    np.testing.assert_array_equal(plain[~mask], STACK[~mask])
    assert np.mean(plain[mask] == STACK[mask]) < 0.001
    assert len(shares) >= 8
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_pages_are_read_no_sooner_than_they_are_needed(small_tiles):
    small_tiles()
    image, read = Image.of(STACK, axes=3), []
    watched = replace(image, source=lambda t, box: read.append(box) or image.source(t, box))
    next(engine.stream(watched, engine.plan(image, GIVEN), Executor()))
    assert len(read) <= 28 + 8


def test_boxes_solved_elsewhere_fit_together():
    image = Image.of(STACK, axes=3)
    plan = pickle.loads(pickle.dumps(engine.plan(image, replace(GIVEN, a=None))))
    part = engine.run(image, plan, box=np.s_[37:70, 0:50, 11:44]).image
    assert np.abs(part - engine.run(image, plan).image[37:, :, 11:]).max() < 0.01


def test_a_strength_of_zero_leaves_a_tiled_volume_unchanged(small_tiles):
    small_tiles()
    assert np.array_equal(tl1cli.denoise(STACK, volume=True, a=2, mu=25, strength=0), STACK)


@pytest.mark.parametrize("method", ["tl1", "auto"])
@pytest.mark.parametrize("volume", [False, True])
def test_no_pixels_are_left_in_reference_cycles(method, volume):
    stack = np.random.default_rng(0).poisson(30 * photo(128), (5, 128, 128)).astype(np.float32)
    tl1cli.denoise(stack, method=method, volume=volume)  # fills the caches
    gc.disable()
    tracemalloc.start()
    try:
        tl1cli.denoise(stack, method=method, volume=volume)
        left, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < stack.nbytes / 3
