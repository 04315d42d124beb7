"""The compiled kernels. Each NAME.c builds the optional extension module _NAME."""

from functools import cache
from importlib import import_module

_MODULES = ("_admm",)


@cache
def available() -> bool:
    """Whether the native backend was built."""
    try:
        for name in _MODULES:
            import_module(f"{__name__}.{name}")
    except ImportError:
        return False
    return True


def describe() -> str:
    """The default backend, as `tl1 --version` names it."""
    if not available():
        return "numpy"
    from tl1cli.core.kernels import _admm

    instructions = {16: "AVX-512", 8: "AVX2", 4: "baseline"}[_admm.lanes()]
    return f"native, {instructions}"
