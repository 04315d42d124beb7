"""Optional dependencies."""

from importlib.util import find_spec

from tl1cli.errors import UsageError

_MODULES = {"cluster": ("dask", "distributed"), "tune": ("jinja2", "matplotlib", "optuna")}


def require_extra(extra: str, feature: str) -> None:
    """Stops with the install command unless the extra that `feature` needs is installed."""
    if missing := [name for name in _MODULES[extra] if find_spec(name) is None]:
        raise UsageError(
            f"{feature} needs the extra tl1cli[{extra}] (missing: {', '.join(missing)}); "
            f'in the checkout of tl1, run: pip install ".[{extra}]"'
        )
