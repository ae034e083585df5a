"""Refusing a job that cannot fit in memory before it starts."""

import re
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil
import torch

from torchpore.core.errors import LimitError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26


def available_memory(device: torch.device | str = "cpu") -> int:
    """Bytes free on a device, within the limit of every container or cluster job that holds this process."""
    device = torch.device(device)
    if device.type == "cuda" and torch.cuda.is_available():
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    free = psutil.virtual_memory().available
    for path in _limit_files():
        with suppress(OSError, ValueError):  # no such group, or one whose limit reads "max"
            free = min(free, int(path.read_text()) - _used(path.parent))
    return max(free, 0)


def require_memory(size: float, job: str, advice: str, *, device: torch.device | str = "cpu") -> None:
    """Raise `LimitError` unless ``size`` bytes are free. ``job`` names the work and ``advice`` what to change."""
    if size > _ALWAYS_FITS and size > (free := available_memory(device)):
        raise LimitError(f"{job} needs about {size / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is free: {advice}")


def _limit_files() -> set[Path]:
    """The limits of this process's control group and of each one above it, in either version's layout."""
    groups = [PurePosixPath()]
    with suppress(OSError):
        for own in re.findall(r"^\d+:(?:[^:]*\bmemory\b[^:]*)?:/(.*)", Path("/proc/self/cgroup").read_text(), re.M):
            groups += [PurePosixPath(own), *PurePosixPath(own).parents]
    return {root.parent / group / root.name for root in map(Path, _CONTAINER_LIMITS) for group in groups}


def _used(group: Path) -> int:
    """What the group's processes hold, or at least this one. Mapped and cached files give way, and do not count."""
    memory, held = psutil.Process().memory_info(), []
    with suppress(OSError):
        held = re.findall(r"^(?:anon|total_rss) (\d+)", (group / "memory.stat").read_text(), re.M)
    return max([memory.rss - getattr(memory, "shared", 0), *map(int, held)])
