"""The quick parser against Typer."""

import inspect
from functools import wraps
from importlib import import_module
from itertools import product
from typing import Literal, get_args, get_origin

import pytest
import typer
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from tl1cli.cli.app import _COMMANDS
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


def spellings(name, option):
    return "/".join(option.names).split("/") if option.names else [f"--{name.replace('_', '-')}"]


def trials(kind, option):
    """What may follow an option: values of its kind, at and past its limits, and nonsense."""
    kinds = [kind, *get_args(kind)]
    if bool in kinds:
        return [[]]
    choices = [word for each in kinds if get_origin(each) is Literal for word in get_args(each)]
    limits = [option.details[end] for end in ("min", "max") if end in option.details]
    near = [str(limit + step) for limit in limits for step in (0, -1, 1)]
    return [[word] for word in (*choices, *near, "7", "007", ".5", "1e-3", "-1", "x", "", "-q")]


@pytest.mark.parametrize("name", [name for names in _COMMANDS.values() for name in names])
def test_both_parsers_agree_on_every_option(name, monkeypatch):
    """The shortcut may leave a line to Typer, but never reads one differently."""
    name = name.replace("-", "_")
    command = getattr(import_module(f"tl1cli.cli.{name}"), name)
    parameters = inspect.signature(command).parameters
    declared = {name: get_args(each.annotation) for name, each in parameters.items()}
    declared = {name: pair for name, pair in declared.items() if getattr(pair[1], "panel", None)}
    start = ["in"]
    for name, (kind, option) in declared.items():
        if parameters[name].default is inspect.Parameter.empty:
            start += [spellings(name, option)[0], *trials(kind, option)[0]]

    # Typer takes long to build its parser, so one serves all lines.
    apps, calls = [], []
    monkeypatch.setattr(typer.Typer, "__call__", lambda app, *_, **__: apps.append(app))
    parse_and_run([], [("", wraps(command)(lambda **values: calls.append(values)), None)])
    [(word, parser)] = typer.main.get_command(apps[0]).commands.items()

    read = set()
    for name, (kind, option) in declared.items():
        for flag, value in product(spellings(name, option), trials(kind, option)):
            if quick := read_plainly(command, words := [*start, flag, *value]):
                parser.main(words, word, standalone_mode=False)
                assert repr(sorted(quick.items())) == repr(sorted(calls.pop().items())), words
                read.add(name)
    if word == "preview":  # only Typer reads a command with an option that repeats, as --vary does
        assert not read
    else:  # the studies run for minutes, and have no need of a shortcut
        assert read == set(declared) or word in ("tune", "compare")


@pytest.mark.parametrize("words", [*(f"in {words}" for words in FAULTY), "in -o", "-q", ""])
def test_mistakes_and_help_are_left_to_typer(words):
    assert read_plainly(denoise, words.split()) is None


def test_so_is_a_missing_option():
    assert read_plainly(score, ["in"]) is None
