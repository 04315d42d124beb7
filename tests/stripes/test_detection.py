import io
import math
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

from tests.helpers.files import read
from tests.helpers.pictures import noisy, to_bytes
from tests.helpers.stripes import page, scene
from tl1cli.noise.stripes import simulate_stripes
from tl1cli.stages.stripe_glance import plain_stripes
from tl1cli.stages.stripes import fit


def barcode(module, blur):
    widths = module * np.random.default_rng(0).integers(1, 5, 300)
    bars = np.tile(np.repeat(np.arange(300) % 2, widths)[:300], (160, 1))
    return ndimage.gaussian_filter(0.1 + 0.8 * bars, blur)


def jpeg(image, quality):
    stream = io.BytesIO()
    Image.fromarray(to_bytes(image)).save(stream, "jpeg", quality=quality)
    return read(stream)


def ruled():
    paper = np.ones((256, 256))
    paper[::20] = paper[:, ::20] = 0
    return paper


WITHOUT = {
    "photograph": scene,
    "bricks": lambda: data.brick() / 255,
    "text": lambda: data.page() / 255,
    "checks": lambda: data.checkerboard() / 255,
    "ruled": ruled,
    "fine barcode": lambda: barcode(1, 0),
    "blurred barcode": lambda: barcode(2, 1),
    "blocks": lambda: jpeg(scene(), 8),
    "blocky ramp": lambda: jpeg(np.tile(np.linspace(0, 1, 256), (256, 1)), 20),
}


@pytest.mark.parametrize("sigma", [0, 0.04])
@pytest.mark.parametrize("name", WITHOUT)
def test_no_stripes_are_found_where_there_are_none(name, sigma):
    image = page(noisy(WITHOUT[name](), sigma))
    assert plain_stripes(image) is None
    if (name, sigma) != ("blocky ramp", 0.04):  # under noise, its steps are faint stripes
        assert fit([image], "auto") is None


@pytest.mark.parametrize("length", [math.inf, 60])
@pytest.mark.parametrize(
    ("directions", "advice"),
    [
        (["vertical"], "vertical"),
        (["horizontal"], "horizontal"),
        (["vertical", "horizontal"], "auto"),
    ],
)
def test_plain_stripes_are_named(directions, advice, length):
    stripes = [
        simulate_stripes((256, 256), 0.03, direction=d, length=length, seed=1) for d in directions
    ]
    assert plain_stripes(page(noisy(scene() + sum(stripes), 0.01))) == advice


@pytest.mark.parametrize("name", ["thermal_01.png", "thermal_10.png"])
def test_thermal_pictures_have_plain_stripes(test_data, name):
    image = np.moveaxis(read(test_data / "fields/stripes" / name), 2, 0)
    assert plain_stripes(page(image)) == "vertical"


def test_the_quick_look_loads_no_scipy():
    script = """
import sys, numpy as np
from tl1cli.stages.stripe_glance import plain_stripes
from tl1cli.stages.stripes import ArrayPage
image = np.random.default_rng(0).normal(size=(1, 1, 99)) + np.zeros((99, 1))
assert plain_stripes(ArrayPage(image + np.random.default_rng(1).random(image.shape)))
assert "scipy" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
