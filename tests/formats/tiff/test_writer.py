import io
import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers.formats import by_tifffile, noise, page_of, pages_of, rewrite, with_tifffile
from tl1cli.formats import open_image, write_image
from tl1cli.formats.tiff import writer

STACK = noise((3, 2, 9, 7), "u2")
LAYOUTS = [
    ("minisblack", 1, ()),
    ("miniswhite", 1, ()),
    ("minisblack", 5, (0, 2, 0, 0)),
    ("rgb", 3, ()),
    ("rgb", 4, (2,)),
    ("rgb", 4, (0,)),
    ("separated", 4, ()),
]


@given(
    st.sampled_from(["u1", "u2", "u4", "i1", "i2", "i4", "f2", "f4", "f8"]),
    st.sampled_from(LAYOUTS),
    st.tuples(st.integers(1, 20), st.integers(1, 20)),
    st.booleans(),
    st.fixed_dictionaries(
        {
            "byteorder": st.sampled_from("<>"),
            "compression": st.sampled_from([None, "lzw", "zstd"]),
            "tile": st.sampled_from([None, (16, 16)]),
            "bigtiff": st.booleans(),
        }
    ),
)
def test_round_trip(dtype, layout, size, planar, options):
    photometric, count, extra = layout
    samples = noise((*size, count), dtype)
    stored = samples[..., 0] if count == 1 else np.moveaxis(samples, 2, 0) if planar else samples
    if count > 1:
        options = {**options, "planarconfig": "separate" if planar else "contig"}
    data = by_tifffile(stored, photometric=photometric, extrasamples=extra, **options)
    page = page_of(data)
    assert page.channels == count - (2 in extra)
    assert np.array_equal(page.samples()[..., 0], samples[..., 0])
    output, losses = rewrite(data)
    before, after = with_tifffile(data).pages[0], with_tifffile(output)
    np.testing.assert_array_equal(after.asarray(), stored, strict=True)
    assert (after.pages[0].photometric, after.pages[0].extrasamples) == (before.photometric, extra)
    assert (after.pages[0].compression, losses) == (tifffile.COMPRESSION.ADOBE_DEFLATE, "")


@pytest.mark.parametrize("bits", [2, 4, 10, 12, 14])
def test_odd_bit_depths_are_kept(bits):
    pixels = noise((5, 7), "u2", top=2**bits - 1)
    pgm = f"P2 7 5 {2**bits - 1} " + " ".join(map(str, pixels.flat))
    output, losses = rewrite(pgm.encode(), "tiff")
    stored = with_tifffile(output).pages[0]
    assert np.array_equal(stored.asarray(), pixels)
    assert (stored.bitspersample, page_of(output).full_scale, losses) == (bits, 2**bits - 1, "")


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "metadata": {"axes": "ZCYX", "spacing": 2.5, "unit": "um"}},
        {"imagej": True, "truncate": True, "byteorder": ">", "metadata": {"axes": "TZYX"}},
        {"ome": True, "metadata": {"axes": "ZCYX", "PhysicalSizeX": 0.25}},
        {"truncate": True},
        {"volumetric": True, "tile": (2, 16, 16)},
    ],
)
def test_stacks_keep_their_axes_and_calibration(options):
    data = by_tifffile(STACK, photometric="minisblack", resolution=(4, 5), **options)
    assert np.array_equal([page.pixels for page in pages_of(data)], STACK.reshape(6, 9, 7))
    before, after = with_tifffile(data), with_tifffile(rewrite(data)[0])
    assert np.array_equal(after.asarray(), STACK)
    assert after.series[0].axes == before.series[0].axes or "volumetric" in options
    assert after.imagej_metadata == before.imagej_metadata
    assert after.ome_metadata == before.ome_metadata
    assert after.pages[-1].resolution == (4, 5)


def test_series_of_different_shapes_are_kept_and_pyramids_reported():
    stream, photo = io.BytesIO(), noise((8, 6, 3))
    with tifffile.TiffWriter(stream) as tiff:
        tiff.write(photo, subifds=1)
        tiff.write(photo[::2, ::2], subfiletype=1)
        tiff.write(STACK)
    output, losses = rewrite(stream.getvalue())
    first, second = with_tifffile(output).series
    assert np.array_equal(first.asarray(), photo)
    assert np.array_equal(second.asarray(), STACK)
    assert "pyramid" in losses


def test_a_stack_is_never_whole_in_memory(tmp_path):
    stack = noise((64, 256, 512), "u2")
    tifffile.imwrite(tmp_path / "in.tif", stack, imagej=True, truncate=True)
    with open_image(tmp_path / "in.tif") as image, (tmp_path / "out.tif").open("w+b") as stream:
        tracemalloc.start()
        write_image(stream, image.pages(), source=image, format="tiff")
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak < stack.nbytes / 4


def test_bigtiff_is_written_only_when_needed(monkeypatch):
    data = by_tifffile(STACK)
    assert not with_tifffile(rewrite(data)[0]).is_bigtiff
    monkeypatch.setattr(writer, "CLASSIC_LIMIT", 1000)
    output = with_tifffile(rewrite(data)[0])
    assert output.is_bigtiff
    assert np.array_equal(output.asarray(), STACK)


def test_jpeg_compressed_input_gives_lossless_output():
    data = by_tifffile(noise((32, 32, 3)), compression="jpeg")
    output = with_tifffile(rewrite(data)[0])
    assert np.array_equal(output.asarray(), with_tifffile(data).asarray())
    assert output.pages[0].photometric == tifffile.PHOTOMETRIC.RGB
