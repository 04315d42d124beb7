"""The manual's commands run as they are written, and its links lead somewhere."""

import pkgutil
import re
import shlex
import shutil
from importlib import import_module
from pathlib import Path
from string import Template

import nibabel
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from PIL import Image, ImageDraw

import tl1cli

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES_TO_RUN = [
    "README.md",
    "docs/how-to/examples.md",
    "docs/how-to/compare-groups.md",
    "docs/how-to/measure.md",
    "docs/how-to/photographs.md",
    "docs/how-to/scans.md",
    "docs/how-to/choose-settings.md",
    "docs/how-to/sweep-and-tune.md",
    "docs/how-to/scripts-and-ci.md",
]
# A line that starts with one of these is left out. Any other program fails the test, so that a
# misspelt `tl1` cannot go unnoticed.
OTHER_PROGRAMS = {"cp", "cut", "find", "make", "pdftoppm", "pip", "tesseract"}
OPTIONS_THAT_WRITE = {"-o", "--csv", "--report"}
LOADED_BY_WORKERS = ("tl1cli.engine", "tl1cli.methods", "tl1cli.stages", "tl1cli.tasks")

CODE_BLOCK = re.compile(r"^```.*?^```", re.MULTILINE | re.DOTALL)
SHELL_BLOCK_OR_TABLE_COMMAND = re.compile(
    r"^```sh\n(.*?)^```|\| `(tl1 [^`]+)` \|", re.MULTILINE | re.DOTALL
)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
LINE_OF_TESSERACT = re.compile(r"^tesseract .*", re.MULTILINE)
# Inline code that is one word, and ends with a slash or an extension.
FILE_OR_FOLDER = re.compile(r"`([\w./-]+(?:/|\.[a-z]+))`")
LINK_TARGET = re.compile(r"\]\(([^)\s]+)\)")

SIDE = 32  # pixels


# Made-up inputs


def drawing():
    """Grey values from 0 to 1: a dark box and a bright disc."""
    y, x = np.indices((SIDE, SIDE))
    picture = np.full((SIDE, SIDE), 0.45)
    picture[4:14, 4:18] = 0.25
    picture[np.hypot(y - 22, x - 20) < 7] = 0.75
    return picture


def photograph():
    with Image.open(ROOT / "sample_images/coffee.png") as image:
        return np.asarray(image.resize((SIDE, SIDE))) / 255


def printed_page():
    canvas = Image.new("L", (96, 48), 220)
    ImageDraw.Draw(canvas).text((6, 8), "A line of print,\nand one more.", 40)
    return np.asarray(canvas) / 255


def eight_bits(picture):
    return np.uint8(np.rint(255 * picture.clip(0, 1)))


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """A folder with a small file under each name that the pages use for an input."""
    folder = tmp_path_factory.mktemp("inputs")
    rng = np.random.default_rng(0)

    def path(name):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        return folder / name

    def noisy(picture):
        return eight_bits(picture + rng.normal(0, 0.05, picture.shape))

    def repeated(*counts):
        return np.broadcast_to(drawing(), (*counts, SIDE, SIDE))

    greys = [
        *("drawings/a.png", "thermal/a.png", "noisy.png", "noisy/a.png", "cells/a.tif"),
        *("control/a.tif", "treated/a.tif", "later/a.tif"),
        *("experiment/control/a.tif", "experiment/treated/a.tif"),
        *(f"ct/{number}.tif" for number in range(4)),
    ]
    for name in greys:
        Image.fromarray(noisy(drawing())).save(path(name))
    for name in ("clean.png", "clean/a.png", "charts/a.jpg"):
        Image.fromarray(eight_bits(drawing())).save(path(name))
    for name in ("photo.jpg", "photos/a.jpg"):
        Image.fromarray(noisy(photograph())).save(path(name), quality=95)
    for name in ("scans/a.png", "snapshot.jpg", "scan.pdf", "archive/a.pdf"):
        Image.fromarray(noisy(printed_page())).save(path(name))
    Image.fromarray(printed_page() > 0.5).save(path("fax.tif"))
    Image.fromarray(np.eye(SIDE, dtype=bool)).save(path("mask.png"))

    for name, count, axes in (("stack.tif", 4, "ZYX"), ("movie.tif", 6, "TYX")):
        tifffile.imwrite(path(name), noisy(repeated(count)), imagej=True, metadata={"axes": axes})
    for name, counts in (("t1.nii.gz", [4]), ("dwi.nii.gz", [6, 2])):
        nibabel.save(nibabel.Nifti1Image(noisy(repeated(*counts)).T, np.eye(4)), path(name))
    fits.writeto(path("frames/a.fits"), noisy(drawing()))

    shutil.copytree(ROOT / "sample_images", folder / "sample_images")
    return folder


