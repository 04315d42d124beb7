import io
import struct
import tracemalloc

import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.helpers.formats import (
    as_float,
    by_pillow,
    by_tifffile,
    noise,
    page_of,
    pages_of,
    rewrite,
    with_pillow,
    with_tag,
    with_tifffile,
)
from tl1cli.errors import ImageError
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


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_big_endian_imagej_output_is_read_rightly_by_pillow(dtype):
    stack = noise((2, 9, 7), dtype)
    labels = {"axes": "ZYX", "Labels": ["one", "tw\u00f6"], "Info": "x", "Ranges": (0.5, 2.0)}
    data = by_tifffile(stack, imagej=True, byteorder=">", metadata=labels)
    output, _ = rewrite(data)
    assert np.array_equal(with_pillow(output), stack[0])
    assert with_tifffile(output).imagej_metadata == with_tifffile(data).imagej_metadata


def test_a_plane_cut_from_an_imagej_stack_is_one_page():
    data = by_pillow(STACK[0, 0], "TIFF", description="ImageJ=1.53\nimages=6\nslices=6\n")
    assert np.array_equal(page_of(data).pixels, STACK[0, 0])


def test_ome_output_has_its_new_type_and_no_link_to_the_input():
    ome = with_tifffile(by_tifffile(STACK, ome=True, metadata={"UUID": "1"})).ome_metadata
    link = '<TiffData><UUID FileName="noisy.ome.tif">urn:uuid:1</UUID></TiffData></Pixels>'
    ome = ome[: ome.index("<TiffData")] + link + "</Image></OME>"
    data = by_tifffile(STACK, description=ome, metadata=None)
    output = with_tifffile(rewrite(data, change=as_float)[0])
    assert "noisy.ome.tif" not in output.ome_metadata
    assert 'Type="float"' in output.ome_metadata
    np.testing.assert_allclose(output.asarray(), STACK / 65535, atol=1e-7)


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


def test_a_preview_is_not_taken_for_the_image():
    stream = io.BytesIO()
    with tifffile.TiffWriter(stream) as tiff:
        tiff.write(noise((2, 2, 3)), subifds=1, subfiletype=1)
        tiff.write(noise((8, 8), "u2"), photometric="cfa")
    with pytest.raises(ImageError, match="camera RAW"):
        pages_of(stream.getvalue())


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


def test_min_is_white_is_inverted_only_for_display():
    data = by_tifffile(np.array([[True, False]]), photometric="miniswhite")
    assert page_of(data).displayed().pixels.tolist() == [[0, 255]]
    for format in ("tiff", "png"):
        assert np.asarray(with_pillow(rewrite(data, format)[0])).tolist() == [[False, True]]


@pytest.mark.parametrize("factor", [1, 256, 257])
def test_a_palette_becomes_rgb(factor):
    palette, indices = noise((3, 256)), noise((2, 5, 6))
    data = by_tifffile(indices, photometric="palette", colormap=palette.astype("u2") * factor)
    output = with_tifffile(rewrite(data)[0]).asarray()
    np.testing.assert_array_equal(output, palette.T[indices], strict=True)


def test_an_imagej_lookup_table_stays_one():
    green = np.outer([0, 256, 0], np.arange(256)).astype("u2")
    data = by_tifffile(noise((5, 6)), imagej=True, colormap=green)
    assert np.array_equal(page_of(data).pixels, noise((5, 6)))
    assert np.array_equal(with_tifffile(rewrite(data)[0]).pages[0].colormap, green)


def test_premultiplied_alpha():
    samples = np.array([[[50, 20, 0, 102], [0, 0, 0, 0]]], np.uint8)
    data = by_tifffile(samples, photometric="rgb", extrasamples=[1])
    assert with_pillow(rewrite(data, "png")[0]).getpixel((0, 0)) == (125, 50, 0, 102)
    page = page_of(data)
    assert page.with_pixels(page.pixels + 60).pixels.tolist() == [[[102, 80, 60], [0, 0, 0]]]


def test_lab_chroma_is_continuous_through_zero():
    samples = np.array([[[9, -1, 1], [9, 1, -1]]], np.int8).view(np.uint8)
    data = by_tifffile(samples, photometric="cielab")
    assert page_of(data).pixels.tolist() == [[[9, 127, 129], [9, 129, 127]]]
    assert np.array_equal(with_tifffile(rewrite(data)[0]).asarray(), samples)


def test_ycbcr_becomes_rgb():
    rgb = noise((6, 6, 3))
    data = by_pillow(Image.fromarray(rgb).convert("YCbCr"), "TIFF")
    np.testing.assert_allclose(page_of(data).pixels, rgb.astype(int), atol=3)


