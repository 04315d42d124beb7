import re

import pytest


@pytest.mark.parametrize("command", ["", "denoise", "add-noise", "score", "tune", "compare"])
def test_help_shows_no_python_types(tl1, command):
    assert not re.search(r"<(bool|str|int|float|list|path)", tl1(command, "--help").out, re.I)
