from pathlib import Path

import numpy as np

from tests.helpers.files import save_grey_tiff
from tests.helpers.pictures import noisy, photo


def test_the_model_is_described_in_full(tl1):
    save_grey_tiff("a.tif", np.float32(noisy(photo(128), np.linspace(0.01, 0.1, 128)[:, None])))
    [record] = tl1("denoise a.tif --json --report r.html --noise camera").records
    assert record["noise_model"].startswith("level by place; measured spectrum")
    assert record["noise_model"] in Path("r.html").read_text()
    assert tl1("inspect a.tif").rows[0]["noise_model"].startswith("level by")
