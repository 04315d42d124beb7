"""The fixtures that more than one test file uses.

`make test-arm` runs the kernels' tests with only pytest, Hypothesis and scikit-image installed, so
whatever needs more is imported by the fixture that uses it.
"""

import io
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from skimage import data

from tests.helpers.files import ROOT
from tests.helpers.processes import Finished, Forked, split
from tl1cli.core import kernels

INSTRUCTION_SETS = ["baseline", "avx2", "avx512"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


def pytest_configure(config):
    # The package quiets these libraries when it loads them, but pytest resets that for each test.
    config.addinivalue_line("filterwarnings", r"ignore:::(astropy|mrcfile|pydicom|zarr)\b")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=":")


# Data


@pytest.fixture(scope="session")
def test_data():
    """The folder of outside images named by TL1_TEST_DATA."""
    folder = os.environ.get("TL1_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("TL1_TEST_DATA does not name a folder")
    return Path(folder).absolute()


@pytest.fixture(scope="session")
def sample_images():
    return ROOT / "sample_images"


@pytest.fixture(scope="session")
def photograph():
    return (data.camera() / 255).astype(np.float32)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


# Backends


@pytest.fixture(params=["numpy", "native"])
def backend(request):
    if request.param == "native" and not kernels.available():
        pytest.skip("the native backend is not built")
    return request.param


@pytest.fixture(params=["numpy", *INSTRUCTION_SETS])
def native(request, monkeypatch):
    """Runs a test on NumPy and on each instruction set, as far as this CPU has them."""
    if request.param == "numpy":
        return False
    if not kernels.available():
        pytest.skip("the native backend was not built")
    monkeypatch.setenv("TL1_SIMD", request.param)
    return True


@pytest.fixture
def instruction_sets(monkeypatch):
    """Each turn of a loop over this selects the next one."""
    if not kernels.available():
        pytest.skip("the native backend was not built")
    return (monkeypatch.setenv("TL1_SIMD", name) for name in INSTRUCTION_SETS)


# The command


@pytest.fixture(scope="session")
def _preloaded():
    """Loads the usual modules once, and not again in each forked worker."""
    for name in ("cli.app", "formats.png", "formats.tiff", "tasks.score", "methods.patch"):
        import_module(f"tl1cli.{name}")
    import_module("imagecodecs").png_decode  # noqa: B018 (its codecs load on first use)


@pytest.fixture
def tl1(capfdbinary, monkeypatch, _preloaded):
    """Runs the command in this process. Strings are split at spaces, lists are not."""
    from tl1cli.cli import app

    def run(*parts, stdin=b"", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        with pytest.raises(SystemExit) as stop:
            app.run(split(parts))
        out, err = capfdbinary.readouterr()
        assert stop.value.code == status, err.decode()
        return Finished(out, err.decode())

    return run


@pytest.fixture
def start(tmp_path_factory, _preloaded):
    """Like `tl1`, for a run that goes on beside the test. It calls `prepare` first."""
    started = []

    def run(*parts, prepare=lambda: None):
        log = tmp_path_factory.mktemp("log") / "stderr"
        started.append(Forked(split(parts), log, prepare))
        return started[-1]

    yield run
    for process in started:
        if process._process.is_alive():
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


@pytest.fixture
def spawn():
    """Starts processes that do not outlive the test."""
    started = []

    def start(command, **options):
        started.append(subprocess.Popen(command, **{"stderr": subprocess.PIPE, **options}))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        with process:
            pass


@pytest.fixture
def on_terminal(start):
    """Runs the command on a pseudo-terminal, and gives what that shows."""
    import pty
    import termios

    def run(*arguments, **variables):
        ours, theirs = pty.openpty()
        termios.tcsetwinsize(theirs, (24, 100))

        def attach():
            os.environ.clear()
            os.environ.update(TERM="xterm", **variables)
            os.dup2(theirs, 1)  # where libraries ask for the size
            sys.stdout = sys.stderr = os.fdopen(theirs, "w")

        start(arguments, prepare=attach)
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # how Linux ends a terminal's output
            while chunk := os.read(ours, 4096):
                shown += chunk
        os.close(ours)
        return shown.decode()

    return run


@pytest.fixture
def cluster(spawn, tmp_path):
    """The scheduler's address, and its two workers."""
    from distributed import Client

    from tests.helpers.commands import wait_until

    def dask(*arguments):  # in another folder, as on another machine
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        # By default, Dask tries for 30 s to reach a worker that a test has killed.
        variables = os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "5s"}
        return spawn(command, cwd=tmp_path / "node", stderr=subprocess.DEVNULL, env=variables)

    Path("node").mkdir()
    info = Path("node/scheduler.json")
    dask("scheduler", "--port", "0", "--scheduler-file", info.name)
    options = ["--scheduler-file", info.name, "--no-nanny", "--nthreads", "1"]
    workers = [dask("worker", *options, "--local-directory", ".") for _ in range(2)]
    wait_until(lambda: info.exists() and info.read_text().rstrip().endswith("}"))
    address = json.loads(info.read_text())["address"]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
    return address, workers
