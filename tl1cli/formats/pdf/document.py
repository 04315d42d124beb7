"""Opens a PDF that may safely be rewritten, and finds the raster images on its pages."""

import io
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import pikepdf
from pikepdf import Dictionary, Name, Pdf, Stream

from tl1cli.errors import ImageError
from tl1cli.formats.common.checks import damaged

_SMALLEST_INLINE_IMAGE = 1024  # bytes; smaller ones are bullets and rules
# Slips that many programs make, and which qpdf mends without losing anything.
_HARMLESS = re.compile("reported number of objects|object has offset 0|duplicated key")


class Placed(NamedTuple):
    stream: Stream
    page: int
    """The first that shows it, from 1."""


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
        for stream in _streams_used_by(pending.pop()):
            if stream.objgen in seen:
                continue
            seen.add(stream.objgen)
            if stream.get("/Subtype") == Name.Image:
                yield stream
            else:
                pending.append(stream)


def _streams_used_by(owner: Any) -> Iterator[Stream]:
    resources = owner.get("/Resources")
    for kind in ("/XObject", "/Pattern"):
        named = resources.get(kind) if isinstance(resources, Dictionary) else None
        if isinstance(named, Dictionary):
            items = (named.get(name) for name in sorted(named.keys()))
            yield from (item for item in items if isinstance(item, Stream))
