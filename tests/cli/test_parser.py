import os
import re
import subprocess
import sys

import pytest

from tests.helpers.commands import COMMAND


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


def test_help_groups_the_commands_and_begins_with_everyday_options(tl1):
    commands = tl1("--help").out.partition("Options")[2]
    assert re.search("Improve.*denoise.*measure.*score.*Experiment.*tune", commands, re.S)
    first = re.split("Options|Noise ─", tl1("denoise --help").out)[1]
    assert {"--strength", "--method", "--report"} <= set(first.split())
    assert "--mu" not in first
