"""What this process may use: the machine's resources, or its control group's if they are less."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path


def _values(root: Path, controller: str, *names: str) -> Iterator[list[float]]:
    """Yield the numbers in these files, for the process's group and each one above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controllers, group in (line.split(":", 2) for line in lines):
        if not controllers or controller in controllers.split(","):
            mount = root / "sys/fs/cgroup" / controllers
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    texts = [(mount / level.relative_to("/") / name).read_text() for name in names]
                    yield [float(word) for word in " ".join(texts).split()]


def available_processors(root: Path = Path("/")) -> int:
    """Return how many processors can be kept busy."""
    count = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    quotas = [
        *_values(root, "cpu", "cpu.max"),
        *_values(root, "cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    ]
    return max(1, min([count, *(int(quota / period) for quota, period in quotas if quota > 0)]))


def available_gigabytes(root: Path = Path("/")) -> float:
    """Return the memory."""
    limits = [
        *_values(root, "memory", "memory.max"),
        *_values(root, "memory", "memory.limit_in_bytes"),
    ]
    physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min([physical, *(limit for (limit,) in limits)]) / 2**30


def system_temporary_folder() -> str | None:
    """Return a writable temporary folder with a short and plain path, whatever TMPDIR says."""
    usual = ("/tmp", "/var/tmp", "/dev/shm")
    return next((folder for folder in usual if os.access(folder, os.W_OK | os.X_OK)), None)
