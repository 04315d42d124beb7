"""Bytes to pixels with their metadata, and back.

`detect` recognises a file, `files` hands it to the module of its format, and `convert` fits a
`Page` to what an output format can hold. Every fault of a file is an `ImageError`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tl1cli.formats.common.detect import (
    default_format,
    is_pdf,
    is_store,
    looks_like_image,
    reason_to_pass_over,
    store_files,
)
from tl1cli.formats.common.kinds import refused_kind
from tl1cli.formats.common.names import (
    DEFAULT_MAX_PIXELS,
    FORMATS,
    Dataset,
    format_named,
    format_of_suffix,
    split_suffix,
    suffix_asked,
    suffix_for,
)
from tl1cli.formats.common.series import Series, VoxelSize

if TYPE_CHECKING:
    from tl1cli.formats.common.page import Page
    from tl1cli.formats.files import ImageFile, open_image, write_image

__all__ = [
    "DEFAULT_MAX_PIXELS",
    "FORMATS",
    "Dataset",
    "ImageFile",
    "Page",
    "Series",
    "VoxelSize",
    "default_format",
    "format_named",
    "format_of_suffix",
    "is_pdf",
    "is_store",
    "looks_like_image",
    "open_image",
    "reason_to_pass_over",
    "refused_kind",
    "split_suffix",
    "store_files",
    "suffix_asked",
    "suffix_for",
    "write_image",
]


def __getattr__(name: str) -> object:
    # These names need NumPy, which parsing options and planning a batch should not wait for.
    if name in __all__:
        return getattr(import_module(f"{__name__}.files"), name)
    raise AttributeError(name)
