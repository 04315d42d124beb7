"""`tl1 denoise`."""

from collections.abc import Mapping
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tl1cli.cli import options, terminal
from tl1cli.cli.options import BATCH, FILES, MODEL, NOISE, SOLVER, option
from tl1cli.core import kernels
from tl1cli.errors import UsageError
from tl1cli.formats.names import DEFAULT_MAX_PIXELS
from tl1cli.settings import Backend, Boundary, Method, NoiseKind, Settings

if TYPE_CHECKING:
    from tl1cli.cli.report import Report


def _number(panel: str, help: str, *names: str) -> Any:
    return option(panel, help, *names, metavar="X")


# Every setting defaults to None, so that a flag which was given can override --params.
def denoise(
    context: typer.Context,
    inputs: options.Inputs = None,
    out: options.Out = None,
    reference: Annotated[
        Path | None, option(FILES, "Clean file or folder, for PSNR and SSIM.", metavar="REF")
    ] = None,
    csv: Annotated[
        Path | None, option(FILES, "Write the CSV here, not with the outputs.", metavar="PATH")
    ] = None,
    format: options.Format = None,
    quality: options.Quality = None,
    data_range: options.DataRange = None,
    max_pixels: options.MaxPixels = DEFAULT_MAX_PIXELS,
    strength: Annotated[
        float | None, _number(NOISE, "1 is automatic, more is smoother, 0 returns the input.")
    ] = None,
    sigma: Annotated[
        str | None,
        _number(NOISE, "Noise level, as 0.1 or 25/255; estimated if not given.", "--sigma"),
    ] = None,
    noise: Annotated[
        NoiseKind | None, option(NOISE, "auto (default), white or camera.", metavar="KIND")
    ] = None,
    method: Annotated[
        Method | None,
        option(MODEL, "tl1 (default), tl1-patch, auto, tv, l1-l2, mcp or log-tv.", metavar="NAME"),
    ] = None,
    a: Annotated[
        float | None,
        _number(MODEL, "TL1's shape: small keeps edges sharp, large is TV. Also log-tv's scale."),
    ] = None,
    mu: Annotated[float | None, _number(MODEL, "Weight of the data; less is smoother.")] = None,
    alpha: Annotated[float | None, _number(MODEL, "l1-l2: weight of the l2 term, 0 to 1.")] = None,
    gamma: Annotated[float | None, _number(MODEL, "mcp: where the penalty turns flat.")] = None,
    curvature: Annotated[
        float | None, _number(MODEL, "log-tv: weight of the second differences.")
    ] = None,
    params: Annotated[
        Path | None, option(MODEL, "Settings from a TOML file; flags override it.", metavar="FILE")
    ] = None,
    jobs: options.Jobs = None,
    skip_existing: options.SkipExisting = False,
    dry_run: options.DryRun = False,
    files_from: options.FilesFrom = None,
    scheduler: Annotated[
        str | None, option(BATCH, "Run on the Dask cluster at tcp://HOST:PORT.", metavar="ADDRESS")
    ] = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
    eta: Annotated[float | None, _number(SOLVER, "Weight of the proximal term.")] = None,
    beta: Annotated[float | None, _number(SOLVER, "ADMM's penalty parameter.")] = None,
    tol_outer: Annotated[float | None, _number(SOLVER, "Tolerance of the outer loop.")] = None,
    tol_inner: Annotated[float | None, _number(SOLVER, "Tolerance of the inner ADMM.")] = None,
    max_outer: Annotated[int | None, option(SOLVER, "Cap on outer steps.", metavar="N")] = None,
    max_inner: Annotated[
        int | None, option(SOLVER, "Cap on ADMM steps per outer step.", metavar="N")
    ] = None,
    boundary: Annotated[
        Boundary | None, option(SOLVER, "reflect (default) or periodic.", metavar="KIND")
    ] = None,
    backend: Annotated[
        Backend | None, option(SOLVER, "auto (default), native or numpy.", metavar="NAME")
    ] = None,
    paper: Annotated[
        bool | None, option(SOLVER, "Run the algorithm as it was published.", "--paper")
    ] = None,
    history: Annotated[
        Path | None,
        option(SOLVER, "Write objective, change and residual per step as CSV.", metavar="FILE"),
    ] = None,
) -> None:
    """Denoise files and folders. What you leave out is chosen per image.

    Examples:
      tl1 denoise photo.png                     writes photo.denoised.png
      tl1 denoise scans/ -o out/ --strength 2   a whole tree, smoother
      tl1 denoise noisy/ --reference clean/     with PSNR and SSIM in the CSV
      tl1 denoise - -o - < in.tif > out.tif     in a pipe
    """
    settings = _settings(context.params, params)
    if scheduler is not None and not scheduler.strip():
        raise UsageError("--scheduler is empty; type --scheduler tcp://HOST:PORT")
    if not scheduler:
        kernels.serve(settings)  # refuses --backend native where it was not built

    from tl1cli.batch.pages import check_sigma_on_files
    from tl1cli.batch.pairing import References
    from tl1cli.batch.plan import Layout
    from tl1cli.batch.recorded import JSON_KEYS, DenoiseRun
    from tl1cli.cli.report import Report, places, show_plan
    from tl1cli.cli.request import check_request, gather_inputs, plan_jobs
    from tl1cli.tasks.denoise import Denoiser

    found = gather_inputs(inputs, files_from, exclude=[out, reference])
    planned = plan_jobs(Layout(out, "denoised", format), found, quality)
    references = None
    if reference is not None:
        references = References(reference, exclude={job.home for job in planned})
        planned = [replace(j, reference=references.partner_or_fault(j.image)) for j in planned]
    batch = DenoiseRun(planned, csv=csv, history=history, skip_existing=skip_existing)
    check_request(
        inputs=found.images,
        references=references.images if references else (),
        option_files=[params, files_from],
        jobs=batch.jobs,
        tables=batch.tables(),
        as_json=as_json,
    )
    check_sigma_on_files(
        settings.sigma, found.images, data_range=settings.data_range, max_pixels=max_pixels
    )
    tables = [path for path, _ in batch.tables()]
    if dry_run:
        show_plan(batch.jobs, tables, as_json=as_json, quiet=quiet)
        return

    denoiser = Denoiser(
        settings=settings, quality=quality, max_pixels=max_pixels, history=history is not None
    )
    report = Report(quiet=quiet, json_keys=JSON_KEYS if as_json else None)
    with report.watching(len(batch.waiting())):
        batch.run(denoiser, report, cores=jobs, scheduler=scheduler)
    where = (report.outputs(batch.jobs), places("CSV", tables))
    report.conclude("Denoised", found.passed_over, _unchanged(report), _gain(report), *where)


def _settings(given: Mapping[str, Any], params: Path | None) -> Settings:
    """The options that are named after a field of `Settings`, laid over the parameter file."""
    from tl1cli.batch.params import parse_sigma, read_params

    flags = {f.name: given[f.name] for f in fields(Settings) if given.get(f.name) is not None}
    if "sigma" in flags:
        flags["sigma"] = parse_sigma(flags["sigma"])
    if params is None:
        return Settings(**flags)
    settings, dropped = read_params(params, flags)
    if dropped:
        terminal.warning(f"{params}: --method {settings.method} does not use {', '.join(dropped)}")
    return settings


def _unchanged(report: "Report") -> str:
    count = sum(row.get("sigma") == 0 and row.get("mu") is None for row in report.rows)
    images = terminal.counted(count, "image")
    return f"No noise found in {images}, left unchanged; --sigma overrides that" if count else ""


def _gain(report: "Report") -> str:
    means = [
        f"{name.upper()} {before:{style}} -> {after:{style}}{unit}"
        for name, style, unit in (("psnr", ".2f", " dB"), ("ssim", ".4f", ""))
        if (before := report.mean(f"{name}_input")) is not None
        and (after := report.mean(name)) is not None
    ]
    return f"Mean {', '.join(means)}" if means else ""
