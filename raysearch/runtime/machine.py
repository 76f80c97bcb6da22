"""How much of this machine a process may use, by its affinity, its control group and its scheduler."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_SCHEDULER_CPUS = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "PBS_NUM_PPN", "NCPUS", "NSLOTS", "LSB_DJOB_NUMPROC")
_MEGABYTE = 2**20
_GROUPS = Path("/sys/fs/cgroup")
_OWN_GROUPS = Path("/proc/self/cgroup")


def usable_cpus() -> int:
    """The least of all limits on CPUs, and at least 1."""
    limits: list[float] = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += filter(None, map(_variable, _SCHEDULER_CPUS))
    for group in _own_groups("cpu"):
        quota = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        limits += [quota[0] / quota[1]] if len(quota) == 2 else []
    return max(math.floor(min(limits)), 1)


def usable_memory() -> int:
    """The least of all limits on memory, in bytes."""
    cpus = _variable("SLURM_CPUS_ON_NODE") or _variable("SLURM_CPUS_PER_TASK") or 1
    granted = (_variable("SLURM_MEM_PER_NODE"), _variable("SLURM_MEM_PER_CPU") * cpus)
    limits = [psutil.virtual_memory().total, *(megabytes * _MEGABYTE for megabytes in granted if megabytes)]
    for group in _own_groups("memory"):
        limits += _numbers(group / "memory.max") + _numbers(group / "memory.limit_in_bytes")
    return int(min(limits))


def _variable(name: str) -> int:
    """0 where it is not a count."""
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _numbers(*files: Path) -> list[int]:
    """What these files hold. Nothing if one is absent or sets no limit, which it writes as max or -1."""
    try:
        words = " ".join(file.read_text() for file in files).split()
    except OSError:
        return []
    return [int(word) for word in words] if all(map(str.isdecimal, words)) else []


def _own_groups(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, whose limits bind it too. Versions 1 and 2 both count."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_GROUPS / controllers / group for group in (own, *own.parents))
