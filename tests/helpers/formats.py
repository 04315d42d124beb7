"""Files in memory, written and read by other libraries or by the package."""

import io
import zlib
from dataclasses import replace

import imagecodecs
import numpy as np
import png
import tifffile
from PIL import Image, ImageCms

from tl1cli.formats import default_format, open_image, write_image

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = '<x:xmpmeta xmlns:x="adobe:ns:meta/">caf\u00e9</x:xmpmeta>'.encode()
ORIENTATION, MAKE, EXIF_IFD, GPS_IFD, EXPOSURE, MAKER_NOTE = 274, 271, 34665, 34853, 33434, 37500
DECODERS = {"avif": imagecodecs.avif_decode, "jxl": imagecodecs.jpegxl_decode}
ENCODERS = {"avif": imagecodecs.avif_encode, "jxl": imagecodecs.jpegxl_encode}


def noise(shape, dtype="u1", seed=0, top=None):
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "f":
        return rng.standard_normal(shape).astype(dtype)
    limits = np.iinfo(dtype)
    return rng.integers(limits.min, top or limits.max, shape, dtype, endpoint=True)


def camera_exif(orientation=6):
    exif = Image.Exif()
    exif.update({ORIENTATION: orientation, MAKE: "Camera maker"})
    exif[EXIF_IFD] = {EXPOSURE: 0.125, MAKER_NOTE: b"a maker's own note"}
    exif[GPS_IFD] = {1: "N", 2: (51.0, 30.0, 0.0)}
    return exif.tobytes()


def by_pillow(image, format, **options):
    stream = io.BytesIO()
    image = Image.fromarray(image) if isinstance(image, np.ndarray) else image
    image.save(stream, format, **options)
    return stream.getvalue()


def by_tifffile(array, **options):
    stream = io.BytesIO()
    tifffile.imwrite(stream, array, **options)
    return stream.getvalue()


def by_pypng(array, **options):
    stream = io.BytesIO()
    writer = png.Writer(array.shape[1], array.shape[0], **options)
    writer.write(stream, array.reshape(len(array), -1).tolist())
    return stream.getvalue()


def by_numpy(array):
    stream = io.BytesIO()
    np.save(stream, array)
    return stream.getvalue()


def with_pillow(data):
    return Image.open(io.BytesIO(data))


def with_tifffile(data):
    return tifffile.TiffFile(io.BytesIO(data))


def with_pypng(data):
    """RGBA on [0, 1]."""
    width, height, rows, info = png.Reader(bytes=data).asDirect()
    unit = np.array(list(rows)).reshape(height, width, -1) / (2 ** info["bitdepth"] - 1)
    unit = unit if info["alpha"] else np.dstack((unit, np.ones((height, width))))
    return unit[..., [0, 0, 0, 1]] if info["greyscale"] else unit


def pages_of(source, **options):
    with open_image(source, **options) as image:
        return list(image.pages())


def warnings_of(source):
    """What reading the whole file has to say, as one text."""
    with open_image(source) as image:
        list(image.pages())
        return "; ".join(image.warnings)


def page_of(source):
    (page,) = pages_of(source)
    return page


def rewrite(source, format=None, *, change=lambda page: page, **options):
    """The bytes written for `source`, and its losses as one text."""
    stream = io.BytesIO()
    with open_image(source) as image:
        pages = map(change, image.pages())
        format = format or default_format(source)
        losses = write_image(stream, pages, source=image, format=format, **options)
    return stream.getvalue(), "; ".join(losses)


def as_float(page):
    return page.with_pixels(page.scale.to_unit(page.pixels, np.float32))


def png_chunk(name, data):
    return len(data).to_bytes(4) + name + data + zlib.crc32(name + data).to_bytes(4)


def with_png_chunks(data, *chunks):
    return data[:33] + b"".join(chunks) + data[33:]


def with_jpeg_segment(data, marker, content):
    return data[:2] + bytes([0xFF, marker]) + (len(content) + 2).to_bytes(2) + content + data[2:]


def with_tag(data, name, value):
    stream = io.BytesIO(data)
    with tifffile.TiffFile(stream) as tiff:
        tiff.pages[0].tags[name].overwrite(value)
    return stream.getvalue()


def doubled(page):
    return page.with_enlarged_pixels(page.pixels.repeat(2, axis=0).repeat(2, axis=1))


def series_of(source):
    with open_image(source) as image:
        return [replace(series, pages=list(series.pages)) for series in image.series]


def outline(source):
    return [(series.axes, series.shape) for series in series_of(source)]


def linear_jxl(pixels):
    """A JPEG XL file of wide samples, which is marked as linear light."""
    try:
        return imagecodecs.jpegxl_encode(pixels, transfer=8)  # libjxl's code for linear
    except TypeError:  # an older imagecodecs has no such option, and always marks them so
        return imagecodecs.jpegxl_encode(pixels)
