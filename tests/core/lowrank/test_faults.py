"""Series that break the rule of one noise for each sample: copies, gross outliers, blanks."""

from itertools import product

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import tl1cli
from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian
from tests.helpers.series import denoised, scene, solved
from tl1cli.core.lowrank import faults

# From Python 3.12 on, a fork warns of the threads that pytest's own workers have.
pytestmark = pytest.mark.filterwarnings("error", "ignore:This process .* is multi-threaded")

CLEAN = 100 * scene()
NOISY = {
    "white": CLEAN + 5 * gaussian(CLEAN.shape),
    "poisson": np.random.default_rng(0).poisson(CLEAN).astype(np.float32),
}
EVERYWHERE = np.ones((1, 48, 48), bool)


@pytest.mark.parametrize("kind", NOISY)
@pytest.mark.parametrize(
    "order",
    [[*range(7), 6, *range(7, 24)], [*range(24), 2], [*range(24), *[23] * 30], np.arange(48) // 2],
    ids=["once", "far apart", "frozen", "all twice"],
)
def test_repeated_pages_get_the_result_that_they_would_alone(kind, order):
    alone, found = solved(NOISY[kind]), solved(NOISY[kind][order])
    assert (found.noise, found.sigma) == (kind, pytest.approx(alone.sigma, rel=0.01))
    assert rms(found.image - CLEAN[order]) < 1.03 * rms((alone.image - CLEAN)[order])


@pytest.mark.parametrize("weights", [(0.5, 0.5), (1.02, 0)], ids=["interpolated", "rescaled"])
def test_a_page_that_was_computed_from_its_neighbours_does_no_harm(weights):
    def inserted(series):
        return np.insert(series, 7, np.tensordot(weights, series[6:8], 1), axis=0)

    error = rms(denoised(np.rint(inserted(NOISY["white"]))) - inserted(CLEAN))
    assert error < 1.05 * rms(denoised(NOISY["white"]) - CLEAN)


def test_pages_with_noise_of_their_own_are_no_copies():
    twins = NOISY["white"].copy()
    twins[:2] += 1000 * gaussian((48, 48), 3)  # as two unweighted volumes among weighted ones
    quiet = CLEAN + np.repeat([0.05, 5, 5], 8)[:, None, None] * gaussian(CLEAN.shape)
    for series in (twins, quiet, CLEAN):
        assert not faults.copies(series[:, None], EVERYWHERE)


@pytest.mark.parametrize("kind", NOISY)
@pytest.mark.parametrize(
    ("where", "factor"),
    [
        *product([np.s_[4, 20, 20], np.s_[::3, ::17, ::19]], [1e3, 1e8, -1e8, 1e20]),
        (np.s_[:, 20, 20], 1e8),  # as after a division by a dead pixel of a flat field
    ],
)
def test_huge_samples_stay_and_do_no_harm(kind, factor, where):
    series, rest = NOISY[kind].copy(), np.ones(CLEAN.shape, bool)
    series[where] *= factor
    rest[where] = False
    found = tl1cli.solve(series, method="tl1-lowrank")
    assert found.noise == kind
    assert found.image[where] == pytest.approx(series[where], rel=1e-5)
    assert rms((found.image - CLEAN)[rest]) < 1.03 * rms(denoised(NOISY[kind]) - CLEAN)


def test_auto_still_takes_a_series_with_such_faults():
    series = NOISY["white"][[0, *range(24)]]
    series[4, 20, 20] = 1e8
    assert tl1cli.solve(series, method="auto", volume=True).method == "tl1-lowrank"


def test_bright_beads_that_bleach_in_a_dark_field_are_no_gross_outliers():
    beads = np.zeros((128, 128))
    beads[[20, 60, 100], [90, 30, 70]] = 20_000
    beads = ndimage.gaussian_filter(beads, 1.3)
    clean = 2 + beads * np.exp(-np.arange(40) / 15)[:, None, None]
    counts = np.random.default_rng(0).poisson(clean).astype(np.float32)
    assert faults.gross_outliers(counts) is None
    error = denoised(counts) - clean
    assert rms(error[:, beads > 200]) < 0.6 * rms((counts - clean)[:, beads > 200])


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize(
    "flags",
    [
        "--method tl1-lowrank --noise-map",
        "--method tl1-lowrank --despeckle --keep-flux --noise rician",
        "--method auto",
        "--method tl1 --volume",
        "--method tl1-patch --sigma 0.05",
    ],
)
def test_blank_frames_leak_no_warning(tl1, blank, flags):
    series = NOISY["poisson"] / 100
    series[[0, 12]] = blank
    tifffile.imwrite("a.tif", series)
    assert "Warning" not in tl1("denoise a.tif -j 1", flags).err


def test_a_gross_outlier_is_found_among_mostly_blank_pages():
    series = NOISY["white"].copy()
    series[10:] = 0
    series[4, 20, 20] = 1e9
    assert np.argwhere(faults.gross_outliers(series)).tolist() == [[4, 20, 20]]


def test_no_sample_of_a_broken_voxel_is_trusted_not_even_its_median():
    series = NOISY["white"][:23].copy()
    series[:, 20, 20] *= 1e8
    assert faults.gross_outliers(series)[:, 20, 20].all()


def test_two_quiet_pages_that_share_a_strong_signal_are_no_copies():
    series = NOISY["white"].copy()
    series[:2] = 1000 * gaussian((48, 48), 3) + 2 * gaussian((2, 48, 48), 4)
    assert not faults.copies(series[:, None], EVERYWHERE)
