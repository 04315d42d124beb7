"""The floor of a sum of squares over several coils, which is not Rician."""

import nibabel
import numpy as np
import pytest
from skimage import data

import tl1cli
from tests.helpers.pictures import gaussian
from tests.helpers.series import denoised, measured, scene, solved

# From Python 3.12 on, a fork warns of the threads that pytest's own workers have.
pytestmark = pytest.mark.filterwarnings("error", "ignore:This process .* is multi-threaded")

CLEAN = 100 * scene()
Z, Y, X = np.indices((4, 40, 40))
HEAD = np.hypot(Y - 20, X - 20) < 16


def magnitudes(coils, clean):
    others = np.random.default_rng(0).chisquare(2 * coils - 1, clean.shape)
    return np.sqrt((clean + 20 * gaussian(clean.shape)) ** 2 + 400 * others).astype(np.float32)


SCAN = HEAD * (800 + 200 * np.cos(X / 3)) * np.exp(-np.linspace(0, 3, 30)).reshape(-1, 1, 1, 1)
SLICE = 1600 * data.shepp_logan_phantom()[::2, ::2]


@pytest.mark.parametrize(
    ("clean", "method", "kind"),
    [(SCAN, "tl1-lowrank", "rician"), (SCAN, "tl1-lowrank", "auto"), (SLICE, "tl1", "rician")],
)
def test_the_floor_of_several_coils_gets_a_warning_and_that_of_one_none(clean, method, kind):
    for coils in (2, 8):
        with pytest.warns(tl1cli.ConvergenceWarning, match="several coils.*floor stays"):
            tl1cli.denoise(magnitudes(coils, clean), method=method, noise=kind)
    assert tl1cli.solve(magnitudes(1, clean), method=method, noise=kind).warnings == ()


def test_a_masked_scan_and_a_fluorescent_ground_are_no_such_floor():
    masked = magnitudes(1, SCAN) * HEAD
    assert tl1cli.solve(masked, method="tl1-lowrank", noise="rician").warnings == ()
    counts = np.random.default_rng(0).poisson(10 + 15 * (CLEAN > 60)).astype(np.float32)
    assert solved(counts).warnings == ()


def test_a_real_sum_of_squares_gets_the_warning(test_data):
    scan = nibabel.load(test_data / "scientific/nifti/test_piesno.nii.gz").get_fdata().T
    with pytest.warns(tl1cli.ConvergenceWarning, match="several coils"):
        tl1cli.denoise(scan[:4], volume=False, noise="rician")


def test_an_outlier_loses_the_rician_floor_as_its_neighbours_do():
    scan = magnitudes(1, SCAN)
    scan[5, 2, 3, 3] = 200  # in air
    assert denoised(scan, noise="rician")[5, 2, 3, 3] == pytest.approx(199, abs=0.5)


def test_2d_pages_may_come_from_a_camera_so_only_named_magnitudes_have_such_a_floor():
    pages = magnitudes(8, SCAN[:, 0].repeat(2, 1).repeat(2, 2))
    assert measured(pages, "rician").keeps_floor
    assert not measured(pages).keeps_floor
