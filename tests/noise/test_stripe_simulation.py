import math

import numpy as np
import pytest

import tl1cli
from tl1cli.errors import UsageError
from tl1cli.noise.stripe_simulation import simulate_stripes


@pytest.mark.parametrize(("length", "correlation"), [(math.inf, 1), (40, 0.5)])
def test_simulated_stripes_have_their_level_and_length(length, correlation):
    rows = simulate_stripes((3000, 60), 0.05, direction="horizontal", length=length, seed=1)
    assert rows.std() == pytest.approx(0.05, rel=0.05)
    assert np.corrcoef(rows[:, 0], rows[:, 20])[0, 1] == pytest.approx(correlation, abs=0.05)
    assert abs(np.corrcoef(rows[1:, 0], rows[:-1, 0])[0, 1]) < 0.06


@pytest.mark.parametrize("options", [{"level": -1}, {"level": math.nan}, {"level": 1, "length": 0}])
def test_impossible_stripes_are_refused(options):
    with pytest.raises(UsageError, match="stripes must be"):
        simulate_stripes((8, 8), **options)


def test_added_stripes_are_one_level_for_each_column():
    shifts = tl1cli.add_noise(np.zeros((5, 400, 3)), stripes=0.1, seed=0)
    assert (shifts == shifts[:1, :, :1]).all()
    assert shifts.std() == pytest.approx(0.1, rel=0.1)
