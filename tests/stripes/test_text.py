"""Lines of text, and the columns of a monospaced font, are no stripes."""

import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from tests.helpers.measures import rms
from tests.helpers.pictures import noisy
from tests.helpers.stripes import destriped, page, scene
from tl1cli.noise.stripes import simulate_stripes
from tl1cli.stages.stripe_glance import plain_stripes
from tl1cli.stages.stripes import fit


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
        assert plain_stripes(page(image)) is None


def test_a_scanner_s_streaks_go_and_the_lines_of_text_stay():
    clean = noisy(typed(220, 40), 0.01)
    result, found = destriped(clean + simulate_stripes(clean.shape, 0.05, seed=1))
    assert [family.direction for family in found.families] == ["vertical"]
    assert rms(result - clean) < 0.025


def test_stripes_that_are_half_clipped_are_no_text():
    dark = noisy(0.3 * scene() ** 4, 0.02)
    image = (dark + simulate_stripes(dark.shape, 0.05, seed=1)).clip(0)
    assert plain_stripes(page(image)) == "vertical"
    assert fit([page(image)], "auto")
