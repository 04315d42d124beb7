import numpy as np
import pytest
from scipy.fft import dctn
from scipy.ndimage import gaussian_filter
from skimage import data

from tl1cli.noise.spectrum import camera_spectrum

pytestmark = pytest.mark.filterwarnings("error")


def white(*shape):
    return np.random.default_rng(0).normal(0, 0.02, shape).astype(np.float32)


@pytest.mark.parametrize("shape", [(1, 1, 400, 400), (25, 3, 128, 128)])
def test_white_noise_gives_its_standard_deviation(shape):
    levels = camera_spectrum(white(*shape) + 0.5)
    assert levels.shape == (shape[1], 8, 8)
    assert levels.dtype == np.float32
    np.testing.assert_allclose(np.median(levels, axis=(1, 2)), 0.02, rtol=0.15)


def test_follows_the_spectrum_of_correlated_noise_on_a_photograph(photograph):
    noise = gaussian_filter(3 * white(512, 512), (0.5, 0.9))
    truth = dctn(noise.reshape(64, 8, 64, 8), axes=(1, 3), norm="ortho").std(axis=(0, 2))
    ratio = camera_spectrum((photograph + noise)[None, None])[0] / truth
    ratio = ratio[np.add(*np.indices((8, 8))) > 1]
    assert truth.max() > 10 * truth.min()
    assert 1 < ratio.min() < ratio.max() < 3
    assert ratio.std() < 0.2 * ratio.mean()


@pytest.mark.parametrize("blank", [np.nan, 0.1, 0.0])
def test_hidden_saturated_and_constant_areas_are_passed_over(blank):
    windows = white(1, 1, 400, 400)
    windows[..., 150:] = blank
    assert np.median(camera_spectrum(windows)) == pytest.approx(0.02, rel=0.2)


@pytest.mark.parametrize(("scale", "offset"), [(65535, 0), (1e-30, 0), (1e30, 0), (1, 5)])
def test_follows_scale_but_not_offset(photograph, scale, offset):
    windows = photograph[None, None] + white(1, 3, 512, 512)
    moved = camera_spectrum(windows * scale + offset)
    np.testing.assert_allclose(moved / scale, camera_spectrum(windows), rtol=0.01)


def test_edges_of_a_drawing_are_not_noise():
    drawing = data.shepp_logan_phantom().astype(np.float32)
    assert camera_spectrum(drawing[None, None]).max() < 1e-4


@pytest.mark.parametrize("shape", [(1, 1), (7, 300), (8, 8), (9, 20)])
@pytest.mark.parametrize("factor", [1, 0, np.nan])
def test_levels_are_positive_even_with_nothing_to_measure(shape, factor):
    levels = camera_spectrum(factor * white(1, 3, *shape))
    assert ((levels > 0) & (levels < 1)).all()