def test_subsampled_ycbcr_agrees_with_libtiff():
    blocks = by_tifffile(noise((6, 8, 3)), photometric="ycbcr", compression="lzw")
    data = with_tag(blocks, "YCbCrSubSampling", (2, 2))
    expected = np.asarray(with_pillow(data).convert("RGB"), int)
    np.testing.assert_allclose(page_of(data).pixels, expected, atol=1)


def test_jpeg_compressed_input_gives_lossless_output():
    data = by_tifffile(noise((32, 32, 3)), compression="jpeg")
    output = with_tifffile(rewrite(data)[0])
    assert np.array_equal(output.asarray(), with_tifffile(data).asarray())
    assert output.pages[0].photometric == tifffile.PHOTOMETRIC.RGB


def test_geotiff_tags_and_gaps():
    heights = np.array([[-9999, 5, -9998]], np.int16)
    extra = [(33550, "d", 3, (30, 30, 0)), (34735, "H", 4, (1, 1, 0, 0)), (42113, "s", 0, "-9999")]
    data = by_tifffile(heights, extratags=extra, byteorder=">")
    page = page_of(data)
    assert page.visible.tolist() == [[False, True, True]]
    assert page.with_pixels(heights - 1).pixels.tolist() == [[-9999, 4, -9998]]
    tags = with_tifffile(rewrite(data)[0]).pages[0].tags
    assert [tags[code].value for code, *_ in extra] == [value for *_, value in extra]
    assert np.isnan(page_of(rewrite(data, change=as_float)[0]).pixels).tolist() == [[1, 0, 0]]
    assert "GeoTIFF" in rewrite(data, "png")[1]


def test_a_transparency_mask_hides_pixels_and_is_copied():
    stream, mask = io.BytesIO(), noise((5, 11)) > 99
    with tifffile.TiffWriter(stream) as tiff:
        tiff.write(noise((5, 11)), metadata=None)
        tiff.write(mask, photometric="mask", subfiletype=4, metadata=None)
    assert np.array_equal(page_of(stream.getvalue()).visible, mask)
    assert np.array_equal(with_tifffile(rewrite(stream.getvalue())[0]).pages[1].asarray(), mask)


@pytest.mark.parametrize(
    ("tag", "value", "cause"),
    [
        ("ImageLength", 12, "not listed"),
        ("StripByteCounts", (0, 0), "never written"),
        ("PhotometricInterpretation", 32845, "LogLuv"),
        ("Compression", 32809, "THUNDERSCAN"),
    ],
)
def test_what_cannot_be_read_is_named(tag, value, cause):
    data = by_tifffile(noise((8, 8)), rowsperstrip=4, compression="zlib")
    with pytest.raises(ImageError, match=cause):
        pages_of(with_tag(data, tag, value))


@pytest.mark.parametrize("compression", ["lzw", "packbits", "zlib", "jpeg"])
def test_a_short_strip_is_not_padded(compression):
    data = by_tifffile(noise((64, 64)), compression=compression)
    with pytest.raises(ImageError):
        pages_of(with_tag(data, "StripByteCounts", 1500))


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {}),
        ("u2", {"predictor": True}),
        ("f4", {"predictor": True}),
        ("u2", {"extratags": [(42113, "s", 0, "7")]}),  # GDAL's no-data value
        ("u1", {"tile": (32, 48)}),
    ],
)
@pytest.mark.parametrize("compression", ["zlib", "zstd"])
def test_a_sound_stream_of_too_few_rows_is_not_padded(compression, dtype, options):
    pixels = noise((32, 48), dtype)
    short = by_tifffile(pixels[:16], compression=compression, **options | {"tile": None})
    data = by_tifffile(pixels, compression=compression, **options)
    page, kind = with_tifffile(short).pages[0], "Tile" if "tile" in options else "Strip"
    data = with_tag(data, f"{kind}Offsets", len(data) + page.dataoffsets[0]) + short
    with pytest.raises(ImageError, match=r"cut short|corrupted"):
        pages_of(with_tag(data, f"{kind}ByteCounts", page.databytecounts[0]))


@pytest.mark.parametrize("options", [{"rowsperstrip": 7}, {"tile": (16, 16)}, {"predictor": True}])
@pytest.mark.parametrize("compression", ["lzw", "packbits", "zlib", "zstd", "lzma"])
def test_whole_strips_and_tiles_that_end_in_black_are_not_taken_for_padded(compression, options):
    pixels = noise((30, 21, 3))
    pixels[:, -3:] = 0
    data = by_tifffile(pixels, compression=compression, **options)
    np.testing.assert_array_equal(page_of(data).pixels, pixels)


def test_a_loop_of_pages_ends():
    data = bytearray(by_tifffile(noise((2, 2))))
    (count,) = struct.unpack_from("<H", data, 8)
    struct.pack_into("<I", data, 10 + 12 * count, 8)
    with pytest.raises(ImageError, match="loop"):
        pages_of(bytes(data))
