"""What Linux's control groups allow this process, in a container or a batch job. Both versions may be in use."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def _groups(controller: str) -> list[Path]:
    """The folders of this process's groups, and of those above them."""
    groups = [(_CGROUPS, ""), (_CGROUPS / controller, "")]
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                groups.append((_CGROUPS / controllers, path))
    folders = []
    for top, path in groups:
        own = Path(path.lstrip("/"))
        folders += [top / group for group in (own, *own.parents)]
    return folders


def _settings(controller: str, *versions: list[str]) -> Iterator[list[int]]:
    """For each group, the numbers in the files that one version has. Where there is no limit, they hold "max" or -1."""
    for folder in _groups(controller):
        for names in versions:
            with contextlib.suppress(OSError, ValueError):
                numbers = [int(word) for name in names for word in (folder / name).read_text().split()]
                if min(numbers) >= 0:
                    yield numbers


def memory_limits() -> list[int]:
    return [limit for (limit,) in _settings("memory", ["memory.max"], ["memory.limit_in_bytes"])]


def core_limits() -> list[int]:
    """Each quota of CPU time, rounded up to whole cores."""
    quotas = _settings("cpu", ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"])
    return [max(1, math.ceil(quota / period)) for quota, period in quotas]
