"""The tests of tl1cli/A/b.py are in tests/A/test_b.py, or in test_b_topic.py beside it."""

import ast

from tests.helpers.files import ROOT

TESTS = ROOT / "tests"
TEST_FILES = sorted(path.relative_to(TESTS) for path in TESTS.rglob("test_*.py"))
BESIDE_THE_PACKAGE = {"benchmarks", "fitting"}
# Each of these holds many modules to one contract.
CROSS_CUTTING = {
    "test_layers.py",
    "test_layout.py",
    "test_manual.py",
    "cli/test_released.py",
    "engine/test_containers.py",
    "formats/test_bilevel.py",
    "formats/test_corpus.py",
    "formats/test_damage.py",
    "formats/test_inventory.py",
    "formats/test_limits.py",
    "formats/test_new_pixels.py",
    "formats/test_whole_pixels.py",
    "formats/science/test_every_format.py",
}


def counterpart(folder):
    """The source folder that a folder within tests/ mirrors."""
    is_beside = folder.parts and folder.parts[0] in BESIDE_THE_PACKAGE
    return ROOT / folder if is_beside else ROOT / "tl1cli" / folder


def is_named_for_a_module(test_file):
    folder = counterpart(test_file.parent)
    modules = [path.stem for path in folder.glob("*.py")]
    packages = [path.parent.name for path in folder.glob("*/__init__.py")]
    return any(f"{test_file.stem}_".startswith(f"test_{name}_") for name in modules + packages)


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_every_folder_of_tests_mirrors_one_of_the_source():
    folders = {path.parent for path in TEST_FILES}
    assert {each for each in folders if not (counterpart(each) / "__init__.py").exists()} == set()


def test_every_test_file_is_named_for_a_module():
    others = {path.as_posix() for path in TEST_FILES if not is_named_for_a_module(path)}
    assert others - CROSS_CUTTING == set()


def test_tests_share_code_only_through_the_helpers():
    imported = {name for path in TESTS.rglob("*.py") for name in imported_modules(path)}
    own = {name for name in imported if name.startswith("tests.")}
    assert {name for name in own if not name.startswith("tests.helpers.")} == set()
