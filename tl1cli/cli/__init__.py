"""The `tl1` command. Modules here import NumPy and the batch layer late, so help is quick."""

import atexit
import gc
import os
import signal
import sys
from contextlib import suppress

# Our parallelism is processes and tiles; a BLAS pool in each would only slow the start.
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")


def main() -> None:
    for name in _THREAD_LIMITS:
        os.environ.setdefault(name, "1")
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:  # closed by whoever started us
            setattr(sys, name, open(os.devnull, mode))  # noqa: PTH123, SIM115
    # Unwinding saves the finished rows, as it does after Ctrl-C.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    # Start-up creates many objects and no garbage, and nothing needs collecting at exit.
    gc.set_threshold(200_000)
    try:
        from tl1cli.cli.app import run

        run(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
    finally:
        gc.freeze()


def program() -> None:
    """`main` as a process of its own, which then ends without taking its modules apart.

    That would be a twentieth of the time of a run on one small file.
    """
    status: int | None = None

    @atexit.register  # before any library's handler, so that it runs after them all
    def leave() -> None:
        if status is None:
            return
        with suppress(OSError, ValueError):  # Python's own ending then reports the stream
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(status)

    try:
        main()
    except SystemExit as stop:
        if isinstance(stop.code, int):
            status = stop.code
        raise
