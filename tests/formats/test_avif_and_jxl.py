"""What holds for both AVIF and JPEG XL."""

import numpy as np
import pytest

from tests.helpers.formats import (
    DECODERS,
    ENCODERS,
    ICC,
    by_pillow,
    noise,
    page_of,
    pages_of,
    rewrite,
)
from tl1cli.errors import ImageError


@pytest.mark.parametrize("format", DECODERS)
@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("samples", [(), (2,), (3,), (4,)])
def test_depth_and_alpha_survive_without_loss(format, bits, samples):
    pixels = noise((10, 14, *samples), "u1" if bits == 8 else "u2", top=2**bits - 1)
    source = ENCODERS[format](pixels, bitspersample=bits)
    output, losses = rewrite(source, format)
    np.testing.assert_array_equal(DECODERS[format](output), DECODERS[format](source))
    assert page_of(output).scale.span == 2**bits - 1
    assert not losses


@pytest.mark.parametrize("format", DECODERS)
def test_quality_makes_it_lossy_but_not_its_alpha(format):
    pixels = np.dstack([noise((32, 32, 3), top=30) + 100, noise((32, 32), seed=1) | 1])
    output, losses = rewrite(by_pillow(pixels, "PNG", icc_profile=ICC), format, quality=80)
    error = np.abs(page_of(output).samples() - pixels.astype(int))
    assert 0 < error[..., :3].mean() < 10
    assert not error[..., 3].any()
    assert "lossy" in losses


@pytest.mark.parametrize("format", DECODERS)
def test_refusals(format):
    source = bytes(ENCODERS[format](noise((64, 64, 3))))
    with pytest.raises(ImageError, match="over the limit"):
        pages_of(source, max_pixels=4000)
    for length in 40, len(source) // 2, len(source) - 9:
        with pytest.raises(ImageError, match="truncated"):
            pages_of(source[:length])
    with pytest.raises(ImageError, match="animated"):
        pages_of(bytes(ENCODERS[format](noise((3, 16, 16, 3)))))
