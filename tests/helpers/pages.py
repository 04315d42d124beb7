"""Small drawings and printed pages, in 8 bits."""

import numpy as np
from PIL import Image, ImageDraw, ImageFont


def drawing(size=(112, 80), mode="RGB"):
    """Flat colours with hard edges, which run into the right and the lower border."""
    canvas = Image.new("RGB", size, (225, 215, 170))
    draw = ImageDraw.Draw(canvas)
    width, height = size
    draw.rectangle((11, 13, width // 2, height // 2), (20, 40, 150))
    draw.ellipse((width // 3, height // 3, width + 9, height + 9), (200, 70, 50))
    return np.asarray(canvas.convert(mode))


def printed_page():
    """RGB on [0, 1]: lines of text, a black box, a grey box and a picture with a white sky."""
    canvas = Image.new("RGB", (480, 400), (235,) * 3)
    draw = ImageDraw.Draw(canvas)
    for top in range(20, 200, 22):
        words = "Pilots must report their draught before entering the channel"
        draw.text((20, top), words, (30,) * 3, ImageFont.load_default(15))
    page = np.asarray(canvas) / 255
    page[BLACK_BOX] = 0.1
    page[GREY_BOX] = 0.55
    page[PICTURE] = np.linspace((0.92, 0.92, 0.92), (0.2, 0.45, 0.2), 110)[:, None]
    return page


BLACK_BOX = np.s_[250:360, 30:140]
GREY_BOX = np.s_[250:360, 185:295]
PICTURE = np.s_[250:360, 340:450]


def in_bad_light(page, sigma=0.01):
    """Under a yellow lamp to the left, with a soft, blue shadow over the top."""
    y, x = np.indices(page.shape[:2])
    shade = 1 / (1 + np.exp((y + 0.2 * x - 130) / 12))[..., None]
    light = (1 - x / 1500)[..., None] * ((1 - shade) * (1, 0.95, 0.8) + shade * (0.45, 0.48, 0.55))
    noise = np.random.default_rng(0).normal(0, sigma, page.shape)
    return np.uint8(np.rint(255 * (page * light + noise).clip(0, 1)))
