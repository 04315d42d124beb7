"""The compiled kernels. Each NAME.c builds the optional extension module _NAME."""

from functools import cache
from importlib import import_module

from tl1cli.errors import UsageError
from tl1cli.settings import Settings

_MODULES = ("_admm", "_blobs", "_blur", "_cells", "_halving", "_patch", "_quantisation", "_stencil")


@cache
def available() -> bool:
    """Whether the native backend was built."""
    try:
        for module in _MODULES:
            import_module(f"{__name__}.{module}")
    except ImportError:
        return False
    return True


def serve(settings: Settings) -> bool:
    """Whether the kernels are built, wanted and cover these settings."""
    if settings.backend == "native" and not available():
        raise UsageError(
            "the native backend was not built; reinstall with a C compiler, or use --backend auto"
        )
    return settings.backend != "numpy" and not settings.beyond_native and available()


def name(native: bool) -> str:
    return "native" if native else "numpy"


def describe() -> str:
    """The default backend, as `tl1 --version` names it."""
    if not available():
        return "numpy"
    from tl1cli.core.kernels import _admm

    instructions = {16: "AVX-512", 8: "AVX2", 4: "baseline"}[_admm.lanes()]
    return f"native, {instructions}"
