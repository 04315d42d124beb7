"""The options that `denoise` and the restoration commands share."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from functools import cached_property, wraps
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Annotated, Any

from tl1cli.cli import options, terminal
from tl1cli.cli.options import (
    BATCH,
    DEFECTS,
    EVERYDAY,
    FILES,
    MEASURING,
    MODEL,
    NOISE,
    PHOTOGRAPHS,
    PIXELS,
    SOLVER,
    Command,
    declare,
    option,
)
from tl1cli.formats.common.names import DEFAULT_MAX_PIXELS
from tl1cli.settings import (
    Backend,
    Bayer,
    Boundary,
    Destripe,
    Dtype,
    Effort,
    Method,
    NoiseKind,
    Settings,
)

if TYPE_CHECKING:
    from tl1cli.parameters import Parameters

ONLY_FOR_OUTPUTS = (
    *("report", "together", "update", "skip_existing", "strict", "dry_run", "as_json"),
    *("format", "quality", "history"),
)
"""The options that a command has no use for unless it writes an image for each input."""


def _number(panel: str, help: str, *names: str) -> Any:
    return option(panel, help, *names, metavar="X")


# Every setting defaults to None, so that a flag which was given can override --params.
class SolveOptions(SimpleNamespace):
    """In the order of the help. Those named after a field of `Settings` become `settings`."""

    inputs: options.Inputs = None
    out: options.Out = None
    strength: Annotated[
        float | None,
        _number(
            EVERYDAY,
            "How much to smooth: 1 is automatic, 2 is smoother, 0.5 is gentler, 0 is not at all.",
        ),
    ] = None
    method: Annotated[
        Method | None,
        option(
            EVERYDAY,
            "tl1 (default) suits flat regions; auto picks for each image. Also tl1-patch, "
            "tl1-lowrank, tv, l1-l2, mcp and log-tv.",
            metavar="NAME",
        ),
    ] = None
    effort: Annotated[
        Effort | None,
        option(
            EVERYDAY,
            "How hard tl1-patch works, or tl1-lowrank when denoising a series: fast, normal "
            "(default) or best.",
            metavar="LEVEL",
        ),
    ] = None
    volume: Annotated[
        bool | None,
        option(
            EVERYDAY,
            "Denoise along z or time too, in a stack or across a folder's slices.",
            "--volume/--no-volume",
        ),
    ] = None
    together: Annotated[
        bool,
        option(EVERYDAY, "Treat all images alike, so that they can be compared.", "--together"),
    ] = False
    report: Annotated[
        Path | None,
        option(EVERYDAY, "Write a web page that shows the results.", metavar="FILE.html"),
    ] = None
    update: Annotated[
        bool, option(EVERYDAY, "Make only the outputs that are missing or out of date.", "--update")
    ] = False

    grain: Annotated[
        float | None,
        option(
            PHOTOGRAPHS,
            "Put back this share of the fine noise; 0.4 looks natural.",
            metavar="SHARE",
        ),
    ] = None
    chroma_strength: Annotated[
        float | None,
        option(PHOTOGRAPHS, "Like --strength, for colour blotches alone.", metavar="S"),
    ] = None

    keep_flux: Annotated[
        bool | None,
        option(
            MEASURING,
            "Keep the summed light of spots and stars, to compare intensities.",
            "--keep-flux",
        ),
    ] = None
    dtype: Annotated[
        Dtype | None,
        option(
            MEASURING, "float32 writes unrounded values, in the input's own units.", metavar="TYPE"
        ),
    ] = None
    noise_map: Annotated[
        bool | None,
        option(MEASURING, "Write a map of the noise level beside each output.", "--noise-map"),
    ] = None
    reference: Annotated[
        Path | None,
        option(MEASURING, "A clean file or folder. Adds PSNR and SSIM to the CSV.", metavar="REF"),
    ] = None

    despeckle: Annotated[
        bool | None,
        option(
            DEFECTS,
            "Fill hot pixels, dust, and salt and pepper. This can erase stars.",
            "--despeckle",
        ),
    ] = None
    destripe: Annotated[
        Destripe | None,
        option(DEFECTS, "Remove stripes: auto, vertical, horizontal or rings.", metavar="WAY"),
    ] = None
    deblock: Annotated[
        bool | None,
        option(
            DEFECTS,
            "Remove a JPEG's blocks and ringing. A JPEG file is then written as PNG.",
            "--deblock",
        ),
    ] = None
    flatten: Annotated[
        bool | None, option(DEFECTS, "Even out the lighting of a page, as for OCR.", "--flatten")
    ] = None

    sigma: Annotated[
        str | None,
        _number(
            NOISE,
            "The noise level as a share of full scale, such as 0.1 or 25/255. "
            "It is estimated if left out.",
            "--sigma",
        ),
    ] = None
    noise: Annotated[
        NoiseKind | None,
        option(NOISE, "auto (default), white, camera, poisson or rician.", metavar="KIND"),
    ] = None
    noise_from: Annotated[
        Path | None,
        option(
            NOISE, "Measure the noise from a second exposure of the same scene.", metavar="FILE|DIR"
        ),
    ] = None
    sigma_map: Annotated[
        Path | None,
        option(
            NOISE, "The noise level at each pixel, as --noise-map writes it.", metavar="FILE|DIR"
        ),
    ] = None

    channels: Annotated[
        str | None,
        option(PIXELS, "Denoise only these channels: names, or numbers from 0.", metavar="LIST"),
    ] = None
    mask: Annotated[
        Path | None,
        option(
            PIXELS,
            "Use only the pixels where this image is white, and copy the rest.",
            metavar="FILE|DIR",
        ),
    ] = None
    no_data: Annotated[
        str | None,
        option(
            PIXELS,
            "The value that marks empty pixels, or none. It is detected if left out.",
            metavar="VALUE",
        ),
    ] = None
    bayer: Annotated[
        Bayer | None,
        option(
            PIXELS,
            "The pattern of a colour mosaic: RGGB, BGGR, GRBG, GBRG or none.",
            metavar="ORDER",
        ),
    ] = None
    data_range: options.DataRange = None
    spacing: Annotated[
        str | None,
        option(PIXELS, "A volume's voxel size, in place of the file's.", metavar="Z,Y,X"),
    ] = None
    alpha_is_data: options.AlphaIsData = False

    csv: Annotated[
        Path | None, option(FILES, "Write the CSV here, not with the outputs.", metavar="PATH")
    ] = None
    format: options.Format = None
    quality: options.Quality = None
    dataset: options.Dataset = None
    pdf: options.Pdf = False
    max_pixels: options.MaxPixels = DEFAULT_MAX_PIXELS

    jobs: options.Jobs = None
    skip_existing: options.SkipExisting = False
    strict: Annotated[
        bool, option(BATCH, "Exit with status 1 if a result is doubtful.", "--strict")
    ] = False
    dry_run: options.DryRun = False
    files_from: options.FilesFrom = None
    scheduler: Annotated[
        str | None, option(BATCH, "Run on the Dask cluster at tcp://HOST:PORT.", metavar="ADDRESS")
    ] = None
    as_json: options.Json = False
    quiet: options.Quiet = False

    a: Annotated[
        float | None,
        _number(
            MODEL, "The penalty's shape: a small a keeps edges sharp, and a large one acts as TV."
        ),
    ] = None
    mu: Annotated[
        float | None, _number(MODEL, "The weight of the data; a smaller mu is smoother.")
    ] = None
    alpha: Annotated[float | None, _number(MODEL, "l1-l2: weight of the l2 term, 0 to 1.")] = None
    gamma: Annotated[float | None, _number(MODEL, "mcp: where the penalty turns flat.")] = None
    curvature: Annotated[
        float | None, _number(MODEL, "log-tv: weight of the second differences.")
    ] = None
    params: Annotated[
        Path | None,
        option(MODEL, "Take the parameters from a file of tl1 fit or tl1 tune.", metavar="FILE"),
    ] = None

    eta: Annotated[float | None, _number(SOLVER, "Weight of the proximal term.")] = None
    beta: Annotated[float | None, _number(SOLVER, "ADMM's penalty parameter.")] = None
    tol_outer: Annotated[float | None, _number(SOLVER, "Tolerance of the outer loop.")] = None
    tol_inner: Annotated[float | None, _number(SOLVER, "Tolerance of the inner ADMM.")] = None
    max_outer: Annotated[int | None, option(SOLVER, "Cap on outer steps.", metavar="N")] = None
    max_inner: Annotated[
        int | None, option(SOLVER, "Cap on ADMM steps per outer step.", metavar="N")
    ] = None
    boundary: Annotated[
        Boundary | None, option(SOLVER, "reflect (default) or periodic.", metavar="KIND")
    ] = None
    backend: Annotated[
        Backend | None, option(SOLVER, "auto (default), native or numpy.", metavar="NAME")
    ] = None
    paper: Annotated[
        bool | None, option(SOLVER, "Run the algorithm as it was published.", "--paper")
    ] = None
    history: Annotated[
        Path | None,
        option(SOLVER, "Write objective, change and residual per step as CSV.", metavar="FILE"),
    ] = None

    def but(self, **changes: Any) -> "SolveOptions":
        """The same options, with these in place of their own."""
        own = {name: getattr(self, name) for name in SolveOptions.__annotations__}
        return SolveOptions(**own | changes)

    @cached_property
    def flags(self) -> dict[str, Any]:
        """The settings that were typed."""
        from tl1cli.batch.records.params import from_text

        names = (field.name for field in fields(Settings))
        return from_text({n: value for n in names if (value := getattr(self, n, None)) is not None})

    @cached_property
    def parameters(self) -> "Parameters | None":
        """The parameter file, with the flags laid over it."""
        if self.params is None:
            return None
        from tl1cli.parameters import read_parameters

        parameters, dropped = read_parameters(self.params, self.flags)
        if dropped:
            method = parameters.settings.method
            terminal.warning(f"{self.params}: --method {method} does not use {', '.join(dropped)}")
        return parameters

    @cached_property
    def settings(self) -> Settings:
        return self.parameters.settings if self.parameters else Settings(**self.flags)

    @property
    def asked_settings(self) -> dict[str, Any]:
        """The settings that were typed, or that the parameter file names."""
        from tl1cli.batch.records.params import chosen_settings

        return (chosen_settings(self.settings) if self.parameters else {}) | self.flags


def with_solve_options(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Gives a command the shared options, as its first argument. Its own follow by keyword.

    An option of its own under a shared name takes that one's place, as for another help text.
    """

    def decorate(command: Command) -> Command:
        _, *own = inspect.signature(command).parameters.values()
        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = {each.name: each.replace(kind=keyword) for each in own}
        shared = [name for name in SolveOptions.__annotations__ if name not in without]
        for name in shared:
            kind, default = SolveOptions.__annotations__[name], getattr(SolveOptions, name)
            declared = inspect.Parameter(name, keyword, default=default, annotation=kind)
            parameters[name] = parameters.pop(name, declared)

        @wraps(command)
        def wrapper(**values: Any) -> None:
            given = SolveOptions(**{name: values[name] for name in shared})
            command(given, **{each.name: values[each.name] for each in own})

        declare(wrapper, list(parameters.values()))
        return wrapper

    return decorate
