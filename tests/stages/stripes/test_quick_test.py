import math
import subprocess
import sys

import numpy as np
import pytest

from tests.helpers.files import read
from tests.helpers.pictures import noisy
from tests.helpers.stripes import page, scene
from tl1cli.noise.stripe_simulation import simulate_stripes
from tl1cli.stages.stripes.quick_test import obvious_stripe_direction


@pytest.mark.parametrize("length", [math.inf, 60])
@pytest.mark.parametrize(
    ("directions", "advice"),
    [
        (["vertical"], "vertical"),
        (["horizontal"], "horizontal"),
        (["vertical", "horizontal"], "auto"),
    ],
)
def test_obvious_stripe_direction_are_named(directions, advice, length):
    stripes = [
        simulate_stripes((256, 256), 0.03, direction=d, length=length, seed=1) for d in directions
    ]
    assert obvious_stripe_direction(page(noisy(scene() + sum(stripes), 0.01))) == advice


@pytest.mark.parametrize("name", ["thermal_01.png", "thermal_10.png"])
def test_thermal_pictures_have_obvious_stripe_direction(test_data, name):
    image = np.moveaxis(read(test_data / "fields/stripes" / name), 2, 0)
    assert obvious_stripe_direction(page(image)) == "vertical"


def test_the_quick_look_loads_no_scipy():
    script = """
import sys, numpy as np
from tl1cli.stages.stripes.quick_test import obvious_stripe_direction
import tl1cli.stages.stripes.fit
from tl1cli.stages.stripes.pages import ArrayPage
image = np.random.default_rng(0).normal(size=(1, 1, 99)) + np.zeros((99, 1))
assert obvious_stripe_direction(ArrayPage(image + np.random.default_rng(1).random(image.shape)))
assert "scipy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
