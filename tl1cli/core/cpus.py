"""How many cores this process may use, which under a scheduler or in a container is not all.

Linux limits a container through its control groups (cgroups). Each may have a quota of CPU time
for every period, and the quota over the period is a number of cores.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

# The files of a cgroup that together hold its quota and then its period.
_QUOTA_FILES = (
    ("cpu.max",),  # version 2
    ("cpu.cfs_quota_us", "cpu.cfs_period_us"),  # version 1
)


def usable_cpus() -> int:
    """The cores in the affinity mask (SLURM, taskset), capped by a container's CPU quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1  # None if it is unknown
    quota = cpu_quota(Path("/"))
    return cores if quota is None else min(cores, quota)


@cache
def cpu_quota(root: Path) -> int | None:
    """The tightest quota of this process's cgroups, rounded up to whole cores; None without any.

    `root` is the folder that holds proc/ and sys/.
    """
    quotas = []
    for group in _cgroup_folders(root):
        for names in _QUOTA_FILES:
            # The files of the other version are missing. No limit is written "max", or -1.
            with suppress(OSError, ValueError):
                text = " ".join((group / name).read_text() for name in names)
                quota, period = map(int, text.split())
                if quota > 0:
                    quotas.append(math.ceil(quota / period))
    return min(quotas, default=None)


def _cgroup_folders(root: Path) -> Iterator[Path]:
    """The folders that may limit this process's CPU time: its cgroup's, and all above that."""
    mount = root / "sys/fs/cgroup"
    # A container may see its own group at the top, whatever name /proc gives it.
    yield mount
    yield mount / "cpu"
    with suppress(OSError, ValueError):
        # Each line is "id:controllers:/path". In version 2, the list of controllers is empty.
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                own_group = PurePosixPath(name.lstrip("/"))
                for group in (own_group, *own_group.parents):
                    yield mount / controllers / group
