"""Fits a page to what the output format can hold, and reports whatever that costs."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tl1cli.errors import ImageError
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.target import Capacity, Target
from tl1cli.formats.embedded import exif
from tl1cli.formats.embedded.metadata import PORTABLE
from tl1cli.pixels.scale import Scale


def fit(page: Page, source_format: str, capacity: Capacity, target: Target) -> Page:
    if source_format == target.format:
        page = page.with_alpha_in_place()
    if page.colour == "bands" and "bands" not in capacity.colours:
        raise ImageError(
            f"{target.title} cannot hold {page.channels} channels that are not RGB; "
            "use --format tiff"
        )
    if max(page.pixels.shape[:2]) > capacity.max_side:
        raise ImageError(
            f"{target.title} cannot hold more than {capacity.max_side} pixels a side; "
            "use --format png or --format tiff"
        )
    target.enlarge(page.enlargement)
    target.report_dropped(page.metadata.left_behind)
    page = replace(page, metadata=page.metadata.revised(page.revision(target.report_dropped)))
    if page.is_per_pixel and page.enlargement > 1:
        parts = page.enlargement**2
        target.report(f"its values are per pixel, and were divided by {parts} to keep their total")
        page = page.times(1 / parts)
    if source_format != target.format:
        page = _for_another_format(page, capacity, target)
    page = _fit_metadata(page, capacity, target)
    page = _fit_samples(page, capacity, target)
    if page.colour not in capacity.colours:
        page = _as_rgb(page, target)
    if page.alpha is not None and not capacity.alpha:
        page = _on_white(page, target)
    return replace(page, bilevel=page.bilevel and page.is_two_valued)


def _for_another_format(page: Page, capacity: Capacity, target: Target) -> Page:
    """With real values, and without what only the source's format could say of them."""
    # Samples that have a rescale are measurements, whose numbers must not be stretched.
    page = page.plain() if page.rescale is None else replace(page.plain(), full_scale=None)
    target.report_dropped(page.metadata.native_only)
    if page.nodata is not None and page.pixels.dtype.kind == "f":
        gaps = page.pixels == page.nodata
        page = replace(page, pixels=np.where(gaps, np.nan, page.pixels), nodata=np.nan)
    elif page.nodata is not None and not capacity.nodata:
        target.report_dropped(["the value that marks missing pixels"])
    if page.mask is not None and not page.mask.all():
        target.report_dropped(["the mask of missing pixels"])
    if page.bayer and not capacity.bayer:
        target.report_dropped([f"the Bayer pattern ({page.bayer})"])
    if page.other_mosaic:
        target.report_dropped(["the pattern of the mosaic"])
    if page.is_complex:
        target.report("complex values became two channels: the real and the imaginary part")
    return replace(page, metadata=replace(page.metadata, native=None))


def _fit_metadata(page: Page, capacity: Capacity, target: Target) -> Page:
    kept = capacity.metadata
    if capacity.voxel_size and any(series.voxel_size for series in target.series):
        kept += ("resolution",)
    lost = [name for name in PORTABLE if getattr(page.metadata, name) and name not in kept]
    if "exif" in lost and exif.names_only_software(page.metadata.exif):
        lost.remove("exif")  # another program writes the output, so nothing true is lost
    target.report_dropped(PORTABLE[name] for name in lost)
    if page.metadata.cicp and not capacity.cicp:
        target.report_dropped(["the HDR or wide-gamut colour space"])
    return page.upright() if "exif" in lost else page  # or the picture would lie on its side