# Reading a page


def prose_of(text):
    return CODE_BLOCK.sub("", text)


def shell_lines(text):
    """The words of each command in the ```sh blocks and the tables, in the page's order.

    The body of a `for` loop is given once, with the loop's first value.
    """
    variables = {}
    for block, cell in SHELL_BLOCK_OR_TABLE_COMMAND.findall(text):
        for line in (block or cell).replace("\\\n", " ").splitlines():
            match shlex.split(line, comments=True):
                case [] | ["done"]:
                    pass
                case ["for", name, "in", first, *_]:
                    variables[name] = first
                case words:
                    yield [Template(word).substitute(variables) for word in words]


def split_off(words, operator):
    """The words before a shell operator, and the word after it, or None if there is none."""
    if operator not in words:
        return words, None
    place = words.index(operator)
    return words[:place], words[place + 1]


def anchors_of(page):
    """The anchors that GitHub makes of the page's headings."""
    headings = re.findall(r"^#+ (.+)", prose_of(page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


# The tests


@pytest.fixture(scope="module")
def _package_loaded():
    """Each command forks workers, which would otherwise all import the same modules again."""
    for module in pkgutil.walk_packages(tl1cli.__path__, "tl1cli."):
        if module.name.startswith(LOADED_BY_WORKERS):
            import_module(module.name)


def run_line(tl1, words):
    """Runs the line up to any pipe, and checks its status and the outputs that it names."""
    words, _ = split_off(words, "|")
    words, output = split_off(words, ">")
    words, source = split_off(words, "<")

    finished = tl1(words[1:], stdin=Path(source).read_bytes() if source else b"", status=0)

    if output:
        assert finished.data, f"{shlex.join(words)} printed nothing"
        Path(output).write_bytes(finished.data)
    for option in OPTIONS_THAT_WRITE.intersection(words):
        _, written = split_off(words, option)
        assert Path(written).exists(), f"{shlex.join(words)} did not write {written}"


@pytest.mark.usefixtures("_package_loaded")
@pytest.mark.parametrize("page", PAGES_TO_RUN)
def test_the_commands_run_and_write_what_the_page_says(page, tl1, inputs):
    shutil.copytree(inputs, Path.cwd(), dirs_exist_ok=True)
    text = (ROOT / page).read_text("utf-8")
    commands = [words for words in shell_lines(text) if words[0] not in OTHER_PROGRAMS]
    assert commands, "the page has no commands"

    for words in commands:
        assert words[0] == "tl1", f"unknown program in: {shlex.join(words)}"
        run_line(tl1, words)

    named = FILE_OR_FOLDER.findall(prose_of(text))
    assert [name for name in named if not any(Path().rglob(name))] == []


def test_every_flag_that_the_pages_name_exists(tl1, monkeypatch):
    """This covers the flags in the prose, and those in lines that are not run."""
    monkeypatch.setenv("COLUMNS", "200")  # so that the help cuts no flag short
    texts = {page: (ROOT / page).read_text("utf-8") for page in PAGES_TO_RUN}
    lines = [words for text in texts.values() for words in shell_lines(text)]
    known = set(FLAG.findall(tl1("--help").out))
    for command in {words[1] for words in lines if words[0] == "tl1"}:
        known.update(FLAG.findall(tl1(command, "--help").out))

    for page, text in texts.items():
        about_tl1 = LINE_OF_TESSERACT.sub("", text)
        assert set(FLAG.findall(about_tl1)) - known == set(), page


@pytest.mark.parametrize("page", MANUAL, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_relative_link_resolves(page):
    broken = []
    for link in LINK_TARGET.findall(prose_of(page.read_text("utf-8"))):
        if "://" in link:
            continue
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert broken == []
