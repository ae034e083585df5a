"""The compiled loops behind `Laplacian` and `Multigrid`, for vectors of one lane or four.

Counters are unsigned to spare Numba its check for negative indices, and the loops select where they could branch,
because whether a neighbour exists cannot be predicted. ``edges`` is `Graph.arrays`. The matrix's diagonal is
``diagonal + shift``, and infinite where there is no unknown.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload
from numpy import ndarray, uint64

from torchpore.linalg.lanes import get, if_above, put
from torchpore.linalg.vectors import kernel

Arrays = tuple[Any, ...]


def span(first: ndarray | None, node: Any) -> tuple[Any, Any]:
    """Where a node's edges begin, and how many it has. On a grid the compiler sees the six, and unrolls."""
    return (6 * node, 6) if first is None else (first[node], first[node + 1] - first[node])


@overload(span, jit_options={"_nrt": False})  # type: ignore[typeddict-unknown-key]
def _span(first, node):  # type: ignore[no-untyped-def]
    if isinstance(first, types.NoneType):
        return lambda first, node: (uint64(6) * uint64(node), uint64(6))
    return lambda first, node: (uint64(get(first, node)), uint64(get(first, node + uint64(1)) - get(first, node)))


@kernel
def divide(start: int, stop: int, diagonal: ndarray, shift: float, b: ndarray, x: ndarray) -> None:
    for i in range(uint64(start), uint64(stop)):
        put(x, i, get(b, i) / (get(diagonal, i) + shift))


@kernel
def relax(start: int, stop: int, edges: Arrays, diagonal: ndarray, shift: float, b: ndarray, x: ndarray) -> None:
    """``x = (b + W x) / diagonal``, on nodes of which no two are neighbours."""
    first, columns, weights, stride = edges
    for i in range(uint64(start), uint64(stop)):
        (at, count), total = span(first, i), get(b, i)
        for k in range(count):
            total += weights[stride * at + k] * get(x, columns[at + k])
        put(x, i, total / (get(diagonal, i) + shift))


@kernel
def jacobi(
    start: int, stop: int, edges: Arrays, diagonal: ndarray, keep: float, b: ndarray, x: ndarray, out: ndarray
) -> None:
    """``out = keep·x + (b + W x) / diagonal``."""
    first, columns, weights, stride = edges
    for i in range(uint64(start), uint64(stop)):
        (at, count), total = span(first, i), get(b, i)
        for k in range(count):
            total += weights[stride * at + k] * get(x, columns[at + k])
        put(out, i, keep * get(x, i) + total / get(diagonal, i))


@kernel
def multiply(start: int, stop: int, edges: Arrays, leak: ndarray, x: ndarray, out: ndarray) -> None:
    (first, columns, weights, stride), blank = edges, uint64(len(x) - 1)
    for i in range(uint64(start), uint64(stop)):
        (at, count), own = span(first, i), get(x, i)
        total = get(leak, i) * own
        for k in range(count):
            j = uint64(columns[at + k])
            total += weights[stride * at + k] * (own - get(x, i if j == blank else j))
        put(out, i, total)


@kernel
def row_sums(start: int, stop: int, edges: Arrays, leak: ndarray, out: ndarray) -> None:
    (first, columns, weights, stride), blank = edges, len(leak) - 1
    for i in range(uint64(start), uint64(stop)):
        (at, count), total = span(first, i), get(leak, i)
        for k in range(count):
            total += weights[stride * at + k] * weights.dtype.type(columns[at + k] != blank)
        put(out, i, if_above(total, 0, total, np.inf))


@kernel
def restrict_swept(
    start: int, stop: int, groups: Arrays, edges: Arrays, free: Arrays, x: ndarray, coarse: ndarray
) -> None:
    """Sum some groups' residuals after a sweep from zero, which are what their nodes' later neighbours pull."""
    (parent, bounds, members), (first, columns, weights, stride), (last, diagonal, limit) = groups, edges, free
    blank, begin, end = uint64(len(x) - 1), 0, last
    if stop - start < len(coarse):  # a thread's share reaches only as far as its members
        begin, end = last, 0
        for at in range(uint64(bounds[start]), uint64(bounds[stop])):
            begin, end = min(begin, members[at]), max(end, (members[at] + 1) * (members[at] < last))
    zero = get(x, blank)
    for group in range(uint64(start), uint64(stop)):
        put(coarse, group, zero)
    for i in range(uint64(begin), uint64(end)):
        if start <= parent[i] < stop:
            (at, count), total = span(first, i), zero
            for k in range(count):
                j = uint64(columns[at + k])
                total += weights[stride * at + k] * get(x, j if j > i else blank)
            put(coarse, parent[i], get(coarse, parent[i]) + if_above(limit, get(diagonal, i), total, zero))


@kernel
def residual(start: int, stop: int, edges: Arrays, keep: float, b: ndarray, x: ndarray, out: ndarray) -> None:
    """``out = keep·b + W x``, which is the residual after a damped Jacobi step from zero."""
    first, columns, weights, stride = edges
    for i in range(uint64(start), uint64(stop)):
        (at, count), total = span(first, i), keep * get(b, i)
        for k in range(count):
            total += weights[stride * at + k] * get(x, columns[at + k])
        put(out, i, total)


@kernel
def restrict(start: int, stop: int, groups: Arrays, fine: ndarray, coarse: ndarray) -> None:
    """Sum the nodes' values by group."""
    (_, bounds, members), one = groups, uint64(1)
    for group in range(uint64(start), uint64(stop)):
        total = get(fine, members[bounds[group]])
        for at in range(bounds[group] + one, uint64(bounds[group + one])):
            total += get(fine, members[at])
        put(coarse, group, total)


@kernel
def prolong(
    start: int, stop: int, parent: ndarray, diagonal: ndarray, limit: float, boost: float, coarse: ndarray, x: ndarray
) -> None:
    for i in range(uint64(start), uint64(stop)):
        own = get(x, i)
        put(x, i, if_above(limit, get(diagonal, i), own + boost * get(coarse, parent[i]), own))
