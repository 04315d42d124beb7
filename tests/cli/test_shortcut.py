"""The quick parser against Typer."""

import inspect
from functools import wraps

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from tl1cli.cli.add_noise import add_noise
from tl1cli.cli.denoise import denoise
from tl1cli.cli.parser import parse_and_run
from tl1cli.cli.score import score
from tl1cli.cli.shortcut import read_plainly

PLAIN = [
    *("a.png", "-", "-q", "--volume", "--no-volume", "--json", "-o -", "-o -q", "--output x/"),
    *("-j 2", "--a .5", "--strength 0", "--method tv", "--csv ./-", "--sigma 25/255"),
]
FAULTY = ["-j 0", "--quality 101", "--method TV", "--a x", "--max-outer 1.5", "--skip", "-h"]


def by_typer(command, words):
    calls = []
    noting = wraps(command)(lambda **values: calls.append(values))
    with pytest.raises(SystemExit):
        parse_and_run([command.__name__.replace("_", "-"), *words], [("", noting, None)])
    return calls[0] if calls else None


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(PLAIN), max_size=8))
@example(PLAIN)
def test_a_plain_command_line_means_what_it_does_to_typer(parts):
    words = ["in", *" ".join(parts).split()]
    assert read_plainly(denoise, words) == by_typer(denoise, words) is not None


@pytest.mark.parametrize("command", [denoise, add_noise, score])
def test_every_option_is_read_as_typer_reads_it(command):
    words = ["in"]
    for name, parameter in inspect.signature(command).parameters.items():
        option = parameter.annotation.__metadata__[0]
        flag = option.names[-1].split("/")[-1] if option.names else f"--{name.replace('_', '-')}"
        for value in ([], ["7"], ["auto"], ["best"], ["periodic"], ["flat8"]):
            extra = ["--reference", "r"] if command is score else []
            if not option.is_argument and read_plainly(command, ["in", *extra, flag, *value]):
                words += [flag, *value]
                break
        else:
            assert option.is_argument
    quick, full = read_plainly(command, words), by_typer(command, words)
    assert {name: repr(value) for name, value in quick.items()} == {
        name: repr(value) for name, value in full.items()
    }


@pytest.mark.parametrize("words", [*(f"in {words}" for words in FAULTY), "in -o", "-q", ""])
def test_mistakes_and_help_are_left_to_typer(words):
    assert read_plainly(denoise, words.split()) is None


def test_so_is_a_missing_option():
    assert read_plainly(score, ["in"]) is None
