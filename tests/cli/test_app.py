"""What the program loads at its start, and how it ends."""

import os
import re
import subprocess
import sys

import pytest

from tests.helpers.commands import COMMAND
from tests.helpers.files import save
from tests.helpers.pictures import picture


def test_a_png_loads_no_library_that_it_does_not_use():
    save("a.png", picture(shape=(256, 256)))
    traced = [sys.executable, "-X", "importtime", *COMMAND[1:], "denoise", "a.png"]
    log = subprocess.run(traced, capture_output=True, text=True, check=True).stderr
    loaded = set(re.findall(r"\| +(\w+)", log))
    assert "numpy" in loaded
    assert not loaded & {"scipy", "tifffile", "PIL", "rich", "tqdm", "filelock", "typer"}
    assert not loaded & {"nibabel", "pydicom", "mrcfile", "astropy", "zarr", "distributed"}
    assert not re.findall(r" (numpy\.(?:ma|random)|tl1cli\.(?:core\.patch|methods\.volume))\b", log)


@pytest.mark.parametrize(("words", "status"), [("--version", 0), ("denoise missing.png", 2)])
def test_the_quick_ending_keeps_the_status_the_output_and_later_handlers(words, status):
    script = (
        "import atexit; from tl1cli import cli; main = cli.main; "
        "cli.main = lambda: (atexit.register(print, 'handled'), main()); cli.program()"
    )
    command = [sys.executable, "-c", script, *words.split()]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONUNBUFFERED": ""})
    assert done.returncode == status
    assert done.stdout.endswith(b"handled\n")
