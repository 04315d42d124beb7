"""Commands where the optional dependencies are missing."""

import subprocess
import sys

import pytest

from tests.helpers.files import save


def run_without_the_extra(*words):
    block = "import sys; sys.modules.update(dict.fromkeys(['optuna', 'matplotlib', 'jinja2']))"
    code = f"{block}; from tl1cli.cli import main; main()"
    return subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)


@pytest.mark.parametrize("command", ["tune", "compare"])
def test_a_missing_extra_gives_the_install_command(command):
    save("a.png")
    finished = run_without_the_extra(command, "a.png", "--sigma", "0.1", "-o", "out")
    assert finished.returncode == 2
    assert 'pip install ".[tune]"' in finished.stderr
    assert "Traceback" not in finished.stderr


@pytest.mark.parametrize("words", ["--help", "compare --help", "denoise a.png"])
def test_nothing_else_imports_the_extra(words):
    save("a.png")
    assert run_without_the_extra(*words.split()).returncode == 0
