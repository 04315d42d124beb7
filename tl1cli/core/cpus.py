"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def usable_cpus() -> int:
    """The cores in the affinity mask (SLURM, taskset), capped by a container's CPU quota."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min(cores, cpu_quota(Path("/")) or cores)


@cache
def cpu_quota(root: Path) -> int | None:
    """The tightest quota of our cgroup and those above it, in version 2 or 1."""
    quotas = []
    for group in _cgroups(root):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # not this version, or a quota of "max"
                text = " ".join((group / name).read_text() for name in names)
                quota, period = map(int, text.split())
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return min(quotas, default=None)


def _cgroups(root: Path) -> Iterator[Path]:
    """A container may see its own group at the top, under whatever name the list gives it."""
    mount = root / "sys/fs/cgroup"
    yield from (mount, mount / "cpu")
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                path = PurePosixPath(name.lstrip("/"))
                yield from (mount / controllers / group for group in (path, *path.parents))
