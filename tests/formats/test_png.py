import contextlib
import io

import numpy as np
import png
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import PngImagePlugin
from skimage import data as sample_data

from tests.helpers.formats import (
    ICC,
    by_pillow,
    by_pypng,
    camera_exif,
    noise,
    page_of,
    rewrite,
    warnings_of,
    with_pillow,
    with_pypng,
)
from tl1cli.errors import ImageError

KINDS = [(1, 2), (1, 4), *((channels, bits) for channels in (1, 2, 3, 4) for bits in (8, 16))]


def chunks_of(data):
    return [chunk for chunk in png.Reader(bytes=data).chunks() if chunk[0] != b"IDAT"]


@given(st.sampled_from(KINDS), st.integers(1, 19), st.integers(1, 19), st.booleans(), st.booleans())
def test_round_trip(kind, height, width, interlace, flat):
    channels, bits = kind
    samples = noise((height, width, channels), "u2", top=2**bits - 1)
    samples = samples[:1].repeat(height, axis=0) if flat else samples
    options = {"greyscale": channels < 3, "alpha": channels % 2 == 0, "bitdepth": bits}
    data = by_pypng(samples, interlace=interlace, **options)
    assert np.array_equal(page_of(data).samples(), samples)
    output, losses = rewrite(data)
    *_, rows, info = png.Reader(bytes=output).read()
    assert np.array_equal(list(rows), samples.reshape(height, -1))
    assert (info["bitdepth"], losses) == (bits, "")


@pytest.mark.parametrize("name", ["coffee", "camera", "colorwheel", "shepp_logan_phantom"])
def test_images_of_many_strips_are_exact_and_compact(name):
    pixels = getattr(sample_data, name)()
    pixels = pixels if pixels.dtype == np.uint8 else (pixels * 255).astype(np.uint8)
    data = by_pillow(np.concatenate([pixels, pixels[::-1]]), "PNG")
    output, _ = rewrite(data)
    assert np.array_equal(with_pillow(output), with_pillow(data))
    assert len(output) < 1.25 * len(data)


def test_a_colour_key_becomes_alpha():
    samples = np.array([[[1, 2, 3], [1, 2, 4]]])
    data = by_pypng(samples, greyscale=False, bitdepth=16, transparent=(1, 2, 3))
    assert page_of(data).visible.tolist() == [[False, True]]
    # A visible pixel that is denoised to the key's colour stays visible.
    output, _ = rewrite(data, change=lambda page: page.with_pixels(page.pixels[:, [0, 0]]))
    assert with_pypng(output)[0, :, 3].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("palette", "colour"), [([(9, 9, 9), (70, 70, 70)], "grey"), ([(9, 9, 9), (1, 2, 3)], "rgb")]
)
def test_palettes_are_expanded(palette, colour):
    data = by_pypng(np.eye(3, dtype=int), palette=palette, bitdepth=1)
    assert page_of(data).colour == colour
    assert np.array_equal(with_pypng(rewrite(data)[0]), with_pypng(data))


def test_chunks_are_copied():
    info = PngImagePlugin.PngInfo()
    info.add_text("Title", "A scan", zip=True)
    info.add_itxt("Author", "\u5c71\u7530", "ja")
    info.add(b"gAMA", (45455).to_bytes(4))
    info.add(b"prVt", b"safe to copy")
    options = {"pnginfo": info, "icc_profile": ICC, "dpi": (600, 300), "exif": camera_exif()}
    data = by_pillow(noise((4, 4, 3)), "PNG", **options)
    output, losses = rewrite(data)
    assert (chunks_of(output), losses) == (chunks_of(data), "")


def test_a_chunk_that_depends_on_the_pixels_is_dropped_and_named():
    chunks = list(png.Reader(bytes=by_pillow(noise((4, 4)), "PNG")).chunks())
    stream = io.BytesIO()
    png.write_chunks(stream, [chunks[0], (b"caBX", b"signature"), *chunks[1:]])
    output, losses = rewrite(stream.getvalue())
    assert b"caBX" not in output
    assert "caBX" in losses


def test_every_damaged_byte_is_noticed():
    data = by_pillow(noise((3, 3)), "PNG", dpi=(72, 72))
    for position in range(len(data) - 12):
        damaged = data[:position] + bytes([data[position] ^ 16]) + data[position + 1 :]
        with contextlib.suppress(ImageError):
            assert "fails its checksum, and is left out" in warnings_of(damaged)
            assert np.array_equal(page_of(damaged).pixels, noise((3, 3)))


@pytest.mark.parametrize("shape", [(1, 1), (30_000, 1), (5, 3), (5, 1, 3), (1, 4, 4)])
def test_narrow_noise_is_written_whole(shape):
    data, _ = rewrite(by_pillow(samples := noise(shape), "PNG"))
    assert np.array_equal(with_pillow(data), samples)
