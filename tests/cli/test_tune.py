from pathlib import Path

import pytest

from tests.helpers.files import save, tree
from tests.helpers.pictures import sketch

GREY = sketch()


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ("-o p.toml", "either --sigma"),
        ("--sigma 0.1 --noisy noisy -o p.toml", "either --sigma"),
        ("--sigma 25 -o p.toml", "25/255"),
        ("--sigma 0 -o p.toml", "above 0"),
        ("--sigma nan -o p.toml", "above 0"),
        ("--sigma 0.1 --method auto -o p.toml", "must be one of"),
        ("--sigma 0.1 -o clean/a.png", "params.toml"),
        ("--sigma 0.1 -o link.toml", "would overwrite"),
        ("--noisy noisy -o noisy/b", "would overwrite"),
        ("--noisy noisy/b -o p.toml", "one file for 2 images"),
    ],
)
def test_wrong_usage_changes_nothing(tl1, options, hint):
    save("clean/a.png", GREY)
    save("clean/b.png", GREY)
    save("noisy/b", GREY, format="png")
    Path("link.toml").symlink_to("clean/a.png")
    before = tree()
    assert hint in tl1(f"tune clean {options}", status=2).err
    assert tree() == before
