"""What a task is given and how it fails, wherever it runs."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

from tl1cli.errors import Tl1Error
from tl1cli.frozen import frozen

Task = TypeVar("Task")
Result = TypeVar("Result")
Progress = Callable[[float], None]


def no_progress(done: float) -> None:
    """The `Progress` of a run that nobody watches."""


class Share(NamedTuple):
    """What a task is given: its number of threads, and where to report the fraction done."""

    threads: int = 1
    progress: Progress = no_progress


@frozen
class Failure:
    """Stands in for the result of a task that raised, or whose worker died."""

    reason: str


def explain(error: Exception) -> str:
    """The cause of an error, in one line."""
    if isinstance(error, Tl1Error):
        reason = str(error)
    elif isinstance(error, OSError) and error.strerror:
        reason = error.strerror
    elif isinstance(error, MemoryError):
        reason = "out of memory"
    else:
        reason = f"unexpected {type(error).__name__}: {error}"
    return " ".join(reason.splitlines())


def attempt(work: Callable[[Task, Share], Result], task: Task, share: Share) -> Result | Failure:
    try:
        return work(task, share)
    except Exception as error:
        return Failure(explain(error))
