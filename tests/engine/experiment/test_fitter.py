"""The one treatment that is chosen for many images."""

import warnings

import numpy as np
import pytest

import tl1cli
from benchmarks.experiment import fmd_scenes, gain_by_fitting
from benchmarks.fields import ct
from tests.helpers.experiments import CASES, cells
from tests.helpers.pictures import gaussian, noisy, photo

CLEAN = photo(96)


@pytest.mark.filterwarnings("error")
def test_dim_and_bright_images_of_one_camera_get_one_treatment():
    images = [cells(seed, photons) for seed, photons in enumerate((20, 20, 120, 120))]
    params = tl1cli.fit(images, method="auto")
    solutions = [tl1cli.solve(image, params=params) for image in images]
    assert len({(each.method, each.noise, each.a, each.mu) for each in solutions}) == 1
    assert solutions[0].noise == "poisson"


def test_a_second_exposure_serves_the_fit_alone():
    texture = CLEAN + 0.05 * gaussian((96, 96), 7)  # it looks like noise, and is none
    first, second = (noisy(texture, 0.02, seed) for seed in (1, 2))
    found = tl1cli.solve(first, params=tl1cli.fit([first], noise_from=[second]))
    assert found.sigma == pytest.approx(0.02, rel=0.1)
    assert found.doubts is None


@pytest.mark.parametrize("name", CASES)
def test_a_fit_on_one_image_does_about_what_its_own_plan_does(name):
    image, options = CASES[name]
    layout = {"channel_axis": options.get("channel_axis")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tl1cli.ConvergenceWarning)
        own = tl1cli.denoise(image, **options)
        found = tl1cli.solve(image, params=tl1cli.fit(image, **options), **layout)
    removed = np.linalg.norm(1.0 * own - image)
    assert np.linalg.norm(1.0 * found.image - own) <= 0.2 * removed
    assert found.doubts is None


@pytest.mark.parametrize("method", ["tl1", "auto"])
def test_real_frames_score_as_well_together_as_file_by_file(test_data, method):
    scenes = fmd_scenes()
    for cases in (scenes["Confocal_FISH"], scenes["WideField_BPAE_G"], list(ct())):
        assert gain_by_fitting(cases, method) > -0.1
