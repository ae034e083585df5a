"""Invasion percolation with films and trapping, for drainage and imbibition alike.

Pores and throats are all *elements* of one graph. The invader fills them in order of cost, which is the curvature in
drainage and minus the curvature in imbibition. It must be joined to an inlet, and the defender to an outlet.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numba import njit

NEVER = 2**62
_PISTON, _SNAP_OFF, _COLLAPSE = range(3)


class Graph(NamedTuple):
    """Element ``e`` meets ``neighbours[first[e]:first[e + 1]]``, and is ``distance[e]`` steps from an outlet."""

    first: np.ndarray
    neighbours: np.ndarray
    inlet: np.ndarray
    distance: np.ndarray

    def owners(self) -> np.ndarray:
        """The element to which each entry of ``neighbours`` belongs."""
        return np.arange(len(self.inlet)).repeat(np.diff(self.first))


class Costs(NamedTuple):
    """The rules of one invasion.

    Attributes
    ----------
    piston : array like ``neighbours``
        At ``first[e] + n``, the cost of filling ``e`` from a neighbour while ``n`` neighbours hold the defender.
    passage : array like ``neighbours``
        The least that a piston pays to pass from an element into that neighbour.
    snap_off : array
        That of filling an element from its own corners; ∞ where they hold no invader.
    remnant : array
        Up to this cost, the defender stays in the corners of an element that a piston has passed.
    held : bool array
        The centres that the invader holds at the start.
    """

    piston: np.ndarray
    passage: np.ndarray
    snap_off: np.ndarray
    remnant: np.ndarray
    held: np.ndarray


class History(NamedTuple):
    """``level[k]`` is the highest cost paid up to step ``k``. The rest are each element's step, or `NEVER`.

    Attributes
    ----------
    filled, emptied : int arrays
        When the invader took the centre, and when the last of the defender left; −1 before the start.
    reached, trapped : int arrays
        When the invader there was joined to an inlet, and when the defender there was cut off from the outlets.
    """

    level: np.ndarray
    filled: np.ndarray
    emptied: np.ndarray
    reached: np.ndarray
    trapped: np.ndarray


def invade(graph: Graph, costs: Costs, limit: float) -> History:
    """Run until every step that is left costs more than ``limit``."""
    return History(*_invade(graph, costs, limit))


@njit(cache=True, nogil=True)
def _invade(graph: Graph, costs: Costs, limit: float) -> tuple[np.ndarray, ...]:
    first, neighbours = graph.first, graph.neighbours
    size = len(first) - 1
    filled, emptied, reached, trapped = np.full((4, size), NEVER)
    stack, trail = np.empty(size, np.int64), np.full((4, size), -1)
    level, queue = np.empty(2 * size), [(np.inf, 0, _PISTON)]
    step, cost, waiting, searches = -1, -np.inf, 0, 0
    for element in range(size):
        if graph.inlet[element] or (costs.held[element] and graph.distance[element]):
            filled[element] = emptied[element] = -1
        if graph.inlet[element]:
            reached[element], stack[waiting] = step, element
            waiting += 1

    while True:
        while waiting:  # elements that have just been reached or filled
            waiting -= 1
            element = stack[waiting]
            if filled[element] == NEVER:
                heapq.heappush(queue, (costs.snap_off[element], element, _SNAP_OFF))
            for link in range(first[element], first[element + 1]):
                other = neighbours[link]
                if not graph.distance[other]:
                    continue
                if filled[element] < NEVER == filled[other]:
                    slot = first[other]
                    for beyond in neighbours[first[other] : first[other + 1]]:
                        slot += filled[beyond] == NEVER
                    heapq.heappush(queue, (max(costs.piston[slot], costs.passage[link]), other, _PISTON))
                if reached[other] == NEVER and (filled[other] < NEVER or costs.snap_off[other] < np.inf):
                    reached[other], stack[waiting] = step, other
                    waiting += 1

        price, element, kind = heapq.heappop(queue)
        if price > limit:
            break
        if trapped[element] < NEVER or (emptied if kind == _COLLAPSE else filled)[element] < NEVER:
            continue
        searches += 1
        if not _escapes(graph, element, emptied, trapped, trail, searches):
            continue
        step, cost = step + 1, max(cost, price)
        level[step] = cost
        if kind == _PISTON and costs.remnant[element] > cost:
            heapq.heappush(queue, (costs.remnant[element], element, _COLLAPSE))
        else:
            emptied[element] = step
        if kind != _COLLAPSE:
            filled[element], reached[element], stack[0], waiting = step, min(reached[element], step), element, 1

    for element in range(size):
        if emptied[element] == NEVER == trapped[element]:
            searches += 1
            _escapes(graph, element, emptied, trapped, trail, searches)
    return level[: step + 1], filled, emptied, reached, trapped


@njit(cache=True, nogil=True)
def _escapes(graph: Graph, start: int, emptied: np.ndarray, trapped: np.ndarray, trail: np.ndarray, mark: int) -> bool:
    """Search the defender's cluster, nearest first, for an outlet or a known way to one that is still open.

    If it has none, it was cut off at the step that emptied the last element beside it, which could still escape.
    """
    seen, found, before, onward = trail[0], trail[1], trail[2], trail[3]
    front, count, cut = [(graph.distance[start], start)], 1, -1
    seen[start], found[0] = mark, start
    while len(front):
        element = last = heapq.heappop(front)[1]
        while onward[last] >= 0 and emptied[last] == NEVER:
            last = onward[last]
        if not graph.distance[last]:
            while element != start:
                onward[before[element]] = element
                element = before[element]
            return True
        last = element
        while onward[last] >= 0:  # that way is shut, and need not be walked again
            ahead, onward[last] = onward[last], -1
            last = ahead if emptied[ahead] == NEVER else last
        for other in graph.neighbours[graph.first[element] : graph.first[element + 1]]:
            if emptied[other] < NEVER:
                cut = max(cut, emptied[other])
            elif seen[other] != mark:
                seen[other], found[count], before[other] = mark, other, element
                count += 1
                heapq.heappush(front, (graph.distance[other], other))
    for element in found[:count]:
        trapped[element] = cut
    return False
