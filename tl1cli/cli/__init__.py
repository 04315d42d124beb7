"""The `tl1` command. Modules here import NumPy and the batch layer late, so help is quick."""

import gc
import os
import signal
import sys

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
