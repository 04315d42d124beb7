import re

import pytest

from tl1cli.formats.common.names import EXTRAS, FORMATS, READ_ONLY, format_of_suffix


@pytest.mark.parametrize("command", ["", "denoise", "add-noise", "score", "tune", "compare"])
def test_help_shows_no_python_types(tl1, command):
    assert not re.search(r"<(bool|str|int|float|list|path)", tl1(command, "--help").out, re.I)


def test_the_help_for_format_names_every_format_that_can_be_written(tl1, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")  # so that each option has one line
    [line] = [line for line in tl1("denoise --help").out.splitlines() if "Convert to" in line]
    named = {format_of_suffix(f".{word}") or word for word in re.findall(r"\w+", line)}
    assert {*FORMATS, *EXTRAS} - READ_ONLY.keys() <= named
