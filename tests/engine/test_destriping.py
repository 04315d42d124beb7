"""--destripe through the engine."""

from pathlib import Path

import numpy as np
import pytest

import tl1cli
from tests.helpers.files import load, read_rows, save
from tests.helpers.measures import decibels
from tests.helpers.pictures import noisy, photo, to_bytes
from tests.helpers.science import level, use_small_chunks, zarr_store
from tests.helpers.stripes import scene
from tl1cli.engine import tiler
from tl1cli.noise.stripe_simulation import simulate_stripes

CLEAN = 0.2 + 0.6 * photo(128)
STRIPED = tl1cli.add_noise(CLEAN, stripes=0.04, seed=0)

ROWS, COLUMNS = np.indices((256, 256))
BRIGHT_STRIPED = noisy(0.5 + scene(), 0.01) + simulate_stripes((256, 256), 0.03, seed=1)
FILLS = {
    "shear": (COLUMNS <= 0.3 * ROWS) | (COLUMNS >= 0.3 * ROWS + 170),
    "slight turn": (COLUMNS < 0.03 * ROWS) | (ROWS < 0.03 * (255 - COLUMNS)),
    "gap between tiles": np.abs(COLUMNS - 128) < 0.2 * (ROWS - 100),
}


def test_stripes_are_named_and_removed(tl1):
    save("clean.png", to_bytes(CLEAN))
    tl1("add-noise clean.png -o a.png --stripes 0.04 --sigma 0.02")
    assert "--destripe vertical removes" in tl1("denoise a.png -o b.png").err
    assert "--destripe vertical" in tl1("inspect a.png").rows[0]["command"]
    assert "warning" not in tl1("denoise a.png -o c.png --destripe auto --report c.html").err
    left, removed = (decibels(load(name) / 255, CLEAN) for name in ("b.png", "c.png"))
    assert removed > left + 3
    [row] = read_rows("c.png.metrics.csv")
    assert list(row)[-3:] == ["stripes", "version", "command"]
    assert row["stripes"].startswith("vertical")
    assert row["stripes"] in Path("c.html").read_text()


def test_a_strength_of_zero_removes_only_stripes():
    image = noisy(STRIPED, 0.01)
    found = tl1cli.solve(image, destripe="auto", strength=0)
    assert found.unchanged is None
    assert np.ptp(found.image - image, axis=0).max() < 0.005
    assert found.image.mean() == pytest.approx(image.mean(), abs=1e-4)
    assert decibels(found.image, CLEAN) > decibels(image, CLEAN) + 6
    np.testing.assert_array_equal(tl1cli.denoise(CLEAN, destripe="auto", strength=0), CLEAN)


def test_a_dead_column_is_not_taken_for_fill():
    image = noisy(STRIPED, 0.02)
    image[:, 64] = 0
    with pytest.warns(tl1cli.ConvergenceWarning, match="x = 64, which are removed"):
        result = tl1cli.denoise(image, destripe="vertical")
    assert np.abs(result - CLEAN)[:, 64].mean() < 0.05


def test_a_stack_shares_its_pattern_and_a_store_shows_no_seams(tl1, monkeypatch):
    pages = np.stack([np.roll(CLEAN, 20 * z, axis=1) for z in range(6)])
    stack = to_bytes(noisy(pages + STRIPED - CLEAN, 0.02))
    expected = tl1cli.denoise(stack, destripe="auto", strength=0, volume=False)
    alone = [tl1cli.denoise(page, destripe="auto", strength=0) for page in stack]
    assert decibels(expected / 255, pages) > decibels(np.stack(alone) / 255, pages)
    zarr_store(Path("a.zarr"), stack, levels=1, chunks=(2, 50, 40))
    use_small_chunks(monkeypatch)
    monkeypatch.setattr(tiler, "TILE_SIDE", 32)
    tl1("denoise a.zarr -o b.zarr --destripe auto --strength 0")
    assert np.abs(level("b.zarr").astype(int) - expected).max() <= 1


def test_a_given_data_range_changes_nothing():
    image = np.uint16(4095 * STRIPED)
    given, plain = (
        tl1cli.denoise(image, destripe="vertical", strength=0, data_range=each)
        for each in (4095, None)
    )
    assert np.abs(given.astype(int) - plain).max() <= 2


def test_fill_and_mosaics_are_minded_without_denoising():
    image = noisy(STRIPED, 0.01)
    image[:20] = 0
    assert not tl1cli.denoise(image, destripe="vertical", strength=0)[:20].any()
    image[::2, ::2] *= 0.4
    with pytest.warns(tl1cli.ConvergenceWarning, match="Bayer mosaic"):
        tl1cli.denoise(image, destripe="vertical", strength=0)


@pytest.mark.parametrize("name", FILLS)
def test_the_thin_tips_of_fill_stay(name):
    found = tl1cli.solve(np.where(FILLS[name], 0, BRIGHT_STRIPED), destripe="auto", strength=0)
    assert found.stripes.startswith("vertical")
    assert not found.image[FILLS[name]].any()
    assert not found.warnings


def test_a_dead_column_that_runs_into_fill_is_filled_up_to_it():
    image = np.where(ROWS < 30, 0, BRIGHT_STRIPED)
    image[:, 64] = 0
    with pytest.warns(tl1cli.ConvergenceWarning, match="x = 64,"):
        result = tl1cli.denoise(image, destripe="auto", strength=0)
    assert not result[:30].any()
    assert np.abs(result - 0.5 - scene())[30:, 64].mean() < 0.05
