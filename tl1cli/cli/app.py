"""Puts the commands together, and turns errors into messages and exit statuses."""

import os
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from importlib import import_module
from typing import Any

from tl1cli.cli import terminal
from tl1cli.cli.shortcut import read_plainly
from tl1cli.errors import Tl1Error, UsageError

# By their panels in the help. Each is the function of its name in the module of its name,
# which may also hold a parser of its own, such as CompareCommand.
_COMMANDS = {
    "Improve images": ("denoise", "fit", "deblur", "inpaint", "upscale"),
    "Look and measure": ("inspect", "preview", "score", "methods"),
    "Experiment": ("add-noise", "tune", "compare"),
}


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
    panels = {name: panel for panel, names in _COMMANDS.items() for name in names}
    named = [word for word in words[:1] if word in panels]
    commands = []
    for name in named or panels:
        identifier = name.replace("-", "_")
        module = import_module(f"{__package__}.{identifier}")
        command = _explained(getattr(module, identifier))
        if named and (values := read_plainly(command, words[1:])):
            command(**values)
            sys.exit(0)
        commands.append((panels[name], command, getattr(module, f"{name.title()}Command", None)))

    from tl1cli.cli.parser import parse_and_run

    parse_and_run(words, commands)
