"""What the formats are called, on the command line and in file names."""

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


def format_of_suffix(suffix: str) -> str | None:
    """The format that a suffix such as ".JPG" stands for, if any."""
    return next((name for name, known in _SUFFIXES.items() if suffix.lower() in known), None)


def format_named(text: str) -> str:
    """The format that a user means by "JPG", "tif", ".pgm" and the like."""
    format = format_of_suffix("." + text.removeprefix("."))
    if format is None:
        raise UsageError(f"--format must be one of {', '.join(FORMATS)}, not {text!r}")
    return format


def suffix_for(format: str) -> str:
    return _SUFFIXES[format][0]


def title_of(format: str) -> str:
    """The format's name in a message."""
    return {"webp": "WebP", "npy": ".npy"}.get(format, format.upper())
