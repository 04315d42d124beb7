"""Options that several commands share, each declared once."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

Command = Callable[..., None]

# The panels of the help. Typer puts --help itself into the one named "Options", which comes first.
EVERYDAY = "Options"
PHOTOGRAPHS = "Photographs"
MEASURING = "Measuring on the result"
DEFECTS = "Defects besides noise"
NOISE = "Noise"
PIXELS = "Which pixels, and what they mean"
FILES = "Files"
BATCH = "Batches and scripts"
MODEL = "Model"
SOLVER = "Solver"
SCORES = "Scores"


class Option:
    """What `parser` tells Typer about a parameter, and what `shortcut` reads it by."""

    def __init__(
        self, panel: str | None, help: str, *names: str, metavar: str = " ", **details: Any
    ) -> None:
        """Help lists it under `panel`; an argument has none. A switch needs no `metavar`."""
        self.panel, self.help, self.names, self.metavar = panel, help, names, metavar
        self.is_argument = panel is None
        self.details = details


def declare(command: Command, parameters: Sequence[inspect.Parameter]) -> None:
    """Gives a function that takes `**values` the parameters that parsers see."""
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}


def option(panel: str, help: str, *names: str, **details: Any) -> Any:
    return Option(panel, help, *names, **details)


# Paths stay strings where pathlib would drop a meaning: "./-" is a file, "out.png/" a folder.
Inputs = Annotated[
    list[str] | None,
    Option(
        None, "Files, folders (searched recursively), or - for standard input.", metavar="INPUT"
    ),
]
Out = Annotated[
    str | None,
    option(
        EVERYDAY,
        "Where to write: a folder, a file if there is one input, or - for standard output.",
        "-o",
        "--output",
        metavar="OUT",
    ),
]
Format = Annotated[
    str | None,
    option(
        FILES,
        "Convert to png, tiff, jpeg, webp, avif, jxl, jp2, j2k, bmp, gif, pbm, pgm, ppm, pnm, npy, "
        "nifti, dicom, mrc, fits, hdf5 or zarr. Only a PDF can be written as pdf.",
        "--format",
        metavar="NAME",
    ),
]
Quality = Annotated[
    int | None,
    option(
        FILES,
        "The quality of JPEG output. It also makes WebP, AVIF, JPEG XL, JP2 and PDF lossy.",
        metavar="N",
        min=1,
        max=100,
    ),
]
Dataset = Annotated[
    str | None, option(FILES, "The image in an HDF5 file, such as /exchange/data.", metavar="PATH")
]
DataRange = Annotated[
    float | None,
    option(PIXELS, "The pixel value of full scale, such as 4095 for 12-bit data.", metavar="X"),
]
AlphaIsData = Annotated[
    bool,
    option(PIXELS, "Treat alpha as one more band, such as near infrared.", "--alpha-is-data"),
]
MaxPixels = Annotated[
    int, option(FILES, "Refuse a page with more pixels than this.", metavar="N", min=1)
]
Ssim = Annotated[
    Literal["gaussian", "flat8"],
    option(
        SCORES,
        "gaussian: the standard 11x11 window. flat8: the variant that matches the paper's table.",
        metavar="WINDOW",
    ),
]
Jobs = Annotated[
    int | None,
    option(BATCH, "Cores to use; all by default.", "-j", "--jobs", metavar="N", min=1),
]
SkipExisting = Annotated[
    bool, option(BATCH, "Keep every output that exists, even if out of date.", "--skip-existing")
]
DryRun = Annotated[bool, option(BATCH, "Print the plan and write nothing.", "--dry-run")]
Pdf = Annotated[bool, option(FILES, "Also take the PDFs that lie in a folder.", "--pdf")]
FilesFrom = Annotated[
    Path | None,
    option(
        BATCH,
        "Read inputs from a list, one per line or NUL-separated; - for standard input.",
        metavar="FILE",
    ),
]
Json = Annotated[bool, option(BATCH, "Print one line of JSON per file.", "--json")]
Quiet = Annotated[bool, option(BATCH, "Print only warnings and errors.", "-q", "--quiet")]
