"""The masks that go with an input."""

import nibabel
import numpy as np
import pytest
import tifffile

from tests.helpers.files import save
from tests.helpers.pictures import SHADING, noisy, photo, to_bytes

Y, X = np.indices((64, 64))


@pytest.mark.parametrize("words", ["denoise --method tv", "deblur --psf gaussian:0.5"])
def test_one_mask_serves_every_time_of_a_scan(tl1, rng, words):
    scan = rng.normal(SHADING[:32, :32], 40, (2, 3, 32, 32)).astype("f4")
    counted = rng.random((3, 32, 32)) < 0.8
    nibabel.save(nibabel.Nifti1Image(scan.T, np.eye(4)), "a.nii")
    nibabel.save(nibabel.Nifti1Image(counted.T.astype("u1"), np.eye(4)), "mask.nii")
    tl1(words, "a.nii -o b.nii --mask mask.nii")
    changed = scan != nibabel.load("b.nii").get_fdata().T
    assert not changed[:, ~counted].any()
    assert changed[:, counted].mean() > 0.99


def test_each_slice_of_a_folder_has_its_mask(tl1):
    for z in range(3):
        save(f"in/{z}.png", to_bytes(noisy(photo(32), 0.1, z)))
        save(f"masks/{z}.png", np.uint8(255) * (X[:32, :32] > 8 * z))
    tl1("denoise in -o out --mask masks --volume --format tiff")
    image = to_bytes(noisy(photo(32), 0.1, 2))
    assert (tifffile.imread("out/2.tif") != image).any(axis=0).tolist() == [False] * 17 + [
        True
    ] * 15
    save("small.png", np.full((8, 8), 255, np.uint8))
    assert "small.png is 8 x 8" in tl1("denoise in/0.png --mask small.png", status=1).err


def test_a_mask_that_looks_inverted_or_is_a_picture_is_warned_of(tl1):
    image, scratch = to_bytes(photo(64)), Y == 30
    save("a.png", image)
    for mask, warning in (
        (~scratch, "inverted"),
        (photo(64), "not black and white"),
        (scratch, ""),
    ):
        save("mask.png", to_bytes(1.0 * mask))
        err = tl1("inpaint a.png --missing mask.png --method tv").err
        assert warning in err
        assert ("warning" in err) == bool(warning)


def test_every_label_of_a_mask_counts(tl1):
    save("a.png", image := to_bytes(noisy(photo(64), 0.1)))
    save("labels.png", np.uint8(X // 16))
    tl1("denoise a.png -o b.tif --mask labels.png")
    assert (tifffile.imread("b.tif") != image).any(axis=0).tolist() == [False] * 16 + [True] * 48
