import pytest

from tests.helpers.files import save, tree
from tests.helpers.pictures import sketch


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ("--sigma 0.1 25 -o out", "25/255"),
        ("--sigma 0.1 -0.1 -o out", "above 0"),
        ("--sigma much -o out", "number or a fraction"),
        ("--sigma 0.1 --method bm3d -o out", "must be one of"),
        ("--sigma 0.1 --region 1,2,3 -o out", "four whole numbers"),
        ("--sigma 0.1 --region 1,2,0,4 -o out", "is empty"),
        ("--sigma 0.1 --profile 1,2,-3,4 -o out", "four whole numbers"),
        ("--sigma 0.1 -o a.png", "not a folder"),
    ],
)
def test_wrong_usage_changes_nothing(tl1, options, hint):
    save("a.png", sketch())
    before = tree()
    assert hint in tl1(f"compare a.png {options}", status=2).err
    assert tree() == before
