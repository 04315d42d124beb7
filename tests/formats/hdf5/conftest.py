from tests.cli.conftest import _in_empty_folder, spawn, start, tl1  # noqa: F401
