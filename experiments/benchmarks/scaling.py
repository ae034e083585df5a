"""Time and memory per voxel at the usual volume and at ten times it, for every entry of every topic's ``SCALING``.

An entry maps an edge length to a prepared call. The usual edge is 128; a topic may set ``SCALING_EDGES``, a dict from
entry to edge, and ``SCALING_DIMENSIONS`` for entries whose work is not a cube of that edge.
"""

import importlib
from collections.abc import Callable

from experiments.benchmarks.harness import memory_growth, timed

HEADER = ["Task", "Edges", "ns a voxel", "At 10×", "Ratio", "Bytes a voxel", "At 10×", "Ratio"]
USUAL_EDGE = 128
_WARM_UP_EDGE = 48
_MEMORY_NOISE = 2**21


def table(topic: str) -> list[list[object]]:
    """The rows of one topic. Run it in a process of its own."""
    module = importlib.import_module(f"experiments.benchmarks.{topic}")
    rows = []
    for name, prepare in getattr(module, "SCALING", {}).items():
        edge = getattr(module, "SCALING_EDGES", {}).get(name, USUAL_EDGE)
        dimensions = getattr(module, "SCALING_DIMENSIONS", {}).get(name, 3)
        edges = edge, large_edge(edge, dimensions)
        prepare(min(edge, _WARM_UP_EDGE))()
        (time, memory), (large_time, large_memory) = (_per_voxel(prepare(n), n**dimensions) for n in edges)
        ratios = large_time / time, large_memory / max(memory, _MEMORY_NOISE / edge**dimensions)
        figures = [f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in (time, large_time, memory, large_memory)]
        sizes = ", ".join(f"{n}{' ²³'[dimensions - 1]}".strip() for n in edges)
        rows.append([name, sizes, *figures[:2], f"{ratios[0]:.2f}", *figures[2:], f"{ratios[1]:.2f}"])
    return rows


def large_edge(edge: int, dimensions: int) -> int:
    """The first multiple of 8 that gives at least ten times the volume."""
    return 8 * -int(-edge * 10 ** (1 / dimensions) // 8)


def _per_voxel(call: Callable[[], object], voxels: int) -> tuple[float, float]:
    """Nanoseconds and bytes a voxel, from the same calls."""
    seconds: list[float] = []
    growth = memory_growth(lambda: seconds.append(timed(call, warm_up=False, budget=1.0)[0]))
    return seconds[0] * 1e9 / voxels, growth / voxels
