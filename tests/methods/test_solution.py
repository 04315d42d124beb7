import numpy as np
import pytest

import tl1cli
from tests.helpers.pictures import noisy, photo, to_bytes


@pytest.mark.parametrize(
    ("image", "options", "reason"),
    [
        (np.zeros((20, 20)), {}, "no noise found"),
        (np.indices((20, 20)).sum(axis=0) % 2.0, {}, "too few grey levels"),
        (noisy(photo(20), 0.1), {"strength": 0}, "--strength is 0"),
        (noisy(photo(20), 0.1), {"sigma": 0}, "--sigma is 0"),
        (to_bytes(noisy(photo(20), 0.1)), {"strength": 1e-3, "sigma": 0.1}, "smoothed too little"),
        (noisy(photo(5), 0.1), {}, "too small"),
    ],
)
@pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")
def test_an_unchanged_image_says_why(image, options, reason):
    result = tl1cli.solve(image, **options)
    assert result.unchanged.startswith(reason)
    np.testing.assert_array_equal(result.image, image)
