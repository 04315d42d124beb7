"""Puts the commands together, and turns errors into messages and exit statuses."""

import os
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

import tl1cli
from tl1cli.cli import terminal
from tl1cli.cli.add_noise import add_noise
from tl1cli.cli.compare import CompareCommand, compare
from tl1cli.cli.denoise import denoise
from tl1cli.cli.score import score
from tl1cli.cli.tune import tune
from tl1cli.core import kernels
from tl1cli.errors import Tl1Error, UsageError

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode="rich",
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tl1 {tl1cli.__version__} (backend: {kernels.describe()})")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show version and backend."
        ),
    ] = False,
) -> None:
    """Denoise images with Transformed-l1 gradient regularisation.

    Examples:
      tl1 denoise scan.png                  writes scan.denoised.png
      tl1 denoise scans/ -o out/            a whole tree, with out/metrics.csv
      tl1 denoise photos/ --method auto     the better method for each image
      tl1 add-noise clean/ --sigma 25/255   writes clean.noisy/
      tl1 score out/ --reference clean/     PSNR and SSIM
    """


def _explained(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with a message and an exit status in place of each foreseeable traceback."""

    @wraps(command)
    def wrapper(**options: Any) -> None:
        try:
            command(**options)
        except BrokenPipeError:
            # Python flushes at exit, and would complain about the pipe again.
            for stream in (sys.stdout, sys.stderr):
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
            sys.exit(141)  # as if by SIGPIPE
        except Tl1Error as error:
            terminal.error(str(error))
            sys.exit(2 if isinstance(error, UsageError) else 1)
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            terminal.error(f"{where}{error.strerror or error}")
            sys.exit(1)

    return wrapper


for _command in (denoise, add_noise, score, tune):
    app.command(no_args_is_help=True)(_explained(_command))
app.command(no_args_is_help=True, cls=CompareCommand)(_explained(compare))


def run() -> None:
    app(prog_name="tl1")
