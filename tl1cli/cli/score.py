"""`tl1 score`."""

import math
import sys
from collections.abc import Sequence
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from tl1cli.cli import options, terminal
from tl1cli.cli.options import EVERYDAY, FILES, SCORES, option
from tl1cli.errors import UsageError
from tl1cli.formats.common.names import DEFAULT_MAX_PIXELS
from tl1cli.settings import Settings

if TYPE_CHECKING:
    from tl1cli.batch.records.table import Cell, Row


def score(
    *,
    inputs: options.Inputs = None,
    reference: Annotated[Path, option(EVERYDAY, "The clean file or folder.", metavar="REF")],
    min_psnr: Annotated[
        float | None, option(SCORES, "Exit with status 1 if a PSNR is lower.", metavar="DB")
    ] = None,
    min_ssim: Annotated[
        float | None, option(SCORES, "Exit with status 1 if an SSIM is lower.", metavar="X")
    ] = None,
    strict: Annotated[
        bool, option(SCORES, "Exit with status 1 if a reference has no image.", "--strict")
    ] = False,
    ssim: options.Ssim = "gaussian",
    luma: Annotated[bool, option(SCORES, "Score colour images by their luma.", "--luma")] = False,
    csv: Annotated[
        Path | None, option(FILES, "Write the CSV to a file, not to a pipe.", metavar="PATH")
    ] = None,
    data_range: options.DataRange = None,
    alpha_is_data: options.AlphaIsData = False,
    pdf: options.Pdf = False,
    dataset: options.Dataset = None,
    max_pixels: options.MaxPixels = DEFAULT_MAX_PIXELS,
    jobs: options.Jobs = None,
    files_from: options.FilesFrom = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Measure PSNR and SSIM against clean references.

    Examples:
      tl1 score out.png --reference clean.png
      tl1 score out/ --reference clean/ > scores.csv
      tl1 score out/ --reference clean/ --min-psnr 30 --strict    a check for CI
    """
    from tl1cli.batch.job import STDOUT
    from tl1cli.batch.planning.inputs import pdf_advice
    from tl1cli.batch.planning.pairing import References
    from tl1cli.batch.records.table import csv_bytes, write_csv
    from tl1cli.batch.running.run import survey
    from tl1cli.cli.narrator import Narrator, places
    from tl1cli.cli.request import check_request, gather_inputs
    from tl1cli.tasks.score import COLUMNS, Scorer, ScoreTask, without_image

    _check_limits(min_psnr, min_ssim)
    Settings(data_range=data_range)  # refuses impossible values
    found = gather_inputs(inputs, files_from, exclude=[reference], dataset=dataset, pdf=pdf)
    folders = {image.folder for image in found.images if image.folder}
    references = References(reference, exclude=folders, dataset=dataset, takes_pdfs=pdf)
    check_request(
        inputs=found.images,
        partners=[references],
        option_files=[files_from],
        tables=[(csv, "the CSV")] if csv else [],
        as_json=as_json,
    )
    images = [image for image in found.images if not references.is_unpaired_noise_map(image)]
    if not images:
        raise UsageError(f"no images to score, only noise maps such as {found.images[0].path}")
    map_count = len(found.images) - len(images)
    used = {references.partner_or_fault(image).path for image in images}
    unused = [image for image in references.images if image.path not in used]
    if folders and unused and not strict:
        count = terminal.counted(len(unused), "reference")
        terminal.warning(f"no image to score for {count}, such as {unused[0].path}")

    scorer = Scorer(
        window=ssim,
        luma=luma,
        data_range=data_range,
        max_pixels=max_pixels,
        alpha_is_data=alpha_is_data,
    )
    task = ScoreTask(scorer, references, min_psnr, min_ssim)
    narrator = Narrator(quiet=quiet, json_keys=COLUMNS if as_json else None)
    try:
        with narrator.watching(len(images)):
            survey(task, images, narrator, cores=jobs)
            for lone in unused if strict else ():
                narrator.finished(lone.path, without_image(lone))
    finally:
        rows = sorted(narrator.rows, key=itemgetter("file"))
        if rows and csv not in (None, STDOUT):
            write_csv(csv, COLUMNS, rows)
        if rows and not as_json:
            if sys.stdout.isatty():
                _show(rows)
            elif csv in (None, STDOUT):
                terminal.emit(csv_bytes(COLUMNS, rows))
    psnr, similarity = narrator.mean("psnr"), narrator.mean("ssim")
    means = (
        f"Mean PSNR {_text(psnr, 2)} dB, SSIM {_text(similarity, 4)}" if psnr is not None else ""
    )
    narrator.conclude(
        "Scored",
        found.passed_over,
        pdf_advice(found.others | references.passed_over),
        f"{terminal.counted(map_count, 'noise map')} passed over" if map_count else "",
        means,
        places("CSV", [csv] if csv else []),
    )


def _check_limits(min_psnr: float | None, min_ssim: float | None) -> None:
    if min_psnr is not None and math.isnan(min_psnr):
        raise UsageError("--min-psnr must be a number, not nan; try --min-psnr 30")
    if min_ssim is not None and not -1 <= min_ssim <= 1:
        raise UsageError(f"--min-ssim must be from -1 to 1, not {min_ssim:g}; try --min-ssim 0.9")


def _show(rows: Sequence["Row"]) -> None:
    terminal.show_table(
        ("File", "PSNR (dB)", "SSIM", "Status"),
        (
            (
                str(row["file"]),
                _text(row.get("psnr"), 2),
                _text(row.get("ssim"), 4),
                str(row["status"]),
            )
            for row in rows
        ),
        numeric={"PSNR (dB)", "SSIM"},
    )


def _text(number: "Cell", digits: int) -> str:
    return "-" if number is None else f"{number:.{digits}f}"
