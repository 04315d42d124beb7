"""Series that break the rule of one noise for each sample: copies, strays, blanks and phases."""

from itertools import product
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from skimage import data

import tl1cli
from tests.helpers.measures import rms
from tests.helpers.pictures import gaussian
from tests.helpers.series import denoised, scene, solved
from tl1cli.core.lowrank import faults
from tl1cli.pixels.phase import is_wrapped

# From Python 3.12 on, a fork warns of the threads that pytest's own workers have.
pytestmark = pytest.mark.filterwarnings("error", "ignore:This process .* is multi-threaded")

CLEAN = 100 * scene()
NOISY = {
    "white": CLEAN + 5 * gaussian(CLEAN.shape),
    "poisson": np.random.default_rng(0).poisson(CLEAN).astype(np.float32),
}
EVERYWHERE = np.ones((1, 48, 48), bool)
Z, Y, X = np.indices((4, 40, 40))
HEAD = np.hypot(Y - 20, X - 20) < 16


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


def test_bright_beads_that_bleach_in_a_dark_field_are_no_strays():
    beads = np.zeros((128, 128))
    beads[[20, 60, 100], [90, 30, 70]] = 20_000
    beads = ndimage.gaussian_filter(beads, 1.3)
    clean = 2 + beads * np.exp(-np.arange(40) / 15)[:, None, None]
    counts = np.random.default_rng(0).poisson(clean).astype(np.float32)
    assert faults.strays(counts) is None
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


def test_a_stray_is_found_among_mostly_blank_pages():
    series = NOISY["white"].copy()
    series[10:] = 0
    series[4, 20, 20] = 1e9
    assert np.argwhere(faults.strays(series)).tolist() == [[4, 20, 20]]


def test_an_outlier_loses_the_rician_floor_as_its_neighbours_do():
    scan = magnitudes(1, SCAN)
    scan[5, 2, 3, 3] = 200  # in air
    assert denoised(scan, noise="rician")[5, 2, 3, 3] == pytest.approx(199, abs=0.5)
