import re
import subprocess
from pathlib import Path

from tests.helpers.commands import COMMAND, MODEL
from tests.helpers.files import save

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


def test_a_log_named_as_dev_stdout_is_appended_to_and_a_closed_stream_is_harmless():
    save("a.png")
    Path("log").write_text("earlier\n")
    script = '"$@" score a.png --reference a.png --csv /dev/stdout >> log 2>&-'
    subprocess.run(["sh", "-c", script, "sh", *COMMAND], check=True)
    assert Path("log").read_text().startswith("earlier\nfile,reference,")
