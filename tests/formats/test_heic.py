import numpy as np
import pi_heif
from PIL import Image

from tests.helpers.formats import MAKE, ORIENTATION, page_of, rewrite, with_pillow


def test_heic_becomes_an_upright_png(test_data):
    source = (test_data / "instruments/L_exif_xmp_iptc.heic").read_bytes()
    output, losses = rewrite(source, "png")
    image, own = with_pillow(output), pi_heif.open_heif(source)
    np.testing.assert_array_equal(image, own)
    assert image.info["xmp"] == own.info["xmp"].rstrip(b"\0")
    assert image.getexif()[MAKE] == own.to_pillow().getexif()[MAKE]
    assert "IPTC" in losses

    source = (test_data / "instruments/arrow.heic").read_bytes()
    page, stated = page_of(source), Image.Exif()
    stated.load(page.metadata.exif)
    assert (page.pixels.shape, stated[ORIENTATION]) == ((4032, 3024, 3), 1)
    assert page.metadata.icc == pi_heif.open_heif(source).info["icc_profile"]
