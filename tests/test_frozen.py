"""`@frozen` against the dataclasses that it stands for."""

import pickle
from dataclasses import FrozenInstanceError, asdict, dataclass, field, replace

import pytest

from tl1cli.frozen import frozen


def made_by(decorate):
    @decorate
    class Base:
        first: int
        second: int = 2

    @decorate
    class Derived(Base):
        notes: list = field(default_factory=list, compare=False, repr=False)
        last: int = field(default=4, kw_only=True)

        def __post_init__(self):
            if self.first < 0:
                raise ValueError("negative")

    return Derived


OURS, THEIRS = made_by(frozen), made_by(dataclass(frozen=True))
CALLS = [
    ((1,), {}),
    ((1, 5, [3]), {"last": 7}),
    ((), {"last": 0, "notes": [], "second": 1, "first": 2}),
    ((), {}),
    ((1, 2, [], 4), {}),
    ((1,), {"first": 1}),
    ((1, 2, []), {"first": 1}),
    ((1,), {"other": 1}),
    ((-1,), {}),
]


def outcome(cls, values, named):
    try:
        made = cls(*values, **named)
    except (TypeError, ValueError) as error:
        return type(error)
    return asdict(made), repr(made), hash(made), asdict(replace(made, second=9))


@pytest.mark.parametrize(("values", "named"), CALLS)
def test_it_takes_and_refuses_what_a_dataclass_does(values, named):
    assert outcome(OURS, values, named) == outcome(THEIRS, values, named)


def test_equality_goes_by_the_type_and_the_compared_fields():
    assert OURS(1, notes=[1]) == OURS(1) != OURS(2)
    assert OURS(1) != THEIRS(1)
    assert OURS(1).notes is not OURS(1).notes


@frozen(eq=False)
class Unique:
    value: int


def test_it_cannot_be_changed_but_can_be_pickled():
    one = Unique(1)
    with pytest.raises(FrozenInstanceError):
        one.value = 2
    copy = pickle.loads(pickle.dumps(one))
    assert copy.value == 1
    assert copy != one
