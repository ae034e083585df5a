"""Refusing a job that cannot fit in memory before it starts."""

from pathlib import Path

import psutil
import torch

from torchpore.core.errors import LimitError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26


def available_memory(device: torch.device | str = "cpu") -> int:
    """Bytes free on a device, within a container's limit if there is one."""
    device = torch.device(device)
    if device.type == "cuda" and torch.cuda.is_available():
        cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + cached
    free = psutil.virtual_memory().available
    for path in map(Path, _CONTAINER_LIMITS):
        try:
            free = min(free, int(path.read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):  # no container, or one whose limit reads "max"
            continue
    return free


def require_memory(size: float, job: str, advice: str, *, device: torch.device | str = "cpu") -> None:
    """Raise `LimitError` unless ``size`` bytes are free. ``job`` names the work and ``advice`` what to change."""
    if size > _ALWAYS_FITS and size > (free := available_memory(device)):
        raise LimitError(f"{job} needs about {size / 1e9:,.1f} GB of memory and {free / 1e9:,.1f} GB is free: {advice}")
