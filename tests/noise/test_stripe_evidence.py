"""Pictures, barcodes and lines of text have no stripes."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

from tests.helpers.files import read
from tests.helpers.measures import rms
from tests.helpers.pictures import noisy, to_bytes
from tests.helpers.stripes import destriped, page, scene
from tl1cli.noise.stripe_simulation import simulate_stripes
from tl1cli.stages.stripes.fit import fit
from tl1cli.stages.stripes.quick_test import obvious_stripe_direction


def typed(paper, ink, pitch=None):
    """A full page of random letters, each in a cell of `pitch` pixels if that is given."""
    rng = np.random.default_rng(0)
    sheet = Image.new("L", (256, 256), paper)
    draw = ImageDraw.Draw(sheet)
    font = ImageFont.load_default(11)
    for top in range(0, 256, 12):
        letters = rng.choice(list("abcdeeghknoopqrstuvxyz0123    "), 70)
        if pitch:
            for place, letter in enumerate(letters):
                draw.text((pitch * place, top), letter, ink, font)
        else:
            draw.text((0, top), "".join(letters), ink, font)
    return np.asarray(sheet) / 255


@pytest.mark.parametrize(("blur", "sigma"), [(0, 0), (0, 0.03), (0.8, 0.02)])
@pytest.mark.parametrize("pitch", [None, 7])
@pytest.mark.parametrize(("paper", "ink"), [(30, 210), (255, 0)])
def test_a_page_of_text_has_no_stripes(paper, ink, pitch, blur, sigma):
    text = noisy(ndimage.gaussian_filter(typed(paper, ink, pitch), blur), sigma)
    for image in text, text.T, np.stack([text, 0.8 * text, 1 - text]):
        assert fit([page(image)], "auto") is None
        assert obvious_stripe_direction(page(image)) is None


def test_a_scanner_s_streaks_go_and_the_lines_of_text_stay():
    clean = noisy(typed(220, 40), 0.01)
    result, found = destriped(clean + simulate_stripes(clean.shape, 0.05, seed=1))
    assert [family.direction for family in found.families] == ["vertical"]
    assert rms(result - clean) < 0.025


def test_stripes_that_are_half_clipped_are_no_text():
    dark = noisy(0.3 * scene() ** 4, 0.02)
    image = (dark + simulate_stripes(dark.shape, 0.05, seed=1)).clip(0)
    assert obvious_stripe_direction(page(image)) == "vertical"
    assert fit([page(image)], "auto")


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
    assert obvious_stripe_direction(image) is None
    if (name, sigma) != ("blocky ramp", 0.04):  # under noise, its steps are faint stripes
        assert fit([image], "auto") is None


def test_small_patches_of_noise_have_no_stripes_by_chance():
    patches = np.random.default_rng(0).normal(size=(50, 24, 24))
    assert not any(obvious_stripe_direction(page(patch)) for patch in patches)


def test_a_drawing_of_close_rules_has_no_stripes():
    paper = np.ones((256, 256))
    paper[:, ::10] = 0
    assert obvious_stripe_direction(page(paper)) is None
