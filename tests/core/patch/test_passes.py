import numpy as np
import pytest
from scipy.fft import dctn
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.restoration import denoise_nl_means

from tests.helpers.measures import decibels
from tests.helpers.patches import LEVEL, assert_alike, denoise, noisy32
from tl1cli.core.patch import ALIGNMENT, FAST_HALO, HALO, plans
from tl1cli.methods.patch import DEFAULT_A, DEFAULT_MU

pytestmark = pytest.mark.filterwarnings("error")

EVERY_EFFORT = pytest.mark.parametrize("effort", ["fast", "normal", "best"])


@pytest.fixture
def crop(photograph):
    return photograph[None, 100:197, 200:290]


@pytest.mark.parametrize(
    ("effort", "a", "mu"),
    [("fast", 20, 0.6), ("normal", DEFAULT_A, DEFAULT_MU), ("best", DEFAULT_A, DEFAULT_MU)],
)
def test_backends_agree(instruction_sets, effort, a, mu):
    planes = noisy32(data.astronaut()[80:121, 170:220].transpose(2, 0, 1) / 255)
    expected = denoise(planes, 0.1, False, a, mu, effort=effort)
    for _ in instruction_sets:
        assert_alike(denoise(planes, 0.1, True, a, mu, effort=effort), expected)


def test_beats_non_local_means(crop, native):
    planes = noisy32(crop)
    rival = denoise_nl_means(planes[0], patch_size=5, patch_distance=6, h=0.06, sigma=0.1)
    assert decibels(crop, denoise(planes, 0.1, native)) > decibels(crop[0], rival) + 0.5


@pytest.mark.parametrize("channels", [slice(1, 2), slice(3)], ids=["grey", "colour"])
def test_more_effort_gives_a_better_picture(channels):
    clean = data.astronaut()[60:156, 170:266, channels].transpose(2, 0, 1) / np.float32(255)
    fast, normal, best = (
        decibels(clean, denoise(noisy32(clean), 0.1, effort=effort))
        for effort in ("fast", "normal", "best")
    )
    assert fast + 0.05 < normal < best - 0.1


@EVERY_EFFORT
@pytest.mark.parametrize(("scale", "offset"), [(65535, 0), (1e-30, 0), (1e30, 0), (1, -7)])
def test_follows_scale_and_offset(crop, effort, scale, offset):
    planes = noisy32(crop[:, :48, :48])
    moved = denoise(planes * scale + offset, 0.1 * scale, effort=effort)
    assert_alike((moved - offset) / scale, denoise(planes, 0.1, effort=effort))


@EVERY_EFFORT
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (37, 2), (7, 9), (13, 50)])
def test_constant_planes_of_any_size_are_kept(effort, shape):
    planes = np.ones((3, *shape)) * np.reshape([0.7, 0, -0.2], (3, 1, 1))
    result = denoise(planes, 0.1, effort=effort)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, planes, atol=1e-5)


@pytest.mark.parametrize("sigma", [1e-6, 1e-12, 1e-42])
def test_negligible_noise_changes_nothing(crop, sigma):
    planes = crop[:, :24, :24]
    np.testing.assert_allclose(denoise(planes, sigma, effort="best"), planes, atol=1e-5)


@pytest.mark.parametrize("a", [1e-300, 1, 1e300])
@pytest.mark.parametrize("mu", [1e-300, 1e300])
def test_extreme_parameters_give_an_image(crop, native, a, mu):
    planes = noisy32(crop[:, :24, :24])
    assert np.abs(denoise(planes, 0.1, native, a, mu) - planes).max() < 1


def test_memory_layout_does_not_matter(crop, native):
    planes = noisy32(crop[:, :24, :30])
    result = denoise(np.asfortranarray(planes), 0.1, native)
    np.testing.assert_array_equal(result, denoise(planes, 0.1, native))


@pytest.mark.parametrize(
    ("effort", "halo", "levels"),
    [("fast", FAST_HALO, 0.1), ("normal", HALO, 0.1), ("best", HALO, 2)],
)
def test_a_tile_with_its_halo_matches_the_whole(photograph, effort, halo, levels):
    planes = noisy32(photograph[None, 100:321, 100:323], 0.2)
    start, stop = 3 * ALIGNMENT, 205
    tile = denoise(planes[:, start:stop, start:stop], 0.2, effort=effort)[:, halo:-halo, halo:-halo]
    inner = slice(start + halo, stop - halo)
    assert (
        np.abs(tile - denoise(planes, 0.2, effort=effort)[:, inner, inner]).max() < levels * LEVEL
    )


@EVERY_EFFORT
def test_a_level_per_frequency_beats_any_single_level(crop, effort):
    noise = gaussian_filter(np.random.default_rng(0).normal(0, 0.2, (400, 400)), (0, 1.5))
    spectra = dctn(noise.reshape(50, 8, 50, 8), axes=(1, 3), norm="ortho")
    levels = spectra.std(axis=(0, 2))[None].astype(np.float32)
    planes = (crop + noise[:97, :90]).astype(np.float32)
    flat = max(
        decibels(crop, denoise(planes, k * noise.std(), effort=effort)) for k in (1, 1.5, 2, 2.5)
    )
    assert decibels(crop, denoise(planes, levels, effort=effort)) > flat + 0.2


def test_the_halved_picture_removes_noise_that_is_wider_than_a_block(monkeypatch):
    clean = np.fromfunction(lambda _, y, x: (y + x) / 400, (1, 95, 97), dtype=np.float32)
    planes = noisy32(clean)
    with_it = decibels(clean, denoise(planes, 0.1, effort="best"))
    monkeypatch.setitem(plans.PICTURE, "best", plans.PICTURE["best"]._replace(half_size=None))
    assert with_it > decibels(clean, denoise(planes, 0.1, effort="best")) + 0.5
