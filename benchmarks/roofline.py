"""The ADMM kernel's time per pixel and step, against what this machine could do at best."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import median_seconds, noisy, print_table
from tl1cli.core.admm import STEPS_PER_TEST
from tl1cli.core.native_iterate import NativeIterate
from tl1cli.core.solver import AdmmSolver
from tl1cli.settings import Settings

# Per pixel and step, counted in admm_sweep.h: 9 for the image, and 18 for each of two edges.
OPERATIONS = 45
FLOATS = 6
CACHES = {"L2 cache": 256 << 10, "main memory": 256 << 20}


def machine_limits():
    with tempfile.TemporaryDirectory() as work:
        program, source = Path(work) / "roofline", Path(__file__).with_suffix(".c")
        build = ["cc", "-O3", "-march=native", "-ffp-contract=fast", source, "-o", program]
        subprocess.run(build, check=True)
        printed = subprocess.check_output([program, *map(str, CACHES.values())])
    return [float(line) for line in printed.split()]


def kernel_nanoseconds(side, steps):
    solver = AdmmSolver.of(Settings(a=1, mu=25))
    image = noisy(np.zeros((side, side)), 0.1)
    iterate = NativeIterate(image, solver.model, solver.scheme, start=image)
    (seconds,) = median_seconds(lambda: iterate.advance(steps), repeats=31)
    return 1e9 * seconds / steps / side**2


def main():
    operation, *floats = machine_limits()
    rows = [
        (f"kernel, {side}x{side}, {steps} step(s) a pass", kernel_nanoseconds(side, steps))
        for side, steps in ((512, STEPS_PER_TEST), (1024, STEPS_PER_TEST), (1024, 1))
    ]
    rows.append((f"{OPERATIONS} operations at the multiply-add rate", OPERATIONS * operation))
    rows += [
        (f"{FLOATS} floats read and written in {where}", FLOATS * each)
        for where, each in zip(CACHES, floats, strict=True)
    ]
    print_table(["Per pixel and step", "ns"], [(case, f"{time:.2f}") for case, time in rows])


if __name__ == "__main__":
    main()
