"""Everything that is written to standard output and standard error."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from tqdm import tqdm

# Control characters, line separators, direction overrides, and undecodable bytes of file names.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

REPEATS = 3  # files named for each kind of warning; the rest are counted

_bar: "tqdm[Any] | None" = None


def printable(text: str) -> str:
    """`text` on one line, with anything that a terminal would act on spelled out."""

    def spelled(match: re.Match[str]) -> str:
        is_byte = "\udc80" <= match[0] <= "\udcff"
        return f"\\x{ord(match[0]) - 0xDC00:02x}" if is_byte else ascii(match[0])[1:-1]

    return _UNSAFE.sub(spelled, text)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def error(message: str) -> None:
    _say("error: ", "bold red", message)


def warning(message: str) -> None:
    _say("warning: ", "yellow", message)


def note(message: str) -> None:
    _say("", "", message)


def _say(label: str, style: str, message: str) -> None:
    with _above_bar():
        if label and sys.stderr.isatty():
            from rich.console import Console
            from rich.text import Text

            line = Text.assemble((label, style), printable(message))
            Console(stderr=True).print(line, soft_wrap=True)
        else:
            print(label + printable(message), file=sys.stderr, flush=True)


def emit(data: bytes) -> None:
    """Writes data to standard output."""
    # Its own writer, since the buffer of sys.stdout would try a failed write again at exit.
    with _above_bar(), open(sys.stdout.fileno(), "wb", closefd=False) as stream:
        stream.write(data)


def emit_lines(lines: Iterable[str]) -> None:
    emit("".join(printable(line) + "\n" for line in lines).encode())


def show_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, numeric: set[str]) -> None:
    """A table on standard output. Cells are text, never markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for name in header:
        is_number = name in numeric
        table.add_column(
            name, justify="right" if is_number else "left", no_wrap=is_number, overflow="fold"
        )
    for cells in rows:
        table.add_row(*(Text(printable(cell)) for cell in cells))
    Console().print(table)


@contextmanager
def _above_bar() -> Iterator[None]:
    with _bar.external_write_mode(sys.stderr) if _bar is not None else nullcontext():
        yield


class ProgressBar:
    """Shows the time remaining on a terminal, and nothing elsewhere. `update` takes fractions."""

    def __init__(self, total: int, unit: str, *, quiet: bool = False) -> None:
        self._total = total
        self._unit = unit
        self._shown = total > 0 and not quiet and sys.stderr.isatty()

    def __enter__(self) -> Self:
        global _bar
        if self._shown:
            import threading

            from tqdm import tqdm

            # Workers are forked, which a monitor thread or a lock between processes would upset.
            tqdm.monitor_interval = 0
            tqdm.set_lock(threading.RLock())
            _bar = tqdm(
                total=self._total,
                desc=self._count(0),
                bar_format="{percentage:3.0f}%|{bar}| {desc}, {elapsed} gone, {remaining} left",
                dynamic_ncols=True,
                leave=False,
                miniters=0,
                smoothing=0,
            )
        return self

    def update(self, done: float) -> None:
        if _bar is not None:
            _bar.set_description_str(self._count(done), refresh=False)
            _bar.update(min(done, self._total) - _bar.n)

    def __exit__(self, *exception: object) -> None:
        global _bar
        if _bar is not None:
            _bar.close()
            _bar = None

    def _count(self, done: float) -> str:
        return f"{int(done)}/{counted(self._total, self._unit)}"
