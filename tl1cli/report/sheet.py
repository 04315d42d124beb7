"""A sheet of labelled pictures at their own size, as one PNG."""

import io
import math
from collections.abc import Sequence
from typing import NamedTuple

from PIL import Image, ImageDraw, ImageFont

from tl1cli.batch.records.table import printable
from tl1cli.pixels.scale import Scale
from tl1cli.report.pictures import Display, Unit

# In pixels.
_GAP = 8
_FONT_SIZE = 15
_LINE_HEIGHT = 19


class CaptionedPicture(NamedTuple):
    """One picture of a sheet, with the text that goes with it."""

    image: Unit
    caption: Sequence[str]
    """Its lines. Empty ones are left out."""


def draw_sheet(
    title: str, rows: Sequence[Sequence[CaptionedPicture]], scale: Scale | None
) -> bytes:
    """All pictures have one size. Given the `scale` of their values, the first sets the greys."""
    first = rows[0][0].image
    display = Display.stretched([first]) if scale else Display(0, 1, first.shape[2] == 3)
    if scale and (ends := (display.black, display.white)) != (0, 1):
        black, white = (scale.black + scale.span * end for end in ends)
        title += f", shown from {black:.5g} to {white:.5g}"
    title = printable(title.encode("ascii", "backslashreplace").decode())  # the font has no more

    font = ImageFont.load_default(_FONT_SIZE)
    captions = [[line for line in each.caption if line] for row in rows for each in row]
    widest_line = max(font.getlength(line) for caption in captions for line in caption)
    height, width = first.shape[:2]
    step_across = max(width, math.ceil(widest_line)) + _GAP
    step_down = height + max(map(len, captions)) * _LINE_HEIGHT + 2 * _GAP
    top = _LINE_HEIGHT + 2 * _GAP
    sheet_width = _GAP + max(len(rows[0]) * step_across, math.ceil(font.getlength(title)) + _GAP)

    sheet = Image.new("RGB", (sheet_width, top + len(rows) * step_down), "white")
    pen = ImageDraw.Draw(sheet)
    pen.text((_GAP, _GAP), title, "black", font)
    for down, row in enumerate(rows):
        for across, each in enumerate(row):
            x = _GAP + across * step_across
            y = top + down * step_down
            sheet.paste(display.picture(each.image), (x, y))
            for number, line in enumerate(filter(None, each.caption)):
                pen.text((x, y + height + _GAP // 2 + number * _LINE_HEIGHT), line, "black", font)
    buffer = io.BytesIO()
    sheet.save(buffer, "png", compress_level=1)  # noise hardly shrinks, however long one tries
    return buffer.getvalue()
