import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers.commands import COMMAND, MODEL
from tests.helpers.files import save
from tests.helpers.pictures import picture

HOSTILE = "[red]\x1b]0;title\x07.png"


def test_progress_shows_only_on_a_terminal(on_terminal, tl1):
    save("a.png")
    assert "left" in on_terminal("denoise", "a.png", *MODEL)
    assert on_terminal("denoise", "a.png", "-q", *MODEL) == ""
    assert "\r" not in tl1("denoise a.png", MODEL).err


def test_names_stay_text_in_tables_and_errors(on_terminal):
    save("clean.png")
    Path(HOSTILE).write_bytes(b"")
    shown = on_terminal("score", HOSTILE, "--reference", "clean.png")
    assert "PSNR (dB)" in shown
    assert shown.count("[red]\\x1b]0;title\\x07.png") == 2
    assert "\x1b]" not in shown


def test_no_color_is_respected(on_terminal):
    red = re.compile(r"\x1b\[[\d;]*31m")
    assert red.search(on_terminal("denoise", "missing.png"))
    assert not red.search(on_terminal("denoise", "missing.png", NO_COLOR="1"))


def test_an_image_is_not_dumped_on_the_terminal(on_terminal):
    save("a.png")
    assert "not for the terminal" in on_terminal("denoise", "a.png", "-o", "-")


@pytest.mark.parametrize("command", [[], ["denoise"]])
def test_help_opens_with_examples_and_needs_no_numpy(command):
    traced = [sys.executable, "-X", "importtime", *COMMAND[1:], *command, "--help"]
    done = subprocess.run(traced, capture_output=True, text=True, check=True)
    assert done.stdout.index("Examples") < done.stdout.index("Options")
    assert "typer" in done.stderr
    assert "numpy" not in done.stderr


def test_the_shell_completes_options():
    asked = {"_TL1_COMPLETE": "complete_bash", "COMP_WORDS": "tl1 denoise --sk", "COMP_CWORD": "2"}
    done = subprocess.run(COMMAND, env={**os.environ, **asked}, capture_output=True, text=True)
    assert done.stdout.split() == ["--skip-existing"]


def test_a_log_named_as_dev_stdout_is_appended_to_and_a_closed_stream_is_harmless():
    save("a.png")
    Path("log").write_text("earlier\n")
    script = '"$@" score a.png --reference a.png --csv /dev/stdout >> log 2>&-'
    subprocess.run(["sh", "-c", script, "sh", *COMMAND], check=True)
    assert Path("log").read_text().startswith("earlier\nfile,reference,")


@pytest.mark.parametrize("command", ["", "denoise", "add-noise", "score", "tune", "compare"])
def test_help_shows_no_python_types(tl1, command):
    assert not re.search(r"<(bool|str|int|float|list|path)", tl1(command, "--help").out, re.I)


def test_help_groups_the_commands_and_begins_with_everyday_options(tl1):
    commands = tl1("--help").out.partition("Options")[2]
    assert re.search("Improve.*denoise.*measure.*score.*Experiment.*tune", commands, re.S)
    first = re.split("Options|Noise ─", tl1("denoise --help").out)[1]
    assert {"--strength", "--method", "--report"} <= set(first.split())
    assert "--mu" not in first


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
