import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

import tl1cli
from tests.helpers.pictures import noisy, to_bytes
from tl1cli.engine import tiler
from tl1cli.pixels.footprint import Footprint
from tl1cli.pixels.regions import within


@given(st.integers(1, 5000), st.integers(1, 5000), st.sampled_from([2, 3, 8]))
def test_cores_cover_the_image_once(height, width, alignment):
    covered = np.zeros((1, height, width), np.uint8)
    for tile in tiler.split(covered.shape, Footprint((0, 20, 20), (1, alignment, alignment))):
        covered[tile.padded][within(tile.padded, tile.core)] += 1
        assert covered[tile.core].all()
        assert not any(span.start % alignment for span in tile.padded)
    assert (covered == 1).all()


@pytest.mark.parametrize("options", [{}, {"a": 1, "mu": 25}, {"method": "tl1-patch"}], ids=str)
def test_tiles_leave_no_seam_and_threads_change_nothing(options, monkeypatch):
    image = to_bytes(noisy(data.camera()[:360, 60:460] / 255, 0.1))
    untiled = tl1cli.denoise(image, **options)
    monkeypatch.setattr(tiler, "TILE_SIDE", 200)
    one, three = (tl1cli.solve(image, threads=threads, **options) for threads in (1, 3))
    assert one.converged
    np.testing.assert_array_equal(one.image, three.image)
    assert np.abs(one.image.astype(int) - untiled).max() <= 1


def test_the_history_of_a_large_image_is_that_of_its_tiled_result(monkeypatch):
    monkeypatch.setattr(tiler, "TILE_SIDE", 100)
    image = noisy(data.camera()[:200, :200] / 255, 0.1)
    tiled, recorded = (tl1cli.solve(image, history=history) for history in (False, True))
    assert len(recorded.history) == tiled.outer_iterations
    np.testing.assert_allclose(recorded.image, tiled.image, atol=1e-3)


def test_a_tiled_run_reports_its_cap(monkeypatch):
    monkeypatch.setattr(tiler, "TILE_SIDE", 100)
    with pytest.warns(tl1cli.ConvergenceWarning, match="cap of 4"):
        result = tl1cli.solve(noisy(data.camera()[:200, :200] / 255, 0.1), a=1, mu=25, max_outer=4)
    assert not result.converged
