"""A map of the level or a second exposure, in place of the blind estimate."""

import numpy as np
import pytest

import tl1cli
from tests.helpers.measures import decibels
from tests.helpers.pictures import colour_photo, noisy, photo, to_bytes
from tl1cli.engine import tiler

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = photo(128)
RAMP = np.broadcast_to(np.linspace(0.01, 0.12, 128), CLEAN.shape)


@pytest.mark.parametrize("method", ["tl1", "tv", "mcp", "tl1-patch", "auto"])
def test_either_guide_serves_each_method(method):
    first = noisy(CLEAN, RAMP)
    even = decibels(tl1cli.denoise(first, method=method, sigma=RAMP.mean()), CLEAN)
    for guide in {"sigma_map": RAMP}, {"noise_from": noisy(CLEAN, RAMP, seed=1)}:
        assert decibels(tl1cli.denoise(first, method=method, **guide), CLEAN) > even + 1


@pytest.mark.parametrize("how", [{"method": "tl1-lowrank"}, {"volume": True}])
def test_either_guide_serves_a_stack(how):
    clean = np.linspace(0.7, 1, 12)[:, None, None] * CLEAN[:64, ::2]
    levels = np.broadcast_to(RAMP[:64, ::2], clean.shape)
    first = noisy(clean, levels)
    blind = decibels(tl1cli.denoise(first, **how), clean)
    for guide in {"sigma_map": levels[0]}, {"noise_from": noisy(clean, levels, seed=1)}:
        found = tl1cli.solve(first, noise_map=True, **how, **guide)
        assert np.median(np.abs(found.noise_map / levels - 1)) < 0.07
        assert decibels(found.image, clean) > blind - 0.3


@pytest.mark.parametrize("noise", ["white", "photons", "colour"])
def test_our_own_map_repeats_the_blind_run(rng, noise):
    image, axis = {
        "white": (noisy(CLEAN, RAMP), None),
        "photons": (np.uint16(rng.poisson(40 * CLEAN)), None),
        "colour": (to_bytes(noisy(colour_photo(96), 0.05)), -1),
    }[noise]
    blind = tl1cli.solve(image, channel_axis=axis, noise_map=True)
    again = tl1cli.solve(image, channel_axis=axis, noise_map=True, sigma_map=blind.noise_map)
    np.testing.assert_allclose(again.noise_map, blind.noise_map, rtol=0.02)
    assert np.std(np.float64(again.image) - blind.image) < 0.05 * blind.noise_map.mean()


def test_each_tile_reads_its_own_part_of_a_map(monkeypatch):
    first = noisy(CLEAN, RAMP)
    whole = tl1cli.denoise(first, sigma_map=RAMP)
    monkeypatch.setattr(tiler, "TILE_SIDE", 48)
    tiled = tl1cli.solve(first, sigma_map=RAMP, noise_map=True)
    np.testing.assert_allclose(tiled.noise_map, RAMP, rtol=1e-3)
    assert np.std(tiled.image - whole) < 0.002


def test_a_map_may_have_gaps_and_zeros():
    levels = np.full(CLEAN.shape, 0.05)
    levels[:32] = np.nan
    levels[-32:] = 0
    first = noisy(CLEAN, 0.05)
    removed = first - tl1cli.denoise(first, sigma_map=levels)
    assert removed[:32].std() > 0.03
    assert removed[-30:].std() < 0.003
