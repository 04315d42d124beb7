import numpy as np
import pytest

import tl1cli
from tests.helpers.pictures import noisy, photo

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = photo(128)
RAMP = np.broadcast_to(np.linspace(0.01, 0.12, 128), CLEAN.shape)

FIRST = noisy(CLEAN, 0.05)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"noise_from": FIRST[:100]}, r"shape is \(100, 128\), not \(128, 128\)"),
        ({"sigma_map": RAMP[0]}, r"shape is \(128,\)"),
        ({"sigma_map": -RAMP}, "negative"),
        ({"sigma_map": RAMP * np.nan}, "has no value"),
        ({"noise_from": FIRST * np.nan}, "has no value"),
        ({"sigma_map": RAMP > 0}, "real numbers"),
        ({"noise_from": CLEAN, "sigma_map": RAMP}, "leave one out"),
        ({"sigma": 0.1, "sigma_map": RAMP}, "leave one out"),
        ({"a": 1, "mu": 10, "noise_from": CLEAN}, "leave out --mu"),
    ],
)
def test_a_guide_that_cannot_serve_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        tl1cli.denoise(FIRST, **options)
