from dataclasses import replace

import numpy as np
import pytest
import tifffile
from PIL import Image

from tests.helpers.commands import MODEL
from tests.helpers.files import load, save
from tests.helpers.formats import by_pillow, doubled, noise, page_of
from tests.helpers.pictures import picture
from tl1cli.formats import Page

BANDS = np.dstack([picture(seed) for seed in range(4)])
WAYS = {
    "npy": (np.save, np.load),
    "tif": (tifffile.imwrite, tifffile.imread),
    "png": (save, load),
}


def test_alpha_is_enlarged_as_pillow_would():
    page = page_of(by_pillow(noise((5, 6, 4)), "PNG"))
    expected = Image.fromarray(page.alpha).resize((12, 10), Image.Resampling.BILINEAR)
    np.testing.assert_allclose(doubled(page).alpha, np.asarray(expected, int), atol=1)


@pytest.mark.parametrize(
    ("rescale", "full_scale", "dtype"),
    [((1, -1024), 4095, "i2"), ((1, -1024), None, "i4"), ((0.5, 2.0), None, "f4")],
)
def test_stored_samples_become_real_values(rescale, full_scale, dtype):
    stored = np.array([[0, 4095]], "u2")
    page = replace(Page(stored, full_scale=full_scale, nodata=0), rescale=rescale).displayed()
    assert page.pixels.dtype == dtype
    assert page.pixels.tolist() == [[rescale[1], 4095 * rescale[0] + rescale[1]]]
    assert page.visible.tolist() == [[False, True]]


def test_only_a_measured_alpha_is_noisy():
    y, x = np.indices((64, 64))
    mattes = [x * 4, (x % 3 == 0) * 255, np.clip(600 - np.hypot(x - 32, y - 32) * 20, 0, 255)]
    band = np.random.default_rng(0).normal(x + 90, 1)
    pages = [Page(noise((64, 64)), alpha.astype("u1")) for alpha in (*mattes, band)]
    assert [page.has_noisy_alpha for page in pages] == [False, False, False, True]


@pytest.mark.parametrize("suffix", WAYS)
def test_a_noisy_fourth_band_is_named_and_can_be_denoised(tl1, suffix):
    write, read = WAYS[suffix]
    write(f"a.{suffix}", BANDS)
    assert "--alpha-is-data" in tl1(f"denoise a.{suffix} -o b.{suffix}", MODEL).err
    assert np.array_equal(read(f"b.{suffix}")[..., 3], BANDS[..., 3])
    assert "alpha" not in tl1(f"denoise a.{suffix} -o c.{suffix} --alpha-is-data", MODEL).err
    assert (read(f"c.{suffix}")[:, :12].std(axis=(0, 1)) < 5).all()
