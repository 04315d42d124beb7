"""The one reader and the one writer.

The module of each format is imported when a file of that format is met, and provides
`read(stream, max_pixels) -> list[PageLoader]`, `write(stream, pages, target)` and `CAPACITY`.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import BinaryIO, Self

from tl1cli.errors import ImageError
from tl1cli.formats.convert import fit
from tl1cli.formats.detect import identify, open_source
from tl1cli.formats.names import DEFAULT_MAX_PIXELS, title_of
from tl1cli.formats.page import Page, PageLoader
from tl1cli.formats.target import Target

# The codecs log remarks on harmless oddities. The readers check for the faults that matter.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).setLevel(logging.CRITICAL)


class ImageFile:
    """An open file whose headers are checked and whose pixels are not yet decoded."""

    def __init__(self, stream: BinaryIO, format: str, loaders: list[PageLoader]) -> None:
        self.format = format
        self.page_count = len(loaders)
        self._stream = stream
        self._loaders = loaders

    def pages(self) -> Iterator[Page]:
        """Decodes one page at a time, and keeps none."""
        return map(self._load, self._loaders)

    def _load(self, loader: PageLoader) -> Page:
        with _decoding(self.format):
            return loader()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._stream.close()


def open_image(source: Path | bytes, *, max_pixels: int = DEFAULT_MAX_PIXELS) -> ImageFile:
    with ExitStack() as on_failure:
        stream = on_failure.enter_context(open_source(source))
        format = identify(stream, source)
        module = _module_for(format)
        with _decoding(format):
            loaders = module.read(stream, max_pixels)
        on_failure.pop_all()
    return ImageFile(stream, format, loaders)


def write_image(
    stream: BinaryIO,
    pages: Iterable[Page],
    *,
    source: ImageFile,
    format: str,
    quality: int | None = None,
) -> list[str]:
    """Writes pages that came from `source`, and returns a sentence for each thing that was lost.

    `stream` is empty and seekable. A format that holds one page takes only the first.
    """
    module = _module_for(format)
    target = Target(format, source.page_count, quality)
    if source.page_count > 1 and not module.CAPACITY.pages:
        target.report(
            f"{target.title} holds one page: only the first of {source.page_count} is kept"
        )
    fitted = partial(fit, source_format=source.format, capacity=module.CAPACITY, target=target)
    module.write(stream, map(fitted, pages), target)
    return target.losses


def _module_for(format: str) -> ModuleType:
    return import_module(f"{__package__}.{format}")


@contextmanager
def _decoding(format: str) -> Iterator[None]:
    """On damaged data the codecs raise exceptions of every type; all become an ImageError."""
    try:
        yield
    except ImageError:
        raise
    except MemoryError as error:
        raise ImageError("there is not enough memory to decode the image") from error
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise ImageError(f"the {title_of(format)} data cannot be decoded: {cause}") from error
