"""PDFs, made with pikepdf and rendered with PDFium."""

import io
import zlib
from pathlib import Path

import numpy as np
import pikepdf
import pypdfium2
import pytest
import tifffile
from pikepdf import Array, Dictionary, Name
from PIL import Image

import tl1cli
from tests.helpers.files import load, read_rows, save
from tests.helpers.formats import ICC, by_pillow
from tests.helpers.pages import drawing, in_bad_light, printed_page

WIDTH, HEIGHT = 100, 64
AREA = np.s_[:HEIGHT, :WIDTH]  # of a rendered page, where its image lies
CLEAN = drawing((WIDTH, HEIGHT))
NOISY = tl1cli.add_noise(CLEAN, 0.06, seed=0)
GREY = NOISY[..., 1].copy()
CMYK = np.dstack([~NOISY, np.zeros_like(GREY)])
FONT = Dictionary(Type=Name.Font, Subtype=Name.Type1, BaseFont=Name.Helvetica)


def image(data, space="/DeviceGray", bits=8, **entries):
    """What `write_pdf` makes an image of."""
    space = Name(space) if isinstance(space, str) else space
    usual = {"Width": WIDTH, "Height": HEIGHT, "ColorSpace": space, "BitsPerComponent": bits}
    return bytes(data), {name: v for name, v in (usual | entries).items() if v is not None}


def write_pdf(path, *images, change=lambda pdf: None, **options):
    """A page for each image, with a line of text below it and a bookmark."""
    with pikepdf.new() as pdf:
        for number, (data, entries) in enumerate(images):
            page = pdf.add_blank_page(page_size=(WIDTH + 20 + number, HEIGHT + 30))
            stream = pdf.make_stream(data, Type=Name.XObject, Subtype=Name.Image, **entries)
            page.Resources = Dictionary(XObject={"/Scan": stream}, Font={"/F": FONT})
            content = f"q {WIDTH} 0 0 {HEIGHT} 0 30 cm /Scan Do Q BT /F 12 Tf 5 8 Td (Leaf) Tj ET"
            page.Contents = pdf.make_stream(content.encode())
        with pdf.open_outline() as outline:
            outline.root.append(pikepdf.OutlineItem("First", 0))
        pdf.docinfo.Title = "Harbour rules"
        change(pdf)
        Path(path).parent.mkdir(exist_ok=True)
        pdf.save(path, compress_streams=False, **options)


def rendered(path):
    with pypdfium2.PdfDocument(path) as pdf:
        return [np.array(page.render().to_pil().convert("RGB")) for page in pdf]


def stored(path, page=0):
    """The first image's filter and its raw data."""
    with pikepdf.open(path) as pdf:
        stream = pdf.pages[page].Resources.XObject.Scan
        return str(stream.get("/Filter")), stream.read_raw_bytes()


def roughness(pixels):
    return np.abs(np.diff(pixels[AREA].astype(int), axis=1)).mean()


def with_palette():
    indexed = Image.fromarray(NOISY).quantize(256, dither=Image.Dither.NONE)
    space = Array([Name.Indexed, Name.DeviceRGB, 255, bytes(indexed.getpalette())])
    return image(indexed.tobytes(), space)


def with_predictor():
    rows = np.diff(GREY, axis=1, prepend=np.uint8(0))
    parameters = Dictionary(Predictor=2, Columns=WIDTH)
    return image(zlib.compress(rows), Filter=Name.FlateDecode, DecodeParms=parameters)


def jpeg(pixels, mode=None, quality=95):
    picture = Image.frombytes(mode, (WIDTH, HEIGHT), pixels) if mode else pixels
    return by_pillow(picture, "JPEG", quality=quality)


