import numpy as np
import pytest

from tl1cli.noise.level import shortfall
from tl1cli.noise.survey import NoiseSurvey


@pytest.mark.parametrize(("level", "expected"), [(1, None), (0.9, 1 / 0.9), (0.6, None)])
def test_a_level_that_is_a_little_too_low_is_raised_to_the_typical_blocks(level, expected, rng):
    survey = NoiseSurvey.of(np.float32(rng.normal(size=(1, 1, 384, 384))))
    factors = shortfall(survey.cells, np.full((8, 8), level / survey.span))
    assert factors is None if expected is None else factors == pytest.approx(expected, rel=0.03)
