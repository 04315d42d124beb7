import pytest

from tl1cli.settings import MODEL_PARAMETERS, Settings
from tl1cli.study.space import Space

STARTS = [
    Settings(method="tl1", a=0.4, mu=20),
    Settings(method="tv", mu=12),
    Settings(method="l1-l2", alpha=0.5, mu=7),
    Settings(method="mcp", gamma=0.5, mu=8),
    Settings(method="log-tv", a=0.2, curvature=0.4, mu=25),
    Settings(method="tl1-patch", a=0.2, mu=18),
]


@pytest.mark.parametrize("start", STARTS, ids=lambda start: start.method)
def test_the_search_starts_at_the_given_settings_and_moves_every_parameter(start):
    space = Space(start, 0.1)
    assert space.settings(space.start) == start
    for name in MODEL_PARAMETERS[start.method]:
        low, high = (getattr(space.settings({**space.start, name: end}), name) for end in (0, 1))
        assert low <= getattr(start, name) / 2
        assert high >= getattr(start, name) * 2
