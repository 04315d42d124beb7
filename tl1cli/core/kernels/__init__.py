"""The compiled kernels, which make up the native backend, and the choice whether to use them.

Each NAME.c builds the optional extension module _NAME, whose types are in _NAME.pyi. Each kernel
has a twin in NumPy, which is used where the modules were not built. Three headers are shared:

    binding.h   reads NumPy arrays, and defines a module
    dispatch.h  compiles a kernel for several instruction sets, and picks one at run time
    vector.h    arithmetic on vectors of floats
"""

from functools import cache
from importlib import import_module

from tl1cli.errors import UsageError
from tl1cli.settings import Settings

_MODULES = ("_admm", "_blobs", "_blur", "_cells", "_halving", "_patch", "_quantisation", "_stencil")
_INSTRUCTIONS_BY_FLOATS_PER_VECTOR = {16: "AVX-512", 8: "AVX2", 4: "baseline"}


@cache
def available() -> bool:
    """Whether the native backend was built, that is, whether all of its modules load."""
    try:
        for module in _MODULES:
            import_module(f"{__name__}.{module}")
    except ImportError:
        return False
    return True


def are_used(settings: Settings) -> bool:
    """Whether to use the kernels: they are built, wanted, and cover these settings.

    It raises UsageError if the settings insist on them, and they were not built.
    """
    if settings.backend == "native" and not available():
        raise UsageError(
            "the native backend was not built; reinstall with a C compiler, or use --backend auto"
        )
    return settings.backend != "numpy" and not settings.beyond_native and available()


def backend_name(native: bool) -> str:
    """A backend's name, as --backend and the CSV spell it."""
    return "native" if native else "numpy"


def describe_backend() -> str:
    """The default backend and its instruction set, as `tl1 --version` names them."""
    if not available():
        return "numpy"
    from tl1cli.core.kernels import _admm

    instructions = _INSTRUCTIONS_BY_FLOATS_PER_VECTOR[_admm.lanes()]
    return f"native, {instructions}"
