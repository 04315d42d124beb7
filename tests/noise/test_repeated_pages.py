import pytest
from scipy import ndimage
from skimage import data

import tl1cli
from tests.helpers.measures import decibels

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("volume", [False, True])
def test_repeated_pages_show_noise_that_one_page_hides_in_its_texture(volume, rng):
    scene = data.grass()[:128, :128] / 255
    noise = ndimage.gaussian_filter(rng.normal(0, 0.06, (6, 128, 128)), (0, 0.7, 0.7))
    assert tl1cli.estimate_noise(scene + noise[0]) < 0.7 * noise.std()
    result = tl1cli.solve(scene + noise, volume=volume)
    assert result.sigma == pytest.approx(noise.std(), rel=0.05)
    assert decibels(result.image, scene) > decibels(scene + noise, scene)
