"""Options and users' text as the words of a command."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path

from tl1cli.settings import flag


def quoted(word: str) -> str:
    """The word as a POSIX shell reads it back. One with control characters needs bash or zsh."""
    if word.isprintable():
        return shlex.quote(word)
    # Control characters and undecodable bytes would not survive a terminal or a CSV.
    plain = {*range(32, 127)} - {*b"'\\!"}
    spelled = (chr(byte) if byte in plain else f"\\{byte:03o}" for byte in os.fsencode(word))
    return f"$'{''.join(spelled)}'"


def as_words(options: Mapping[str, object]) -> list[str]:
    """Options as they are typed. None and False are left out, and a path is made absolute."""
    words = []
    for name, value in options.items():
        if value is True:
            words.append(flag(name))
        elif value is not None and value is not False:
            text = _typed(value)
            words += [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]
    return words


def _typed(value: object) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_typed, value))
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return str(value.absolute() if isinstance(value, Path) else value)
