"""The pictures of one file, as HTML."""

from html import escape

import numpy as np

from tl1cli.batch.records.table import utf8
from tl1cli.report.pictures import Display, Unit
from tl1cli.report.run.crops import Pair, around
from tl1cli.report.run.views import CROP_SIDE, CrossSection, ReportView

# The side of the crop and whether it is lossless, from the best to the smallest.
_GRADES = ((CROP_SIDE, True), (256, True), *((side, False) for side in (256, 192, 128, 96, 64)))
# Bytes that a noisy panel needs at least, per pixel and channel plus one. Saves encoding in vain.
_LEAST_BYTES = {True: 1.2, False: 0.7}
_OVERVIEW_SIDE = 256
_DEVIATIONS = 3  # of the difference, from mid-grey to white


def panel(view: ReportView, allowance: int) -> str:
    """At the best grade that fits in `allowance` bytes, or else the smallest."""
    display = Display.stretched(view.whole)
    height, width, channels = view.crop.after.shape
    room = allowance / (1 + channels)
    hopeful = [
        (side, exact)
        for side, exact in _GRADES
        if min(side, height) * min(side, width) * _LEAST_BYTES[exact] <= room
    ]
    for side, exact in hopeful or _GRADES[-1:]:
        html = _panel(view, display, side, exact)
        if len(html) <= allowance:
            break
    return html


def apology(reason: str) -> str:
    return f'<p class="note">No pictures: {escape(utf8(reason))}</p>'


def _panel(view: ReportView, display: Display, side: int, exact: bool) -> str:
    (y, x), (top, left) = view.focus, view.corner
    rows = around(y - top, side, view.crop.after.shape[0])
    columns = around(x - left, side, view.crop.after.shape[1])
    crop = Pair(*(image[np.ix_(rows, columns)] for image in view.crop))
    top, left = top + rows[0], left + columns[0]
    zoom = min(2 * side, CROP_SIDE) // max(len(rows), len(columns))
    size = f'width="{zoom * len(columns)}" height="{zoom * len(rows)}"'
    lit = display.brightened(crop.after)
    remarks = [
        f"{len(columns)}&times;{len(rows)} at x = {left}, y = {top}",
        f"enlarged {zoom} times" if zoom > 1 else "full size",
        *([] if lit.gamma == 1 else [f"brightened with a gamma of {lit.gamma:g}"]),
        *([] if exact else ["compressed"]),
    ]
    figures = [
        _figure(_slider(crop, lit, exact, size), "Before | after", ", ".join(remarks)),
        _difference(crop, view.restored, display, exact, size),
        _overview(view, display, side, (left, top, len(columns), len(rows))),
    ]
    if view.section:
        figures.append(_section(view.section, columns, display, exact, zoom))
    return f'<div class="panel">{"".join(figures)}</div>'


def _slider(pair: Pair, display: Display, exact: bool, size: str) -> str:
    before, after = (_image(image, display, exact) for image in pair)
    return (
        f'<div class="slider"><img alt="before" {size} {before}><img alt="after" {size} {after}>'
        '<input type="range" autocomplete="off" aria-label="Share that shows the input"></div>'
    )


def _difference(crop: Pair, restored: bool, display: Display, exact: bool, size: str) -> str:
    before = np.nan_to_num(crop.before, nan=display.black)  # as a gap is shown
    change = np.nan_to_num(crop.after - before if restored else before - crop.after)
    deviation = float(np.sqrt(np.square(change).mean()))
    half = (display.white - display.black) / 2
    gain = float(f"{max(half / (_DEVIATIONS * deviation), 1):.2g}") if deviation else 1
    title = "What changed" if restored else "What was removed"
    image = _image(change, Display(-half / gain, half / gain, display.rgb), exact)
    remark = f"amplified {gain:g} times" if gain > 1 else "not amplified"
    remark = remark if deviation else "nothing, in this part"
    return _figure(f'<img alt="{title.lower()}" {size} {image}>', title, remark)


def _overview(view: ReportView, display: Display, side: int, box: tuple[int, int, int, int]) -> str:
    height, width = view.size
    shrink = min(side, _OVERVIEW_SIDE) / max(view.size)
    size = f'width="{max(round(width * shrink), 1)}" height="{max(round(height * shrink), 1)}"'
    picture = display.overview(view.whole.after, min(side, _OVERVIEW_SIDE))
    outline = '<rect x="{}" y="{}" width="{}" height="{}"/>'.format(*box)
    if view.section:
        outline += f'<path d="M{box[0]} {view.section.row}.5 h{box[2]}"/>'
    remarks = [f"{width}&times;{height}", view.place]
    if (display.black, display.white) != (0, 1):
        scale = view.scale
        low, high = (scale.black + scale.span * end for end in (display.black, display.white))
        style = ".4g" if scale.dtype.kind == "f" else ".0f"
        remarks.append(f"stretched from {low:{style}} to {high:{style}}")
    return _figure(
        f'<div class="marked"><img alt="overview" {size} loading="lazy" src="{picture}">'
        f'<svg viewBox="0 0 {width} {height}" preserveAspectRatio="none">{outline}</svg></div>',
        "Result",
        ", ".join(filter(None, remarks)),
    )


def _section(
    section: CrossSection, columns: range, display: Display, exact: bool, zoom: int
) -> str:
    pair = Pair(*(image[:, columns] for image in section.pair))
    pages = len(pair.after)
    height = round(min(max(zoom * pages * section.aspect, CROP_SIDE / 6), CROP_SIDE))
    slider = _slider(pair, display, exact, f'width="{zoom * len(columns)}" height="{height}"')
    return _figure(
        slider, section.title, f"y = {section.row} through {pages} pages, the first on top"
    )


def _image(image: Unit, display: Display, exact: bool) -> str:
    return f'loading="lazy" src="{display.exact(image) if exact else display.lossy(image)}"'


def _figure(content: str, title: str, remark: str) -> str:
    return f"<figure>{content}<figcaption><b>{title}</b> {remark}</figcaption></figure>"
