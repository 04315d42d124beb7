"""--flatten."""

import numpy as np
import pytest
from skimage import data

import tl1cli
from tests.helpers.pages import BLACK_BOX, GREY_BOX, PICTURE, in_bad_light, printed_page

PAGE = printed_page()
LIT = in_bad_light(PAGE)
IS_PAPER = (PAGE[0, 0] == PAGE).all(axis=-1)


def flattened(image, **options):
    return tl1cli.denoise(
        image, channel_axis=-1 if image.ndim == 3 else None, flatten=True, **options
    )


@pytest.fixture(scope="module")
def result():
    return flattened(LIT).astype(float)


def test_paper_comes_out_even_and_neutral(result):
    low, high = np.percentile(result[IS_PAPER], [2, 98])
    assert low > 0.94 * high
    assert np.percentile(LIT[IS_PAPER], 2) < 0.5 * high
    assert high == pytest.approx(235, abs=8)


@pytest.mark.parametrize("area", [BLACK_BOX, GREY_BOX, PICTURE, np.s_[:200]])
def test_what_is_printed_keeps_its_tone_against_the_paper(result, area):
    tones = result / np.median(result[IS_PAPER])
    assert np.abs(tones - PAGE / PAGE[0, 0])[area].mean() < 0.025


def test_an_evenly_lit_page_stays_as_it_is():
    even = np.uint8(np.rint(255 * PAGE))
    change = np.abs(flattened(even).astype(int) - even)
    assert not change[:200].any()
    assert change.max() <= 3  # where the sky begins to darken


def test_a_hard_shadow_goes_where_there_is_print_in_it():
    shaded = PAGE[..., 0] * np.where(np.arange(400) < 106, 0.55, 1)[:, None]
    result = flattened(shaded, strength=0)
    assert np.median(result[:90]) == pytest.approx(PAGE[0, 0, 0], abs=0.02)


def test_a_real_page():
    def paper_by_column(page):
        return np.percentile(page[:, 20:], 85, axis=0)

    assert np.ptp(paper_by_column(data.page())) > 80
    assert np.ptp(paper_by_column(flattened(data.page()))) < 30


@pytest.mark.parametrize(
    "image",
    [
        data.coffee()[::2, ::2],
        data.clock(),
        np.uint8(255 - 255 * PAGE[:200, :, 0]),
        np.zeros((9, 9)),
    ],
)
def test_a_picture_without_light_paper_is_left_with_a_warning(image):
    with pytest.warns(tl1cli.ConvergenceWarning, match="not flattened"):
        assert np.array_equal(flattened(image, strength=0), image)


def test_the_scale_does_not_matter():
    usual = flattened(LIT, strength=0)
    for other in (LIT.astype(np.uint16) * 200, LIT * 200.0):
        result = flattened(other, strength=0)
        assert result.dtype == other.dtype
        assert np.abs((result / 200).clip(0, 255) - usual).max() < 1


def test_hidden_pixels_and_other_channels_stay():
    image = LIT.astype(np.float32)
    image[5:9, 5:9] = np.nan
    mask = np.ones(image.shape[:2], bool)
    mask[:, 200:203] = False
    result = flattened(image, strength=0, mask=mask, channels=[0, 1])
    np.testing.assert_array_equal(result[~mask], image[~mask])
    np.testing.assert_array_equal(result[..., 2], image[..., 2])
    assert np.isnan(result).sum() == 4 * 4 * 3
    assert result[10, 100, 0] > 1.7 * image[10, 100, 0]


def test_each_page_of_a_stack_has_its_own_lighting():
    pages = np.stack([LIT[..., 1], LIT[::-1, :, 1]])
    result = tl1cli.denoise(pages, volume=False, flatten=True, strength=0)
    assert np.array_equal(result[1], flattened(pages[1], strength=0))


def test_a_fit_that_flattens_has_no_halo():
    with pytest.raises(ValueError, match="whole pages"):
        _ = tl1cli.fit([LIT[:96, :96, 0]], flatten=True).halo
