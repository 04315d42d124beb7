from pathlib import Path

import nibabel
import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from tests.helpers.pictures import gaussian
from tl1cli.pixels.phase import is_wrapped

# From Python 3.12 on, a fork warns of the threads that pytest's own workers have.
pytestmark = pytest.mark.filterwarnings("error", "ignore:This process .* is multi-threaded")

Z, Y, X = np.indices((4, 40, 40))
HEAD = np.hypot(Y - 20, X - 20) < 16


def phase(drift=0.02, sigma=30):
    angles = X / 5 + Y / 9 + drift * np.arange(12).reshape(-1, 1, 1, 1) * (1 + X / 40)
    noise = gaussian(angles.shape) + 1j * gaussian(angles.shape, 2)
    return np.angle(400 * HEAD * np.exp(1j * angles) + sigma * noise).astype(np.float32)


@pytest.mark.parametrize("method", ["tl1-lowrank", "auto"])
def test_a_wrapped_phase_is_refused_with_the_way_to_do_it(tl1, method):
    nibabel.save(nibabel.Nifti1Image(phase().T, np.eye(4)), "phase.nii")
    done = tl1("denoise phase.nii --method", method, status=1)
    assert "phase.nii" in done.err
    assert "complex file" in done.err
    assert not Path("phase.denoised.nii").exists()


@pytest.mark.parametrize(("drift", "sigma"), [(0, 3), (0.02, 30), (1.3, 3), (1.3, 120)])
def test_a_phase_is_recognised_in_any_units_and_under_a_mask(drift, sigma):
    radians = phase(drift, sigma)
    assert is_wrapped(radians)
    assert is_wrapped(np.floor(radians / np.pi * 2048) * HEAD)
    assert is_wrapped(np.where(HEAD, np.degrees(radians) % 360, np.nan))


def test_other_series_that_jump_across_their_range_are_no_phase(rng):
    still = np.stack([data.camera()[100:228, 200:328] / 255] * 12)
    text = ndimage.gaussian_filter(1.0 * (data.text()[:128, :128] > 110), 0.4)
    blinks = (rng.random((12, 16, 16)) > 0.5).repeat(8, 1).repeat(8, 2)
    noise = gaussian(still.shape)
    for series in (
        rng.random(still.shape),
        rng.poisson(0.05, still.shape),
        (still + 0.3 * noise).clip(0, 1),
        np.where(rng.random(still.shape) < 0.1, rng.random(still.shape), still + 0.002 * noise),
        *(each + sigma * noise for each in (text, blinks) for sigma in (0.001, 0.01, 0.05)),
    ):
        assert not is_wrapped(np.float32(series))
