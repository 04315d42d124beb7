"""The forms for volumes and time-lapses."""

from functools import partial

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from tests.helpers.measures import decibels
from tests.helpers.patches import assert_alike, denoise, noisy32
from tl1cli.core import patch

pytestmark = pytest.mark.filterwarnings("error")

as_volume = partial(denoise, form=patch.denoise_volume)
as_frames = partial(denoise, form=patch.denoise_frames)
BOTH_FORMS = pytest.mark.parametrize("form", [as_volume, as_frames], ids=["volume", "frames"])


def page_by_page(planes, sigma, **options):
    return np.stack([denoise(page, sigma, **options) for page in planes.swapaxes(0, 1)], axis=1)


def gain(form, clean, **options):
    planes = noisy32(clean)
    alone = page_by_page(planes, 0.1, **options)
    return decibels(clean, form(planes, 0.1, **options)) - decibels(clean, alone)


def blobs(*shape):
    field = gaussian_filter(np.random.default_rng(1).normal(size=shape), (0, 2.5, 2.5, 2.5))
    return 0.5 + 0.3 * np.tanh(field / field.std())


def film(photograph, corners, side=96):
    return np.array([[photograph[y : y + side, x : x + side] for y, x in corners]])


@pytest.mark.parametrize("effort", ["fast", "normal", "best"])
def test_cubes_beat_pages_on_a_volume(effort):
    assert gain(as_volume, blobs(1, 16, 28, 28), effort=effort) > 1.5


@BOTH_FORMS
def test_backends_agree(form, instruction_sets):
    planes = noisy32(blobs(2, 5, 14, 17))
    expected = form(planes, 0.1, False, effort="fast")
    for _ in instruction_sets:
        assert_alike(form(planes, 0.1, True, effort="fast"), expected)


@BOTH_FORMS
@pytest.mark.parametrize("effort", ["fast", "best"])
@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 9, 1), (6, 1, 7), (7, 18, 5)])
def test_constant_stacks_of_any_size_are_kept(form, effort, shape):
    planes = np.ones((2, *shape)) * np.reshape([0.7, -0.2], (2, 1, 1, 1))
    result = form(planes, 0.1, effort=effort)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result, planes, atol=1e-5)


@BOTH_FORMS
@pytest.mark.parametrize("sigma", [1e-7, 1e-42])
def test_negligible_noise_changes_nothing(form, sigma):
    planes = blobs(1, 6, 12, 12)
    np.testing.assert_allclose(form(planes, sigma), planes, atol=1e-5)


@BOTH_FORMS
def test_one_page_is_a_picture(form, photograph):
    planes = noisy32(film(photograph, [(100, 200)], 40))
    np.testing.assert_array_equal(form(planes, 0.1), page_by_page(planes, 0.1))


@pytest.mark.parametrize(
    ("form", "halo", "alignment"),
    [
        (as_volume, patch.VOLUME_HALO[0], patch.VOLUME_ALIGNMENT[0]),
        (as_frames, patch.FRAMES_HALO[0], patch.FRAMES_ALIGNMENT[0]),
    ],
    ids=["volume", "frames"],
)
def test_a_slab_with_its_halo_matches_the_whole(form, halo, alignment):
    planes = noisy32(blobs(1, alignment + 2 * halo + 4, 20, 20))
    slab = form(planes[:, alignment:], 0.1)
    difference = np.abs(slab[:, halo:] - form(planes, 0.1)[:, alignment + halo :])
    assert difference.max() < 0.01  # a tenth of the noise


@pytest.mark.parametrize("effort", ["fast", "normal"])
@pytest.mark.parametrize(("speed", "least"), [(0, 2.5), (3, 1.5)])
def test_frames_gain_from_each_other(photograph, speed, least, effort):
    clean = film(photograph, [(100, 200 + speed * page) for page in range(5)])
    assert gain(as_frames, clean, effort=effort) > least


def test_unrelated_pages_lose_nothing(photograph):
    clean = film(photograph, [(100, 200), (300, 230), (150, 380), (400, 100)])
    assert gain(as_frames, clean) > -0.1


def test_a_page_keeps_its_own_brightness(photograph):
    clean = film(photograph, [(100, 200)] * 5)
    clean[0, 2] *= 1.05
    planes = noisy32(clean)
    np.testing.assert_allclose(
        as_frames(planes, 0.1).mean(axis=(2, 3)), planes.mean(axis=(2, 3)), rtol=0.005
    )


def test_a_spot_in_one_page_stays_there():
    clean = np.zeros((1, 5, 48, 48))
    clean[0, 2, 22:25, 22:25] = 0.5
    planes = noisy32(clean)
    spots = as_frames(planes, 0.1)[0, :, 22:25, 22:25].mean(axis=(1, 2))
    assert spots[2] > 0.9 * page_by_page(planes, 0.1)[0, 2, 22:25, 22:25].mean()
    assert np.abs(np.delete(spots, 2)).max() < 0.05
