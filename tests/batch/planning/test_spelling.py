import os
from pathlib import Path

import pytest

from tests.helpers.files import save


@pytest.mark.parametrize("names", [("A.png", "a.png"), ("\u00e9.png", "e\u0301.png")])
def test_names_that_the_file_system_takes_for_one_collide(tl1, monkeypatch, names):
    for folder, name in zip("xy", names, strict=True):
        save(f"{folder}/{name}")
    if not Path("X").exists():
        tl1("denoise x y -o out --dry-run")
        real = os.path.lexists  # and now as on macOS
        monkeypatch.setattr(
            os.path,
            "lexists",
            lambda path: real(path) or real(str(path)[:-1] + str(path)[-1].lower()),
        )
    assert "does not tell their names apart" in tl1("denoise x y -o out", status=2).err
