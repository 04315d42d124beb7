"""Builds the C kernels. They are optional: without a compiler, tl1 runs on NumPy."""

from pathlib import Path

from setuptools import Extension, setup

KERNELS = Path("tl1cli/core/kernels")


def kernel(source: Path) -> Extension:
    return Extension(
        f"tl1cli.core.kernels._{source.stem}",
        sources=[source.as_posix()],
        depends=[header.as_posix() for header in sorted(KERNELS.glob("*.h"))],
        # No -march and no -ffast-math: vector instructions are picked at run time (dispatch.h).
        extra_compile_args=["-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-Wno-psabi"],
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        optional=True,
    )


setup(
    ext_modules=[kernel(source) for source in sorted(KERNELS.glob("*.c"))],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
