"""Timing, peak memory and the rows of the benchmark tables."""

import ctypes
import gc
import multiprocessing
import os
import platform
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil
import torch


@dataclass(frozen=True)
class Row:
    """Our cost beside a peer's, from one run. Less is better for both.

    Attributes
    ----------
    task : str
        What was done, and at what size.
    ours : float
    peer : str, optional
        Its name.
    theirs : float, optional
    unit : str
        Such as ``"s"`` or ``"MB"``.
    note : str
        Such as how well the two results agree.
    """

    task: str
    ours: float
    peer: str | None = None
    theirs: float | None = None
    unit: str = "s"
    note: str = ""

    @property
    def ratio(self) -> float | None:
        """How many times better ours is."""
        return None if self.theirs is None else self.theirs / self.ours


def device() -> torch.device:
    """What ``--device`` chose, for a topic's ``device_rows``."""
    return torch.device(os.environ.get("BENCHMARK_DEVICE", "cpu"))


def timed(
    call: Callable[[], Any], *, warm_up: Callable[[], Any] | bool = True, repeats: int = 3, budget: float = 3.0
) -> tuple[float, Any]:
    """The best wall-clock seconds of up to ``repeats`` calls, and the last result.

    Repeats stop once ``budget`` seconds are spent. ``warm_up`` runs untimed first, to pay for imports and compiling:
    give a small version of a slow call, or False for none. With ``BENCHMARK_CLOCK=cpu`` the clock is CPU time.
    """

    def clock() -> float:
        if device().type == "cuda":  # a call returns before the card has finished
            torch.cuda.synchronize(device())
        return time.process_time() if os.environ.get("BENCHMARK_CLOCK") == "cpu" else time.perf_counter()

    if warm_up:
        (call if warm_up is True else warm_up)()
    times: list[float] = []
    while not times or (len(times) < repeats and sum(times) < budget):
        result = None  # frees the last one before the next is made
        start = clock()
        result = call()
        times.append(clock() - start)
    return min(times), result


def memory_growth(call: Callable[[], Any]) -> int:
    """Bytes by which this process's resident memory peaks above its level before ``call``. Needs Linux."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # or the call would reuse freed pages unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = _status("VmRSS")
    call()
    return _status("VmHWM") - before


def peak_memory(prepare: Callable[..., Callable[[], Any]], *arguments: Any) -> int:
    """`memory_growth` of the call that ``prepare(*arguments)`` returns, in a fresh process.

    ``prepare`` is a module-level function. It builds the input and warms up, and neither is counted.
    """
    return in_child(_prepared_growth, prepare, arguments)


def in_child(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a module-level function, run in a fresh process."""
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def hardware() -> str:
    """This machine, in one line."""
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    processor = names[0].partition(":")[2].strip() if names else platform.processor() or platform.machine()
    threads = torch.get_num_threads()
    card = f"{torch.cuda.get_device_name(device())}; " if device().type == "cuda" else ""
    return (
        f"{card}{processor}, {threads} thread{'s' * (threads > 1)}, {psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"Python {platform.python_version()}, torch {torch.__version__}"
        + ("; CPU time" if os.environ.get("BENCHMARK_CLOCK") == "cpu" else "")
    )


def _prepared_growth(prepare: Callable[..., Callable[[], Any]], arguments: tuple[Any, ...]) -> int:
    return memory_growth(prepare(*arguments))


def _status(name: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(name))
