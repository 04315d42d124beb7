"""`@frozen`, which means `@dataclass(frozen=True)` but is much quicker to import.

`dataclasses` compiles six methods for each class, which would be a sixth of the time of a run on
one small file. Here it only lists the fields, for `replace` and `fields`, and the methods are
shared. The classes of the public API are ordinary dataclasses, with their usual signatures.
"""

from collections.abc import Callable
from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from typing import Any, NoReturn, TypeVar, dataclass_transform, overload

_Class = TypeVar("_Class", bound=type)


@overload
def frozen(cls: _Class, /) -> _Class: ...
@overload
def frozen(*, eq: bool = True, kw_only: bool = False) -> Callable[[_Class], _Class]: ...


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: Any = None, /, *, eq: bool = True, kw_only: bool = False) -> Any:
    """The options are those of `dataclass`."""

    def decorate(cls: Any) -> Any:
        dataclass(cls, init=False, repr=False, eq=False, kw_only=kw_only)
        methods: dict[str, Any] = {"__init__": _initialiser(cls), "__repr__": _described}
        methods |= {"__setattr__": _refuse, "__delattr__": _refuse}
        if eq:
            methods |= {"__eq__": _is_equal, "__hash__": lambda self: hash(_compared(self))}
        for name, method in methods.items():
            if name not in vars(cls):
                setattr(cls, name, method)
        return cls

    return decorate if cls is None else decorate(cls)


def _initialiser(cls: Any) -> Callable[..., Any]:
    own = fields(cls)
    names = {each.name for each in own}
    positional = [each.name for each in own if each.init and not each.kw_only]
    defaults = {each.name: each.default for each in own if each.default is not MISSING}
    factories = {
        each.name: each.default_factory for each in own if each.default_factory is not MISSING
    }
    finish = getattr(cls, "__post_init__", None)

    def initialise(self: Any, /, *values: Any, **named: Any) -> None:
        count = len(values) + len(named)
        if values:
            named.update(zip(positional, values, strict=False))
        state = vars(self)
        state.update(named if count == len(names) else defaults | named)
        for name, make in factories.items():
            if name not in named:
                state[name] = make()
        if len(named) != count or state.keys() != names:
            if unknown := sorted(named.keys() - names):  # such as a user's misspelt setting
                raise TypeError(f"unknown keyword argument {', '.join(map(repr, unknown))}")
            amiss = ", ".join(sorted(names.symmetric_difference(state))) or "too many values"
            raise TypeError(f"wrong arguments for {cls.__name__}: {amiss}")
        if finish:
            finish(self)

    return initialise


def _compared(self: Any) -> tuple[Any, ...]:
    return tuple([getattr(self, each.name) for each in fields(self) if each.compare])


def _is_equal(self: Any, other: Any) -> Any:
    return _compared(self) == _compared(other) if type(other) is type(self) else NotImplemented


def _described(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__qualname__}({', '.join(shown)})"


def _refuse(self: Any, name: str, value: Any = None) -> NoReturn:
    raise FrozenInstanceError(f"cannot change {name!r} of a {type(self).__name__}")
