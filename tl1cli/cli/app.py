"""Puts the commands together, and turns errors into messages and exit statuses."""

import os
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from typing import Annotated, Any

import typer

import tl1cli
from tl1cli.cli import terminal
from tl1cli.cli.help import PlainCommand, PlainGroup
from tl1cli.core import kernels
from tl1cli.errors import Tl1Error, UsageError

# By their panels in the help. Each is the function of its name in the module of its name,
# which may also hold a parser of its own, such as CompareCommand.
_COMMANDS = {
    "Improve images": ("denoise",),
    "Look and measure": ("score",),
    "Experiment": ("add-noise", "tune", "compare"),
}


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tl1 {tl1cli.__version__} (backend: {kernels.describe()})")
        raise typer.Exit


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


def run(words: Sequence[str]) -> None:
    """Loads only the command that `words` name, or all if they name none."""
    app = typer.Typer(
        cls=PlainGroup,
        callback=_root,
        no_args_is_help=True,
        rich_markup_mode="rich",
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    panels = {name: panel for panel, names in _COMMANDS.items() for name in names}
    for name in [word for word in words[:1] if word in panels] or panels:
        identifier = name.replace("-", "_")
        module = import_module(f"{__package__}.{identifier}")
        parser = getattr(module, f"{identifier.title()}Command", PlainCommand)
        register = app.command(no_args_is_help=True, cls=parser, rich_help_panel=panels[name])
        register(_explained(getattr(module, identifier)))
    app(words, prog_name="tl1")
