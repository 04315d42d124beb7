import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from tests.helpers.commands import MODEL
from tests.helpers.files import load, save
from tests.helpers.formats import noise, page_of, pages_of, rewrite, with_pillow
from tests.helpers.pictures import picture
from tl1cli.errors import ImageError

BANDS = np.dstack([picture(seed) for seed in range(4)])


@given(
    st.sampled_from([1, 15, 255, 256, 1000, 4095, 65535]),
    st.tuples(st.integers(1, 9), st.integers(1, 9), st.sampled_from([1, 3])),
    st.sampled_from([b" ", b"\n", b"\r\n", b"\t \n"]),
    st.booleans(),
)
def test_round_trip(maximum, shape, gap, plain):
    samples = noise(shape, "u2", top=maximum)
    height, width, channels = shape
    raw = samples.astype(">u2" if maximum > 255 else "u1").tobytes()
    number = 5 if channels == 1 else 6
    fields = [b"P%d" % (number - 3 * plain), b"%d" % width, b"# a note\n%d" % height]
    body = gap.join(b"%d" % value for value in samples.flat) if plain else raw
    data = gap.join(fields) + b" %d\n" % maximum + body
    page = page_of(data)
    assert np.array_equal(page.samples(), samples)
    assert page.scale.span == maximum
    header = b"P%d\n# a note\n%d %d\n%d\n" % (number, width, height, maximum)
    assert rewrite(data) == (header + raw, "")


@pytest.mark.parametrize("data", [b"P1\n3 2\n101\n0 1 0", b"P4\n3 2\n\xa0\x40"])
def test_bilevel_stays_bilevel(data):
    assert np.array_equal(with_pillow(rewrite(data)[0]), with_pillow(data))


def test_several_images_are_pages():
    data = b"P5\n2 1\n255\nabP6\n1 1\n255\ncde"
    assert [page.colour for page in pages_of(data)] == ["grey", "rgb"]
    assert rewrite(data) == (data, "")


def test_line_ends_are_told_from_samples():
    assert page_of(b"P5\r\n2 1\r\n255\r\nab").pixels.tobytes() == b"ab"
    assert page_of(b"P5\r2 1\r255\r\nb").pixels.tobytes() == b"\nb"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"P5 2 1 100\n\x01\xff", "above its maximum"),
        (b"P2 2 1 255\n1 256", "above its maximum"),
        (b"P5 1 1 0\n\0", "not between"),
        (b"P5 0 1 255\n", "no pixels"),
        (b"P2 2 1 255\n1 -2", "whole numbers"),
        (b"P2 2 1 255\n1", "truncated"),
        (b"P2 1 1 255\n \n", "truncated"),
        (b"P5 2 1 255\nabcd", "more data"),
    ],
)
def test_faults_are_named(data, cause):
    with pytest.raises(ImageError, match=cause):
        pages_of(data)


def test_the_extension_chooses_the_kind_of_pnm(tl1):
    colour, grey = save("colour.png", BANDS[..., :3]), save("grey.png")
    assert "luma" in tl1(f"denoise {colour} -o x.pgm --strength 0").err
    assert np.abs(load("x.pgm") / 1.0 - Image.open(colour).convert("L")).max() <= 1
    tl1(f"denoise {grey} -o x.ppm --strength 0")
    assert np.array_equal(load("x.ppm"), np.dstack([picture()] * 3))
    assert "black and white" in tl1(f"denoise {grey} -o x.pbm", MODEL, status=1).err


def test_a_misnamed_file_keeps_its_colours(tl1):
    save("a.ppm", BANDS[..., :3]).rename("a.pgm")
    tl1("denoise a.pgm", MODEL)
    assert load("a.denoised.pgm").shape == (24, 32, 3)