def _fit_samples(page: Page, capacity: Capacity, target: Target) -> Page:
    dtype = page.pixels.dtype
    if capacity.floats and dtype.name in ("float16", "float32"):
        return page
    if capacity.bits is None or (dtype.kind == "u" and dtype.itemsize * 8 <= capacity.bits):
        if dtype.kind != "u" or _holds_full_scale(page, capacity):
            return page
        fitted = dtype
    else:
        fitted = np.dtype(f"u{min(dtype.itemsize, capacity.bits // 8)}")
    scale, data_range = page.scale, page.data_range if fitted != dtype else None
    if data_range == 255:
        fitted = np.dtype(np.uint8)
    top = np.iinfo(fitted).max
    if data_range:  # grey levels that fit stay as they are, so the same range still applies
        scale = Scale.of(page.pixels, top if 255 <= data_range <= top else data_range)
    old = f"0-{page.full_scale:.0f}" if page.full_scale and dtype.kind == "u" else dtype.name
    verb = "reduced" if dtype.kind == "f" or scale.span > top else "rescaled"
    advice = "" if data_range or page.full_scale else "; --data-range sets their full scale"
    target.report(
        f"{old} samples were {verb} to {fitted.itemsize * 8} bits for {target.title}{advice}"
    )

    def rescale(samples: NDArray[Any], scale: Scale) -> NDArray[Any]:
        unit = scale.to_unit(samples)
        if not (unit.min() >= 0 and unit.max() <= 1):
            target.report(f"values outside 0-{scale.span:g} were clipped, and any NaN set to 0")
        return Scale(fitted, 0, top, top).from_unit(np.nan_to_num(unit.clip(0, 1)))

    pixels = _by_strips(page, lambda rows: rescale(page.pixels[rows], scale))
    alpha = page.alpha
    if (old_alpha := alpha) is not None:
        alpha = _by_strips(page, lambda rows: rescale(old_alpha[rows], page.scale))
    return replace(page, pixels=pixels, alpha=alpha, full_scale=None)


def _holds_full_scale(page: Page, capacity: Capacity) -> bool:
    if page.full_scale is None or int(page.full_scale) in capacity.full_scales:
        return True
    is_opaque_grey = page.colour == "grey" and page.alpha is None
    return is_opaque_grey and page.full_scale in capacity.grey_full_scales


def _as_rgb(page: Page, target: Target) -> Page:
    if page.colour == "grey":
        pixels = np.repeat(page.pixels[..., None], 3, axis=2)
    else:
        target.report(f"{target.title} has no CMYK, so the colours were converted to RGB")
        pixels = _cmyk_by_profile(page)
    if page.metadata.icc:  # it describes the old channels
        target.report_dropped([PORTABLE["icc"]])
    return replace(page, pixels=pixels, colour="rgb", metadata=replace(page.metadata, icc=b""))


def _cmyk_by_profile(page: Page) -> NDArray[Any]:
    """sRGB through the page's ICC profile, or by the textbook formula if it has no usable one."""
    from PIL import Image, ImageCms

    scale = page.scale
    try:
        profile = io.BytesIO(page.metadata.icc)
        transform = ImageCms.buildTransform(profile, ImageCms.createProfile("sRGB"), "CMYK", "RGB")
    except ImageCms.PyCMSError:
        transform = None

    def convert(rows: slice) -> NDArray[Any]:
        ink = scale.to_unit(page.pixels[rows])
        if transform is None:
            return scale.from_unit((1 - ink[..., :3]) * (1 - ink[..., 3:]))
        data = np.rint(ink * 255).astype(np.uint8).tobytes()
        image = Image.frombytes("CMYK", (ink.shape[1], ink.shape[0]), data)
        return scale.from_unit(np.asarray(transform.apply(image)) / 255)

    return _by_strips(page, convert)


def _on_white(page: Page, target: Target) -> Page:
    target.report(f"{target.title} has no alpha channel, so the image was laid on white")
    scale, white = page.scale, 0 if page.colour == "cmyk" else 1

    def blend(rows: slice) -> NDArray[Any]:
        unit = scale.to_unit(page.samples(rows))
        blended = white + (unit[..., :-1] - white) * unit[..., -1:]
        return scale.from_unit(blended).reshape(page.pixels[rows].shape)

    return replace(page, pixels=_by_strips(page, blend), alpha=None)


def _by_strips(page: Page, convert: Callable[[slice], NDArray[Any]]) -> NDArray[Any]:
    """Joins `convert(rows)` over the page, so that no float copy of it is ever whole."""
    first_row = convert(slice(0, 1))
    result = np.empty((len(page.pixels), *first_row.shape[1:]), first_row.dtype)
    for rows in page.strips():
        result[rows] = convert(rows)
    return result
