"""What the formats are called, on the command line and in file names."""

import os

from tl1cli.errors import UsageError

DEFAULT_MAX_PIXELS = 1_000_000_000

# The first suffix is the one that outputs get.
_SUFFIXES = {
    "png": (".png",),
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "jpeg": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "webp": (".webp",),
    "bmp": (".bmp",),
    "pnm": (".pnm", ".pgm", ".ppm", ".pbm"),
    "gif": (".gif",),
    "npy": (".npy",),
}
FORMATS = tuple(_SUFFIXES)
# Other programs go by the whole of these, so a tag must be put before them.
_DOUBLE_SUFFIXES = (".ome.tif", ".ome.tiff", ".ome.btf", ".ome.tf8")
# These say more than their format's name does, so --format can ask for them.
_TELLING_SUFFIXES = (".pgm", ".ppm")


def split_suffix(name: str) -> tuple[str, str]:
    """Like `os.path.splitext`, but "a.ome.tif" gives "a" and ".ome.tif"."""
    stem, last = os.path.splitext(name)  # noqa: PTH122
    shorter, before = os.path.splitext(stem)  # noqa: PTH122
    return (shorter, before + last) if (before + last).lower() in _DOUBLE_SUFFIXES else (stem, last)


def format_of_suffix(suffix: str) -> str | None:
    """The format that a suffix such as ".JPG" stands for, if any."""
    suffix = suffix.lower()
    suffix = suffix.removeprefix(".ome") if suffix in _DOUBLE_SUFFIXES else suffix
    return next((name for name, known in _SUFFIXES.items() if suffix in known), None)


def format_named(text: str) -> str:
    """The format that a user means by "JPG", "tif", ".pgm" and the like."""
    format = format_of_suffix("." + text.removeprefix("."))
    if format is None:
        raise UsageError(f"--format must be one of {', '.join(FORMATS)}, not {text!r}")
    return format


def suffix_asked(text: str | None) -> str | None:
    """The suffix that a --format such as "pgm" insists on, if it does."""
    suffix = "." + (text or "").lower().removeprefix(".")
    return suffix if suffix in _TELLING_SUFFIXES else None


def suffix_for(format: str) -> str:
    return _SUFFIXES[format][0]


def title_of(format: str) -> str:
    """The format's name in a message."""
    return {"webp": "WebP", "npy": ".npy"}.get(format, format.upper())
