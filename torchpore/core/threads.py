"""Sharing a compiled loop among threads."""

import functools
import itertools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import torch

_CELLS_PER_THREAD = 100_000


def in_threads(loop: Callable[..., Any], start: int, stop: int, *arguments: Any, cells: int | None = None) -> list[Any]:
    """Run ``loop(first, last, *arguments)`` on shares of a range, with as many threads as torch is set to use.

    ``cells`` is the size of the whole job, where each item of the range stands for many.
    """
    count = stop - start
    shares = min(torch.get_num_threads(), count, (count if cells is None else cells) // _CELLS_PER_THREAD)
    if shares < 2:
        return [loop(start, stop, *arguments)]
    own, *others = itertools.pairwise(start + count * share // shares for share in range(shares + 1))
    jobs = [_pool(os.getpid()).submit(loop, *bounds, *arguments) for bounds in others]
    return [loop(*own, *arguments), *(job.result() for job in jobs)]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="torchpore")
