import io

import numpy as np
import pytest
import tifffile
from PIL import ImageSequence

from tests.helpers.formats import by_tifffile, noise, rewrite, with_pillow, with_tifffile


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_big_endian_imagej_output_is_read_rightly_by_pillow(dtype):
    stack = noise((2, 9, 7), dtype)
    labels = {"axes": "ZYX", "Labels": ["one", "tw\u00f6"], "Info": "x", "Ranges": (0.5, 2.0)}
    data = by_tifffile(stack, imagej=True, byteorder=">", metadata=labels)
    output, _ = rewrite(data)
    assert np.array_equal(with_pillow(output), stack[0])
    assert with_tifffile(output).imagej_metadata == with_tifffile(data).imagej_metadata


def test_pillow_reads_every_page_of_a_mixed_big_endian_file():
    stream, pages = io.BytesIO(), [noise((5, 6)), noise((5, 6), "f4"), noise((5, 6), "u2")]
    with tifffile.TiffWriter(stream, byteorder=">") as tiff:
        for page in pages:
            tiff.write(page)
    frames = ImageSequence.Iterator(with_pillow(rewrite(stream.getvalue())[0]))
    assert [np.asarray(frame).tolist() for frame in frames] == [page.tolist() for page in pages]
