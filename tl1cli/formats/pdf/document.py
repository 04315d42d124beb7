"""Opens a PDF that may safely be rewritten, and finds the raster images on its pages."""

import io
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import pikepdf
from pikepdf import Array, Dictionary, Matrix, Name, Pdf, Stream

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import damaged

_SMALLEST_INLINE_IMAGE = 1024  # bytes; smaller ones are bullets and rules
_LEAST_COVER = 0.4  # of its page, for an image to be a scan of the page
_DEEPEST_FORM = 3  # within forms; a scan lies no deeper
_POINTS_PER_INCH = 72
# Slips that many programs make, and which qpdf mends without losing anything.
_HARMLESS = re.compile("reported number of objects|object has offset 0|duplicated key")


class Placed(NamedTuple):
    stream: Stream
    page: int
    """The first that shows it, from 1."""


class DrawnSize(NamedTuple):
    """How large a page draws an image. Lengths are in inches, along the image's own axes."""

    width: float
    height: float
    is_large: bool
    """Whether it covers much of the page, as an illustration or a strip does not."""


def opened(data: bytes) -> Pdf:
    """Raises ImageError for a file that is encrypted, signed or damaged."""
    try:
        pdf = Pdf.open(io.BytesIO(data), attempt_recovery=False)
        is_signed = any(map(_is_signature, pdf.objects))  # and so every object gets parsed
    except pikepdf.PasswordError:
        raise _encrypted() from None
    except pikepdf.PdfError as error:
        raise _damaged(str(error)) from error
    if pdf.is_encrypted:
        raise _encrypted()
    if faults := [str(each) for each in pdf.get_warnings() if not _HARMLESS.search(str(each))]:
        raise _damaged(faults[0])
    if is_signed:
        raise ImageError("the PDF is signed, and any change would void its signature")
    return pdf


def _is_signature(item: Any) -> bool:
    """One that is an object, or the direct value of a form's field."""
    if not isinstance(item, Dictionary):
        return False
    value = item.get("/V")
    return "/ByteRange" in item or (isinstance(value, Dictionary) and "/ByteRange" in value)


def _encrypted() -> ImageError:
    return ImageError(
        "the PDF is encrypted; save a copy without its password, as qpdf --decrypt does"
    )


def _damaged(message: str) -> ImageError:
    cause = re.sub(r"^stream <.*?>:? ?", "", message)  # qpdf starts with its name for the input
    return damaged(f"{cause}; qpdf IN.pdf OUT.pdf may repair it")


def images_of(pdf: Pdf) -> list[Placed]:
    """Each once, in the order of the pages. Masks and thumbnails are not among them.

    Images within a page's own content become objects first, which changes nothing that is shown.
    """
    seen: set[tuple[int, int]] = set()
    found = []
    for number, page in enumerate(pdf.pages, 1):
        page.externalize_inline_images(_SMALLEST_INLINE_IMAGE)
        found += [Placed(stream, number) for stream in _images_in(page.obj, seen)]
    return found


def _images_in(page: Any, seen: set[tuple[int, int]]) -> Iterator[Stream]:
    """Those of a page, and of the forms and patterns that it uses."""
    pending = [page]
    while pending:
        owner = pending.pop()
        for stream in (*_named(owner, "/XObject").values(), *_named(owner, "/Pattern").values()):
            if stream.objgen in seen:
                continue
            seen.add(stream.objgen)
            if stream.get("/Subtype") == Name.Image:
                yield stream
            else:
                pending.append(stream)


def _named(owner: Any, kind: str) -> dict[str, Stream]:
    """The streams of one kind among the resources of a page or a form."""
    resources = owner.get("/Resources")
    named = resources.get(kind) if isinstance(resources, Dictionary) else None
    if not isinstance(named, Dictionary):
        return {}
    items = ((name, named.get(name)) for name in sorted(named.keys()))
    return {name: item for name, item in items if isinstance(item, Stream)}


def drawn_sizes(page: pikepdf.Page) -> dict[tuple[int, int], DrawnSize]:
    """The largest size at which the page draws each image; none if its content is unreadable."""
    try:
        box = pikepdf.Rectangle(Array(page.cropbox))
        least_area = _LEAST_COVER * box.width * box.height
        inches_per_unit = float(page.obj.get("/UserUnit", 1)) / _POINTS_PER_INCH
        with warnings.catch_warnings(action="ignore"):
            placements = list(_placements(page.obj, _DEEPEST_FORM))
    except (pikepdf.PikepdfError, TypeError, ValueError):
        return {}
    sizes = {}
    for image, matrix in sorted(placements, key=lambda placement: _area(placement[1])):
        width = math.hypot(matrix.a, matrix.b) * inches_per_unit
        height = math.hypot(matrix.c, matrix.d) * inches_per_unit
        sizes[image] = DrawnSize(width, height, is_large=_area(matrix) > least_area)
    return sizes


def _placements(owner: Any, depth: int) -> Iterator[tuple[tuple[int, int], Matrix]]:
    """Each image that a page or a form draws, with the matrix that places its unit square."""
    objects = _named(owner, "/XObject")
    matrices = [Matrix()]  # the current one, after those that the content has saved
    for instruction in pikepdf.parse_content_stream(owner, "q Q cm Do"):
        operator = str(instruction.operator)
        if operator == "q":
            matrices.append(matrices[-1])
        elif operator == "Q" and len(matrices) > 1:
            matrices.pop()
        elif operator == "cm":
            matrices[-1] = _matrix(instruction.operands) @ matrices[-1]
        elif operator == "Do":
            [name] = instruction.operands
            drawn = objects.get(str(name))
            if drawn is not None and drawn.get("/Subtype") == Name.Image:
                yield drawn.objgen, matrices[-1]
            elif drawn is not None and depth:
                of_form = _matrix(drawn.get("/Matrix", (1, 0, 0, 1, 0, 0))) @ matrices[-1]
                for image, within_form in _placements(drawn, depth - 1):
                    yield image, within_form @ of_form


def _matrix(numbers: Any) -> Matrix:
    a, b, c, d, e, f = map(float, numbers)
    return Matrix(a, b, c, d, e, f)


def _area(matrix: Matrix) -> float:
    return abs(matrix.a * matrix.d - matrix.b * matrix.c)
