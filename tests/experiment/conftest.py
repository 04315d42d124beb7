from tests.cli.conftest import _in_empty_folder, start, tl1

__all__ = ["_in_empty_folder", "start", "tl1"]
