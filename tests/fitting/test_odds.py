import pytest

from fitting.odds import ODDS
from fitting.pictures import kinds

MIXES = [
    kinds.GENERAL,
    kinds.SCANS,
    kinds.GRAPHICS,
    kinds.GRAPHIC_LIKE_NOISE,
    kinds.DISGUISED_NOISE,
]


def test_the_mixes_add_up_and_each_of_their_kinds_has_odds():
    assert [sum(mix.values()) for mix in MIXES] == pytest.approx([1] * len(MIXES))
    assert {kind for mix in MIXES for kind in mix} == set(ODDS)
