import numpy as np
import pytest
from scipy.fft import dctn
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr
from skimage.restoration import denoise_nl_means

from tl1cli.core import kernels
from tl1cli.core.patch import ALIGNMENT, HALO, denoise_planes
from tl1cli.methods.patch_parameters import MU, A

pytestmark = pytest.mark.filterwarnings("error")

LEVEL = 1 / 255


def denoise(planes, sigma, native=None, a=A, mu=MU):
    noise = np.full((len(planes), 8, 8), sigma, np.float32)
    native = kernels.available() if native is None else native
    return denoise_planes(planes.astype(np.float32, copy=False), noise, a=a, mu=mu, native=native)


def noisy(clean, sigma=0.1):
    return (clean + np.random.default_rng(0).normal(0, sigma, clean.shape)).astype(np.float32)


@pytest.fixture
def crop(photograph):
    return photograph[None, 100:197, 200:290]


def assert_alike(first, second):
    """Rounding can swap two equally near blocks, which moves a few pixels a little."""
    assert np.abs(first - second).mean() < 0.01 * LEVEL
    assert np.abs(first - second).max() < 2 * LEVEL


@pytest.mark.parametrize("native", ["baseline", "avx2", "avx512"], indirect=True)
@pytest.mark.parametrize(("a", "mu"), [(A, MU), (20, 0.6)])
def test_backends_agree(native, a, mu):
    planes = noisy(data.astronaut()[60:161, 150:260].transpose(2, 0, 1) / 255)
    assert_alike(denoise(planes, 0.1, native, a, mu), denoise(planes, 0.1, False, a, mu))


def test_beats_non_local_means(crop, native):
    planes = noisy(crop)
    rival = denoise_nl_means(planes[0], patch_size=5, patch_distance=6, h=0.06, sigma=0.1)
    assert psnr(crop, denoise(planes, 0.1, native)) > psnr(crop[0], rival) + 0.5


@pytest.mark.parametrize(("scale", "offset"), [(65535, 0), (1e-30, 0), (1e30, 0), (1, -7)])
def test_follows_scale_and_offset(crop, native, scale, offset):
    planes = noisy(crop)
    moved = denoise(planes * scale + offset, 0.1 * scale, native)
    assert_alike((moved - offset) / scale, denoise(planes, 0.1, native))


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (37, 2), (7, 9), (13, 50)])
def test_constant_planes_of_any_size_are_kept(native, shape):
    planes = np.ones((3, *shape)) * np.reshape([0.7, 0, -0.2], (3, 1, 1))
    result = denoise(planes, 0.1, native)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, planes, atol=1e-5)


@pytest.mark.parametrize("sigma", [1e-6, 1e-12, 1e-42])
def test_negligible_noise_changes_nothing(crop, native, sigma):
    np.testing.assert_allclose(denoise(crop, sigma, native), crop, atol=1e-5)


@pytest.mark.parametrize("a", [1e-300, 1, 1e300])
@pytest.mark.parametrize("mu", [1e-300, 1e300])
def test_extreme_parameters_give_an_image(crop, native, a, mu):
    planes = noisy(crop[:, :24, :24])
    assert np.abs(denoise(planes, 0.1, native, a, mu) - planes).max() < 1


def test_memory_layout_does_not_matter(crop, native):
    planes = noisy(crop)
    result = denoise(np.asfortranarray(planes), 0.1, native)
    np.testing.assert_array_equal(result, denoise(planes, 0.1, native))


def test_a_tile_with_its_halo_matches_the_whole(photograph):
    planes = noisy(photograph[None, :301, :303], 0.2)
    start, stop = 7 * ALIGNMENT, 270
    tile = denoise(planes[:, start:stop, start:stop], 0.2)[:, HALO:-HALO, HALO:-HALO]
    inner = slice(start + HALO, stop - HALO)
    np.testing.assert_allclose(tile, denoise(planes, 0.2)[:, inner, inner], atol=0.1 * LEVEL)


def test_a_level_per_frequency_beats_any_single_level(crop, native):
    noise = gaussian_filter(np.random.default_rng(0).normal(0, 0.2, (400, 400)), (0, 1.5))
    spectra = dctn(noise.reshape(50, 8, 50, 8), axes=(1, 3), norm="ortho")
    levels = spectra.std(axis=(0, 2))[None].astype(np.float32)
    planes = (crop + noise[:97, :90]).astype(np.float32)
    flat = max(psnr(crop, denoise(planes, k * noise.std())) for k in (1, 1.5, 2, 2.5))
    assert psnr(crop, denoise_planes(planes, levels, a=A, mu=MU, native=native)) > flat + 0.3
