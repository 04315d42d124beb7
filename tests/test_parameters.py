from pathlib import Path

import numpy as np
import pytest

import tl1cli
from tests.helpers.experiments import CASES, loaded
from tl1cli import Parameters

pytestmark = pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")


def test_an_oversized_file_is_refused_unread():
    with Path("huge.toml").open("wb") as file:
        file.truncate(1 << 33)
    with pytest.raises(ValueError, match=r"huge\.toml: too large"):
        Parameters.load("huge.toml")


def test_version_1_holds_settings_alone():
    params = loaded("version = 1\na = 0.5\nmu = 30\n")
    image, _ = CASES["white"]
    expected = tl1cli.denoise(image, a=0.5, mu=20)
    np.testing.assert_array_equal(tl1cli.denoise(image, params=params, mu=20), expected)
    with pytest.raises(ValueError, match="hold no fit"):
        _ = params.halo