KINDS = {
    "grey": image(GREY),
    "rgb": image(zlib.compress(NOISY), "/DeviceRGB", Filter=Name.FlateDecode),
    "cmyk": image(CMYK, "/DeviceCMYK"),
    "16 bits": image((GREY * np.uint16(257)).astype(">u2"), bits=16),
    "4 bits": image(GREY[:, ::2] & 0xF0 | GREY[:, 1::2] >> 4, bits=4),
    "inverted": image(~GREY, Decode=[1, 0]),
    "palette": with_palette(),
    "predictor": with_predictor(),
    "jpeg": image(jpeg(NOISY), "/DeviceRGB", Filter=Name.DCTDecode),
    "jpeg in flate": image(zlib.compress(jpeg(GREY)), Filter=[Name.FlateDecode, Name.DCTDecode]),
    "cmyk jpeg": image(
        jpeg(CMYK.tobytes(), "CMYK"), "/DeviceCMYK", Filter=Name.DCTDecode, Decode=[1, 0] * 4
    ),
    "jpeg 2000 with alpha": image(
        by_pillow(np.dstack([NOISY, np.full_like(GREY, 200)]), "JPEG2000"),
        None,
        None,
        Filter=Name.JPXDecode,
        SMaskInData=1,
    ),
    "jpeg 2000": image(by_pillow(NOISY, "JPEG2000"), None, None, Filter=Name.JPXDecode),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_second_reader_sees_the_same_page_with_less_noise(tl1, kind):
    write_pdf("a.pdf", KINDS[kind])
    tl1("denoise a.pdf")
    [before], [after] = rendered("a.pdf"), rendered("a.denoised.pdf")
    assert roughness(after) < 0.5 * roughness(before)
    difference = after - before.astype(int)
    assert np.abs(difference[AREA].reshape(8, 8, 10, 10, 3).mean(axis=(1, 3))).max() < 12
    difference[AREA] = 0
    assert not difference.any()
    assert before[HEIGHT:].min() < 128  # the text


def test_all_else_is_kept_and_each_image_is_denoised_as_a_file_would_be(tl1):
    def with_profile(pdf):
        space = Array([Name.ICCBased, pdf.make_stream(ICC, N=3)])
        pdf.pages[1].Resources.XObject.Scan.ColorSpace = space

    write_pdf("a.pdf", KINDS["grey"], KINDS["rgb"], image(CLEAN, "/DeviceRGB"), change=with_profile)
    tl1("denoise a.pdf -o b.pdf")
    with pikepdf.open("b.pdf") as pdf, pdf.open_outline() as outline:
        assert not pdf.check_pdf_syntax()
        assert [item.title for item in outline.root] == ["First"]
        assert pdf.docinfo.Title == "Harbour rules"
        assert [page.MediaBox[2] for page in pdf.pages] == [120, 121, 122]
        assert pdf.pages[1].Resources.XObject.Scan.ColorSpace[1].read_bytes() == ICC
    with pypdfium2.PdfDocument("b.pdf") as pdf:
        assert [page.get_textpage().get_text_bounded() for page in pdf] == ["Leaf"] * 3
    assert np.array_equal(rendered("b.pdf")[0][AREA][..., 0], tl1cli.denoise(GREY))
    assert stored("b.pdf", 2) == stored("a.pdf", 2)
    tl1("denoise a.pdf -o again.pdf")
    assert Path("again.pdf").read_bytes() == Path("b.pdf").read_bytes()


def test_images_in_forms_in_the_content_and_on_two_pages(tl1):
    def rearrange(pdf):
        first, second, third = pdf.pages
        form = first.as_form_xobject()
        form.Resources = first.Resources  # the very same image, and no copy
        second.Resources = Dictionary(XObject={"/Form": form})
        second.Contents.write(b"/Form Do")
        first.Resources = Dictionary(XObject={"/Form": form})
        first.Contents = second.Contents
        form.write(f"{WIDTH} 0 0 {HEIGHT} 0 30 cm /Scan Do".encode())
        del third.Resources["/XObject"]
        start = f"{WIDTH} 0 0 {HEIGHT} 0 30 cm BI /W {WIDTH} /H {HEIGHT} /CS /G /BPC 8 /F /AHx ID "
        third.Contents.write(f"{start}{GREY.tobytes().hex()}> EI".encode())

    write_pdf("a.pdf", *[KINDS["grey"]] * 3, change=rearrange)
    assert tl1("denoise a.pdf -o b.pdf --json").records[0]["pages"] == 2
    for page in rendered("b.pdf"):
        assert np.array_equal(page[AREA][..., 0], tl1cli.denoise(GREY))


@pytest.mark.parametrize("is_stencil", [False, True])
@pytest.mark.parametrize("black_is_1", [False, True])
def test_a_fax_loses_its_specks_and_stays_bilevel(tl1, is_stencil, black_is_1):
    is_black = CLEAN[..., 1] < 50
    speckled = is_black.copy()
    speckled[5::9, 60::7] = True
    tiff = by_pillow(speckled, "TIFF", compression="group4")
    strip = tifffile.TiffFile(io.BytesIO(tiff)).pages[0]
    data = tiff[strip.dataoffsets[0] :][: strip.databytecounts[0]]
    entries = {"DecodeParms": Dictionary(K=-1, Columns=WIDTH, BlackIs1=black_is_1)}
    entries |= {"Decode": [1, 0] if black_is_1 else None, "Filter": Name.CCITTFaxDecode}
    entries |= {"ImageMask": True, "ColorSpace": None} if is_stencil else {}
    write_pdf("a.pdf", image(data, bits=1, **entries))
    tl1("denoise a.pdf -o b.pdf --despeckle")
    assert np.array_equal(rendered("a.pdf")[0][AREA][..., 0] == 0, speckled)
    assert np.array_equal(rendered("b.pdf")[0][AREA][..., 0], 255 * ~is_black)


def test_a_jpeg_stays_one_unless_it_is_deblocked(tl1):
    write_pdf("a.pdf", KINDS["jpeg"])
    assert "JPEG is lossy" in tl1("denoise a.pdf -o b.pdf").err
    assert stored("b.pdf")[0] == "/DCTDecode"
    Path("c.jpg").write_bytes(jpeg(CLEAN, quality=50))
    write_pdf("c.pdf", image(Path("c.jpg").read_bytes(), "/DeviceRGB", Filter=Name.DCTDecode))
    tl1("denoise c.pdf c.jpg -o out --deblock")
    assert np.array_equal(rendered("out/c.pdf")[0][AREA], load("out/c.png"))
    tl1("denoise c.pdf -o small.pdf --deblock --quality 80")
    assert stored("small.pdf")[0] == "/DCTDecode"


def test_only_an_image_that_fills_its_page_is_flattened(tl1):
    def shrink(pdf):
        pdf.pages[1].Contents.write(b"q 0.5 0 0 0.5 0 0 cm q Q 100 0 0 64 0 30 cm /Scan Do Q")

    scan = image(in_bad_light(printed_page()), "/DeviceRGB", Width=480, Height=400)
    write_pdf("a.pdf", scan, scan, change=shrink)
    assert "only a part of its page" in tl1("denoise a.pdf -o b.pdf --flatten --strength 0").err
    assert rendered("b.pdf")[0][1, :WIDTH].min() > 215 > 140 > rendered("a.pdf")[0][1, :WIDTH].max()
    assert stored("b.pdf", 1) == stored("a.pdf", 1)


STAYING = {
    "JBIG2 is not supported": image(b"", bits=1, Filter=Name.JBIG2Decode),
    "end early": image(GREY[:30]),
    "damaged": image(zlib.compress(GREY)[:-900], Filter=Name.FlateDecode),
    "truncated": image(jpeg(GREY)[:-900], Filter=Name.DCTDecode),
    "another size": image(jpeg(GREY[:32]), Filter=Name.DCTDecode),
    "(Lab)": image(NOISY, Array([Name.Lab, Dictionary(WhitePoint=[1, 1, 1])])),
    "transparent": image(GREY, Mask=[0, 40]),
    "unusual range": image(GREY, Decode=[0.2, 0.7]),
    "far too long": image(zlib.compress(bytes(1 << 24)), Filter=Name.FlateDecode),
}


@pytest.mark.parametrize("cause", STAYING)
def test_an_image_that_cannot_be_decoded_stays_with_a_warning(tl1, cause):
    write_pdf("a.pdf", KINDS["grey"], STAYING[cause])
    warnings = tl1("denoise a.pdf -o b.pdf").err
    assert "a.pdf: an image is passed over" in warnings
    assert cause in warnings
    assert "(page 2)" in warnings
    assert stored("b.pdf", 1) == stored("a.pdf", 1)
    assert stored("b.pdf") != stored("a.pdf")


def test_a_pdf_with_nothing_to_work_on_is_copied(tl1):
    write_pdf("a.pdf", STAYING["JBIG2 is not supported"])
    assert "JBIG2" in tl1("denoise a.pdf -o b.pdf --report r.html").err
    assert Path("b.pdf").read_bytes() == Path("a.pdf").read_bytes()
    assert "no raster image" in tl1("denoise a.pdf -o b.png", status=1).err


def sign(pdf):
    signature = Dictionary(Type=Name.Sig, ByteRange=[0, 1, 2, 3], Contents=b"0")
    field = pdf.make_indirect(Dictionary(FT=Name.Sig, T="Clerk", V=signature))
    pdf.Root.AcroForm = Dictionary(Fields=[field], SigFlags=3)


@pytest.mark.parametrize(
    ("cause", "options"),
    [
        ("encrypted", {"encryption": pikepdf.Encryption(user="u", owner="o")}),
        ("encrypted", {"encryption": pikepdf.Encryption(owner="o")}),
        ("signed", {"change": sign}),
    ],
)
def test_refusals(tl1, cause, options):
    write_pdf("a.pdf", KINDS["grey"], **options)
    assert f"a.pdf: the PDF is {cause}" in tl1("denoise a.pdf -o b.pdf", status=1).err
    assert not Path("b.pdf").exists()


@pytest.mark.parametrize(
    "damage", [lambda d: d[:-700], lambda d: d.replace(b"/Helvetica", b")Helvetica"), bytes.upper]
)
def test_a_damaged_pdf_is_refused(tl1, damage):
    write_pdf("a.pdf", KINDS["grey"])
    Path("a.pdf").write_bytes(damage(Path("a.pdf").read_bytes()))
    message = tl1("denoise a.pdf -o b.pdf", status=1).err
    assert "a.pdf: the file is damaged" in message
    assert "BytesIO" not in message


def test_the_limit_on_pixels_comes_before_decoding(tl1):
    write_pdf("a.pdf", KINDS["grey"], image(b"", Width=10**6, Height=10**6))
    assert "on page 2: 1000000x1000000 pixels is over" in tl1("denoise a.pdf", status=1).err


def test_a_folders_pdfs_are_taken_only_on_request(tl1):
    write_pdf("in/a.pdf", KINDS["grey"])
    assert "--pdf" in tl1("denoise in", status=2).err
    save("in/a.png")
    assert "1 PDF was passed over; name it, or give --pdf" in tl1("denoise in -o out").err
    assert [row["file"] for row in read_rows("out/metrics.csv")] == ["a.png"]
    tl1("denoise in -o out --pdf --update")
    assert [row["status"] for row in read_rows("out/metrics.csv")] == ["ok", "skipped"]
    assert [row["format"] for row in tl1("inspect in --pdf").rows] == ["pdf", "png"]


def test_strict_scoring_notices_a_missing_pdf(tl1):
    save("in/a.png")
    write_pdf("in/scan.pdf", KINDS["grey"], KINDS["rgb"])
    write_pdf("in/text.pdf", STAYING["JBIG2 is not supported"])
    tl1("denoise in -o out --pdf")
    rows = tl1("score out --reference in --strict --pdf").rows
    assert [row["status"] for row in rows] == ["ok", "ok", "skipped"]
    assert 20 < float(rows[1]["psnr"]) < 40

    Path("out/text.pdf").replace("out/scan.pdf")
    done = tl1("score out --reference in --strict --pdf", status=1)
    assert "out/scan.pdf: the PDF has no raster image" in done.err
    assert "in/text.pdf: there is no image" in done.err
    Path("out/scan.pdf").unlink()
    assert "2 PDFs were passed over" in tl1("score out --reference in --strict").err


def test_conversions(tl1):
    write_pdf("a.pdf", KINDS["inverted"], KINDS["rgb"])
    assert "text, drawings and layout" in tl1("denoise a.pdf -o a.tif --strength 0").err
    assert np.array_equal(tifffile.imread("a.tif", key=0), GREY)
    assert np.array_equal(tifffile.imread("a.tif", key=1), NOISY)
    assert "only a PDF can be written as a PDF" in tl1("denoise a.tif -o b.pdf", status=1).err


@pytest.mark.parametrize(
    ("content", "dpi"),
    [
        ("24 0 0 15.36 0 0 cm /Scan Do", (300, 300)),
        ("0 2 -1 0 90 0 cm 18 0 0 46.08 0 0 cm /Scan Do", (200, 100)),  # turned and stretched
        ("q 100 0 0 64 0 0 cm /Scan Do Q 10 0 0 8 0 0 cm /Scan Do", (72, 72)),
        ("0 0 0 0 0 0 cm /Scan Do", None),
    ],
)
def test_a_conversion_keeps_the_resolution_that_an_image_has_on_its_page(tl1, content, dpi):
    write_pdf(
        "a.pdf", KINDS["grey"], change=lambda pdf: pdf.pages[0].Contents.write(content.encode())
    )
    for name in ("a.tif", "a.png"):
        tl1("denoise a.pdf --strength 0 -o", name)
        with Image.open(name) as written:
            assert written.info.get("dpi") == (dpi and pytest.approx(dpi, abs=0.02))
