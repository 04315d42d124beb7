"""Tiles, slabs and chunks against the volume in one piece."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

import tl1cli
from benchmarks.phantoms import three_phases
from tests.pictures import noisy
from tl1cli.methods import volume
from tl1cli.methods.picture import Picture
from tl1cli.methods.volume import tiling
from tl1cli.settings import Settings

STACK = noisy(ndimage.gaussian_filter(three_phases((70, 50, 44)), 1), 0.1).astype(np.float32)
GIVEN = Settings(a=2, mu=25)


@pytest.fixture
def small_tiles(monkeypatch):
    def shrink():
        monkeypatch.setattr(tiling, "TILE_VOXELS", 28**3)

    monkeypatch.setattr(tiling, "ONE_PIECE", 0)
    return shrink


def streamed(stack, recipe, mask=None, **how):
    whole = Picture.of(stack, mask=mask, axes=3)
    pages = volume.stream(map(whole.at, range(len(stack))), stack.shape, recipe, **how)
    return np.stack([page.image[..., 0] for page in pages])


@pytest.mark.parametrize(("method", "most"), [("tl1", 0.001), ("tl1-patch", 0.003)])
def test_tiles_leave_no_seams(small_tiles, method, most):
    stack = STACK[:56, :, :24]
    recipe = volume.prepare(stack, Settings(method=method))
    whole = streamed(stack, recipe)
    small_tiles()
    assert len(tiling.layout(stack.shape, recipe, history=False)) >= 4
    error = streamed(stack, recipe) - whole
    for axes in ((1, 2), (0, 2)):  # in the worst page, and in the worst row
        assert error.std(axes).max() < most


def test_neither_threads_nor_temporary_files_change_a_voxel(small_tiles):
    small_tiles()
    recipe = volume.prepare(STACK, GIVEN)
    mask = np.ones(STACK.shape, bool)
    mask[40:44, 5:9] = False
    shares = []
    plain = streamed(STACK, recipe, mask, progress=shares.append)
    np.testing.assert_array_equal(streamed(STACK, recipe, mask, threads=3, memory=0), plain)
    np.testing.assert_array_equal(plain[~mask], STACK[~mask])
    assert np.mean(plain[mask] == STACK[mask]) < 0.001
    assert len(shares) > 8
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_pages_are_read_no_sooner_than_they_are_needed(small_tiles):
    small_tiles()
    read = []
    pages = (read.append(z) or Picture.of(page) for z, page in enumerate(STACK))
    next(volume.stream(pages, STACK.shape, volume.prepare(STACK, GIVEN)))
    assert len(read) <= 28 + 8


def test_chunks_solved_elsewhere_fit_together(small_tiles):
    recipe = pickle.loads(pickle.dumps(volume.prepare(STACK, replace(GIVEN, a=None))))
    whole = volume.denoise_chunk(STACK, recipe).image
    halo, start = recipe.halo[0], 18 * recipe.alignment[0]
    chunk = volume.denoise_chunk(STACK[start - halo :], recipe).image[halo:]
    assert np.abs(chunk - whole[start:]).max() < 0.01


def test_a_recipe_reads_a_bounded_part_and_passes_over_blank_boxes():
    class Huge:
        """Noise in every third layer of boxes, and zeros between."""

        shape, voxels = (1200, 30_000, 16), 0

        def __getitem__(self, region):
            box = np.zeros([span.stop - span.start for span in region], np.float32)
            self.voxels += box.size
            return noisy(box, 0.1, region[1].start) if region[0].start % 36 == 0 else box

    source = Huge()
    recipe = volume.prepare(source, Settings(method="tv"))
    assert recipe.groups[0].noise.sigma == pytest.approx(0.1, rel=0.03)
    assert source.voxels <= 32 * 12 * 256 * 16


@pytest.mark.usefixtures("small_tiles")
def test_a_strength_of_zero_leaves_a_tiled_volume_unchanged():
    assert np.array_equal(tl1cli.denoise(STACK, volume=True, a=2, mu=25, strength=0), STACK)
