"""`tl1 add-noise`."""

from dataclasses import replace
from typing import Annotated

from tl1cli.cli import options
from tl1cli.cli.options import EVERYDAY, NOISE, option
from tl1cli.errors import UsageError
from tl1cli.formats.common.names import DEFAULT_MAX_PIXELS, HOLD_FLOATS
from tl1cli.settings import Settings

_JSON_KEYS = ("file", "output", "status", "error")


def add_noise(
    *,
    inputs: options.Inputs = None,
    sigma: Annotated[
        str | None,
        option(
            EVERYDAY, "Gaussian noise of this deviation: 0.1 or 25/255.", "--sigma", metavar="S"
        ),
    ] = None,
    photons: Annotated[
        float | None, option(NOISE, "Photon noise, with N photons at full scale.", metavar="N")
    ] = None,
    rician: Annotated[
        bool, option(NOISE, "Make --sigma the noise of a magnitude MRI image.", "--rician")
    ] = False,
    impulses: Annotated[
        float | None,
        option(NOISE, "Turn this share of the samples black or white.", metavar="SHARE"),
    ] = None,
    stripes: Annotated[
        float | None, option(NOISE, "Shift each column by noise of this deviation.", metavar="S")
    ] = None,
    seed: Annotated[
        int, option(NOISE, "With the relative path, decides the noise.", metavar="N", min=0)
    ] = 0,
    as_float: Annotated[
        bool, option(NOISE, "Write unclipped float32 TIFF on the 0 to 1 scale.", "--float")
    ] = False,
    out: options.Out = None,
    format: options.Format = None,
    quality: options.Quality = None,
    data_range: options.DataRange = None,
    alpha_is_data: options.AlphaIsData = False,
    dataset: options.Dataset = None,
    max_pixels: options.MaxPixels = DEFAULT_MAX_PIXELS,
    jobs: options.Jobs = None,
    skip_existing: options.SkipExisting = False,
    dry_run: options.DryRun = False,
    files_from: options.FilesFrom = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Add reproducible noise, different for each file.

    Examples:
      tl1 add-noise photo.jpg --sigma 25/255         writes photo.noisy.png
      tl1 add-noise clean/ -o noisy/ --sigma 0.1 --seed 7 --float
      tl1 add-noise cells.tif --photons 30           as a dim micrograph has it
    """
    from tl1cli.batch.planning.destinations import Destinations
    from tl1cli.batch.records.params import parse_sigma
    from tl1cli.batch.running.run import write_all
    from tl1cli.batch.writing.outputs import exists_already
    from tl1cli.cli.narrator import Narrator, show_plan
    from tl1cli.cli.request import check_request, gather_inputs, plan_jobs
    from tl1cli.tasks.add_noise import AddNoiseTask
    from tl1cli.tasks.sources import check_sigma_on_files

    if sigma is None and photons is None and impulses is None and stripes is None:
        raise UsageError("name the noise: --sigma 0.1, --photons 30 or --impulses 0.05")
    level = 0.0 if sigma is None else parse_sigma(sigma)
    Settings(sigma=level, data_range=data_range)  # refuses impossible values
    task = AddNoiseTask(
        sigma=level,
        photons=photons,
        rician=rician,
        impulses=impulses or 0.0,
        stripes=stripes or 0.0,
        seed=seed,
        as_float=as_float,
        quality=quality,
        data_range=data_range,
        max_pixels=max_pixels,
        alpha_is_data=alpha_is_data,
    )
    found = gather_inputs(inputs, files_from, exclude=[out], dataset=dataset)
    layout = Destinations(out, "noisy", format, "tiff" if as_float else None, lossless=True)
    planned = [
        replace(job, skip=skip_existing and exists_already(job))
        for job in plan_jobs(layout, found, quality)
    ]
    if as_float and planned[0].format not in HOLD_FLOATS:
        raise UsageError(f"{planned[0].format} cannot hold --float pixels; write a .tif or .npy")
    check_request(inputs=found.images, option_files=[files_from], jobs=planned, as_json=as_json)
    check_sigma_on_files(level, found.images, data_range=data_range, max_pixels=max_pixels)
    if dry_run:
        show_plan(planned, [], as_json=as_json, quiet=quiet)
        return

    narrator = Narrator(quiet=quiet, json_keys=_JSON_KEYS if as_json else None)
    with narrator.watching(sum(not job.skip for job in planned)):
        write_all(task, planned, narrator, cores=jobs)
    narrator.conclude("Added noise to", found.passed_over, narrator.outputs(planned))
