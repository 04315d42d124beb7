"""The one reader and the one writer.

The module of each format is imported when a file of that format is met, and provides
`read(stream, max_pixels)`, `write(stream, pages, target)` and `CAPACITY`. `read` returns
`Contents`, or just the list of its loaders. Formats that are only read have nothing else.
"""

import logging
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any, BinaryIO, Self

from tl1cli.errors import ImageError
from tl1cli.formats.beside.sidecars import series_by_name
from tl1cli.formats.common.contents import Contents
from tl1cli.formats.common.convert import fit
from tl1cli.formats.common.detect import module_for, open_source
from tl1cli.formats.common.names import DEFAULT_MAX_PIXELS, Dataset, title_of
from tl1cli.formats.common.page import Page
from tl1cli.formats.common.series import Series
from tl1cli.formats.common.target import Target

# The codecs log remarks on harmless oddities. The readers check for the faults that matter.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).setLevel(logging.CRITICAL)


class ImageFile:
    """An open file whose headers are checked and whose pixels are not yet decoded."""

    def __init__(self, stream: BinaryIO, format: str, contents: Contents) -> None:
        self.format = format
        self.page_count = len(contents.loaders)
        self.series = tuple(contents.series) or (Series.plain(self.page_count),)
        self.is_folder = contents.is_folder
        self.other_files = contents.other_files
        self._stream = stream
        self._contents = contents
        self._turn = Lock()  # the loaders share one position in the stream

    @property
    def warnings(self) -> list[str]:
        """What is amiss in the headers, and in the pages that were decoded so far."""
        return list(dict.fromkeys(self._contents.warnings))

    def page(self, index: int) -> Page:
        """Decodes one page, and does not keep it. Any thread may call this."""
        loader = self._contents.loaders[index]
        with self._turn, _decoding(self.format):
            return loader()

    def pages(self) -> Iterator[Page]:
        return map(self.page, range(self.page_count))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._contents.close()
        self._stream.close()


def open_image(
    source: Path | bytes, *, max_pixels: int = DEFAULT_MAX_PIXELS, dataset: Dataset | None = None
) -> ImageFile:
    stream, format = open_source(source)
    with ExitStack() as on_failure:
        on_failure.enter_context(stream)
        module = module_for(format)
        own = {"dataset": dataset} if format == "hdf5" else {}
        with _decoding(format):
            found = module.read(source if format == "zarr" else stream, max_pixels, **own)
        on_failure.pop_all()
    contents = found if isinstance(found, Contents) else Contents(found)
    if isinstance(source, Path) and len(contents.series) == 1 < len(contents.loaders):
        contents = replace(contents, series=[series_by_name(contents.series[0], source)])
    return ImageFile(stream, format, contents)


def write_image(
    stream: BinaryIO | Path,
    pages: Iterable[Page],
    *,
    source: ImageFile,
    format: str,
    quality: int | None = None,
    **details: Any,
) -> list[str]:
    """Writes pages that came from `source`, and returns a sentence for each thing that was lost.

    `stream` is empty and seekable, or an empty folder for a store. A format that holds one page
    takes only the first. `details` are further fields of `Target`.
    """
    module = module_for(format)
    target = Target(format, source.page_count, quality, source.series, **details)
    if source.page_count > 1 and not module.CAPACITY.pages:
        target.report(
            f"{target.title} holds one page: only the first of {source.page_count} is kept"
        )
    keeps_names = module.CAPACITY.names or format == source.format
    if not keeps_names and any(series.name for series in source.series):
        target.report_dropped(["the names of images and channels"])
    fitted = partial(fit, source_format=source.format, capacity=module.CAPACITY, target=target)
    with ExitStack() as stack:
        if target.suffix.endswith(".gz") and not isinstance(stream, Path):
            from tl1cli.formats.common.gzipped import zipping

            stream = stack.enter_context(zipping(stream))
        module.write(stream, map(fitted, pages), target)
    return target.losses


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
