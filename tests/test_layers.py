"""Imports point one way, down this list, and each class name has one meaning in the package."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

import tl1cli

LAYERS = [
    {"__init__", "__main__"},
    {"cli"},
    {"study"},
    {"report"},
    {"api", "tasks"},
    {"parameters"},
    {"batch"},
    {"formats"},
    {"metrics"},
    {"quality"},
    {"engine"},
    {"methods"},
    {"degradations"},
    {"tuning"},
    {"stages"},
    {"noise"},
    {"pixels"},
    {"core"},
    {"settings", "tables"},
    {"errors", "frozen"},
]
DEPTH = {name: depth for depth, layer in enumerate(LAYERS) for name in layer}
NUMERICS = {"quality", "engine", "methods", "degradations", "tuning", "stages", "noise"}
NEVER = {
    "batch": {"api", "metrics", *NUMERICS},
    "report": {"tasks", "api", *NUMERICS, "core"},
    "formats": {"api", "metrics", *NUMERICS, "core"},
    "cli": NUMERICS,
}
PACKAGE = Path(tl1cli.__file__).parent


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, part, *_ = f"{prefix}{alias.name}.".split(".")
                if top == "tl1cli" and part in DEPTH:
                    yield part


@pytest.mark.parametrize("part", sorted(DEPTH))
def test_imports_point_down(part):
    files = [*PACKAGE.glob(f"{part}.py"), *PACKAGE.glob(f"{part}/**/*.py")]
    used = {other for path in files for other in imported_parts(path)}
    assert files
    assert not {other for other in used if DEPTH[other] < DEPTH[part]}
    assert not used & NEVER.get(part, set())


def test_every_part_has_a_layer():
    assert {
        path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")
    } == set(DEPTH)


def test_no_class_name_is_defined_twice():
    files_by_name = defaultdict(list)
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                files_by_name[node.name].append(path.relative_to(PACKAGE).as_posix())
    assert {name: files for name, files in files_by_name.items() if len(files) > 1} == {}
