"""The full parser, with help, completion and the messages for mistakes."""

import inspect
from collections.abc import Iterable, Sequence
from functools import wraps
from typing import Annotated, Any, get_args

import typer

import tl1cli
from tl1cli.cli.help import PlainCommand, PlainGroup
from tl1cli.cli.options import Command, Option, declare
from tl1cli.core import kernels


def parse_and_run(words: Sequence[str], commands: Iterable[tuple[str, Command, Any]]) -> None:
    """Each command comes with its panel in the help, and any `TyperCommand` of its own."""
    app = typer.Typer(
        cls=PlainGroup,
        callback=_root,
        no_args_is_help=True,
        rich_markup_mode="rich",
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for panel, command, parser in commands:
        add = app.command(no_args_is_help=True, cls=parser or PlainCommand, rich_help_panel=panel)
        add(_for_typer(command))
    app(words, prog_name="tl1")


def _for_typer(command: Command) -> Command:
    @wraps(command)
    def declared(**values: Any) -> None:
        command(**values)

    parameters = inspect.signature(command).parameters.values()
    declare(
        declared, [each.replace(annotation=_translated(each.annotation)) for each in parameters]
    )
    return declared


def _translated(annotation: Any) -> Any:
    match get_args(annotation):
        case [kind, Option() as ours]:
            shown = {"help": ours.help, "metavar": ours.metavar, **ours.details}
            if ours.is_argument:
                return Annotated[kind, typer.Argument(**shown)]
            return Annotated[kind, typer.Option(*ours.names, rich_help_panel=ours.panel, **shown)]
    return annotation


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tl1 {tl1cli.__version__} (backend: {kernels.describe_backend()})")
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
      tl1 inspect scans/                    the noise in each file, and what to run
      tl1 score out/ --reference clean/     PSNR and SSIM
    """
