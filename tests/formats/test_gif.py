import numpy as np
from PIL import Image

from tests.helpers.formats import by_pillow, noise, page_of, rewrite, with_pillow


def test_gif_transparency_and_comment_survive_both_ways():
    image = Image.fromarray(noise((7, 9, 3))).quantize(16)
    data = by_pillow(image, "GIF", transparency=3, comment="a note")
    assert np.array_equal(page_of(data).visible, np.asarray(image) != 3)
    assert with_pillow(rewrite(data)[0]).info["Comment"] == "a note"
    output, losses = rewrite(data, "gif")
    assert np.array_equal(page_of(output).visible, np.asarray(image) != 3)
    assert (with_pillow(output).info["comment"], losses) == (b"a note", "")
