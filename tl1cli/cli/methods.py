"""`tl1 methods`."""

from pathlib import Path
from typing import Annotated

from tl1cli.cli import terminal
from tl1cli.cli.options import Option
from tl1cli.errors import UsageError
from tl1cli.settings import Settings

_REQUIRED = ("file", "status", "method", "sigma")


def methods(
    *,
    inputs: Annotated[
        list[str], Option(None, "The metrics.csv of a run, or of several.", metavar="CSV")
    ],
) -> None:
    """Print a paragraph for a paper: what was done, by which version, with citations.

    Examples:
      tl1 methods cells.denoised/metrics.csv
      tl1 methods control.denoised/metrics.csv treated.denoised/metrics.csv
    """
    from tl1cli.batch.records.table import read_csv
    from tl1cli.batch.running.recorded import columns_of
    from tl1cli.report.methods import account_of
    from tl1cli.tasks.denoise import DenoiseTask

    tables = [path / "metrics.csv" if path.is_dir() else path for path in map(Path, inputs)]
    columns = columns_of(DenoiseTask(settings=Settings()))
    rows = []
    for path in dict.fromkeys(tables):
        rows += read_csv(path, columns, required=_REQUIRED, skips_others=True)
    account = account_of(rows)
    if not account.paragraph:
        raise UsageError(f"{', '.join(inputs)}: no row records an image that was processed")
    terminal.emit_lines([account.paragraph, "", *account.references])
    if account.omitted:
        files = terminal.counted(account.omitted, "file")
        terminal.warning(f"the paragraph leaves out {files}, which failed or left no record")
