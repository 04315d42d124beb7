"""The parameter file of version 2."""

import re
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest

import tl1cli
from tests.helpers.experiments import CASES, loaded
from tests.helpers.files import RELEASED, ROOT
from tl1cli import Parameters
from tl1cli.errors import Tl1Error

STORED = RELEASED / "fitted"
pytestmark = pytest.mark.filterwarnings("ignore::tl1cli.ConvergenceWarning")


def denoised(name, params):
    image, options = CASES[name]
    return tl1cli.denoise(image, params=params, channel_axis=options.get("channel_axis"))


def text_of(name):
    image, options = CASES[name]
    tl1cli.fit(image, **options).save("p.toml")
    return Path("p.toml").read_text()


@pytest.mark.parametrize("name", CASES)
def test_a_file_that_is_read_again_gives_identical_pixels_and_the_same_file(name):
    image, options = CASES[name]
    params = tl1cli.fit(image, **options)
    params.save("p.toml")
    again = Parameters.load("p.toml")
    assert again == params
    np.testing.assert_array_equal(denoised(name, again), denoised(name, params))
    again.save("q.toml")
    assert Path("q.toml").read_text() == Path("p.toml").read_text()


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("by place", 'read_by = "network"'),
        ("photons", 'law = "power"'),
        ("rician", 'law = "rician"'),
        ("fill", "value = [0.0]"),
        ("mosaic", "mosaic_period = 2"),
        ("specks", '"specks"'),
        ("repeated", '"repeated pixels"'),
        ("interpolated", '"interpolated pixels"'),
        ("lattice", '"lattice"'),
        ("volume", 'solved_as = "volume"'),
        ("bands", 'solved_as = "series of bands"'),
    ],
)
def test_each_case_holds_what_it_is_there_for(name, words):
    assert words in text_of(name)


@pytest.mark.parametrize("name", ["photons", "by place"])
def test_a_stored_file_still_means_the_same(name):
    stem = name.replace(" ", "-")
    params = Parameters.load(STORED / f"{stem}.toml")
    image, expected = np.load(STORED / f"{stem}.npy")
    result = tl1cli.denoise(np.uint16(image), params=params, dtype="float32")
    assert np.std(result - expected) < 0.1 * np.std(image - expected)


def test_the_manual_names_every_key():
    manual = (ROOT / "docs/reference/parameter-files.md").read_text("utf-8")
    for name in ("cubes", "volume", "series", "photons"):
        document = tomllib.loads(text_of(name))
        [channel] = document["channel"]
        noise = channel["noise"]
        keys = {*document["images"], *channel, *noise, *noise["by_brightness"]}
        assert [key for key in keys if not re.search(rf"[`.]{key}[`\]]", manual)] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_editor_s_encoding_and_comments_change_nothing(encoding):
    text = text_of("photons")
    edited = loaded(f"# réglé\n{text}", encoding=encoding, newline="\r\n")
    assert edited.digest == loaded(text).digest


@pytest.mark.parametrize("name", ["colour photons", "specks", "series"])
def test_a_file_cut_short_or_without_a_line_is_refused(name):
    text = text_of(name)
    lines = text.splitlines(keepends=True)
    start = lines.index("[images]\n")
    damaged = [text[:end] for end in range(0, len(text) - 1, 37)]
    for number, line in enumerate(lines[start:], start):
        if line.strip() and not line.startswith("#") and '"specks"' not in line:
            damaged.append("".join(lines[:number] + lines[number + 1 :]))
    for each in damaged:
        with pytest.raises(ValueError, match=r"q\.toml: "):
            loaded(each)


@pytest.mark.parametrize("name", ["photons", "by place", "volume", "series"])
@pytest.mark.parametrize("value", ["nan", "-1", "0", "1e29", '"x"', "[]"])
def test_a_wrong_value_is_refused_or_does_no_harm(name, value):
    text = text_of(name)
    for found in re.finditer(r"\b\w+ = ([-\d.e]+)", text):
        try:
            params = loaded(text[: found.start(1)] + value + text[found.end(1) :])
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                result = denoised(name, params)
        except Tl1Error:
            continue
        assert np.isfinite(result).all(), found[0]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("strength = 1.0", "mu = 30", "'mu' cannot be set in a fitted file"),
        ("last_blur", "lastblur", r"channel\[0\]\.last_blur is missing"),
        ("[made_by]", "[made_by]\nextra = 1", "unknown key 'made_by.extra'"),
        ("channels = 1", "channels = 2", "a table for each of 2 channel"),
        ('network = "', 'network = "0', "not that of this version"),
        ("version = 2", "version = 3", "needs a newer tl1"),
        ("fills = []", "fills = " + "[" * 5000, "nested too deeply|not valid TOML"),
    ],
)
def test_a_fault_is_named(old, new, cause):
    with pytest.raises(ValueError, match=cause):
        loaded(text_of("by place").replace(old, new, 1))
