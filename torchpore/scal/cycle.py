"""Drainage and imbibition: what each step costs, and where the two fluids are after it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from torchpore.scal.elements import Elements
from torchpore.scal.invasion import NEVER, Costs, History, invade

_BEYOND_ENTRY = 2.0
"""By default drainage ends at this multiple of the last entry pressure."""
_COOPERATION = 0.03
"""Valvatne and Blunt's weight on each further oil-filled throat of a pore, times the root of the permeability."""
_PRESSURE_SHARE = 0.3
"""The part of a curve's points that follows the pressure. The rest follow the volume."""


class State(NamedTuple):
    """For each element: the water's share of its area, each fluid's share of its conductance, and if oil is trapped."""

    water: np.ndarray
    water_flow: np.ndarray
    oil_flow: np.ndarray
    trapped: np.ndarray


class Process(NamedTuple):
    """An invasion from one curvature to another. ``state`` takes a step and a curvature."""

    history: History
    start: float
    end: float
    state: Callable[[int, float], State]

    def stations(self, volume: np.ndarray, count: int, scale: float, marks: list[int]) -> list[tuple[int, float]]:
        """Steps and curvatures, evenly spaced along the curve and at the ``marks``. ``scale`` is a typical one."""
        sign, (level, filled, *_) = 1 if self.end > self.start else -1, self.history
        moved = (filled >= 0) & (filled < NEVER)
        gains = np.bincount(filled[moved], volume[moved], len(level))
        # The path is a staircase: the cost rises to that of a step, and the step fills an element.
        costs = np.maximum.accumulate(np.concatenate([[sign * self.start], level.repeat(2), [sign * self.end]]))
        volumes = np.append(0, gains.cumsum()).repeat(2)
        heights = np.arcsinh(costs / scale)
        by_volume, by_height = ((values - values[0]) / (np.ptp(values) or 1) for values in (volumes, heights))
        length = by_volume + _PRESSURE_SHARE * (by_height - by_volume)
        places = np.interp(np.linspace(0, length[-1], count)[1:-1], length, np.arange(len(costs)))
        places = np.where(places % 2 > 1, np.ceil(places), places)
        places = np.unique([0, *places, *(2 * step + 2 for step in marks), len(costs) - 1])
        curvatures = sign * scale * np.sinh(np.interp(places, np.arange(len(costs)), heights))
        return list(zip((places // 2 - 1).astype(int).tolist(), curvatures.tolist(), strict=True))


def drain(elements: Elements, receding: float, limit: float | None) -> tuple[Process, np.ndarray]:
    """Oil enters a network full of water. Also gives the curvature at which each element's water is left."""
    ducts, graph = elements.ducts, elements.graph
    angle = np.full(len(ducts.radius), receding)
    reach, never = np.maximum(ducts.spread(angle), 0), np.full(len(angle), np.inf)
    owner = graph.owners()
    # As in pnflow, a meniscus that emerges into a wider element must first pass a sphere of the inscribed radius.
    emerges = (ducts.radius[graph.neighbours] > ducts.radius[owner]) & ~graph.inlet[owner]
    passage = emerges * 2 * np.cos(receding) / ducts.radius[owner]
    costs = Costs(
        ducts.entry(angle)[owner], passage, never, np.where(reach[:, 0] > 0, never, -never), np.zeros(len(angle), bool)
    )
    history = invade(graph, costs, limit or np.finfo(float).max)
    end = limit or _BEYOND_ENTRY * history.level[-1]
    area, flow = np.divide(ducts.films(reach, np.ones(len(angle))), ducts.whole())  # at a curvature of 1
    frozen = _at_step(history.level, history.trapped, np.inf, np.inf)
    filled = np.where(graph.distance > 0, history.filled, -1)  # an outlet takes either fluid

    def state(step: int, curvature: float) -> State:
        oil, square = filled <= step, np.minimum(frozen, curvature or np.inf) ** 2
        water = np.where(oil, area / square, 1)
        return _open_ends(elements, water, np.where(oil, flow / square**2, 1), 1 - water, np.zeros_like(oil))

    return Process(history, 0.0, end, state), np.minimum(frozen, end)


def imbibe(
    elements: Elements,
    drainage: Process,
    left: np.ndarray,
    receding: float,
    advancing: np.ndarray,
    permeability: float,
    rng: np.random.Generator,
) -> Process:
    """Water returns: by itself while the pressure is positive, and then by force, as far as drainage went."""
    ducts, graph, oily = elements.ducts, elements.graph, drainage.history.filled < NEVER
    pinned = np.maximum(ducts.spread(np.full(len(left), receding)), 0) / left[:, None] * oily[:, None]
    snap_off, collapse = ducts.snap_off(advancing, pinned), ducts.collapse(advancing, pinned).min(1)
    piston = ducts.piston(advancing, pinned)
    passage, owner = np.where(oily, ducts.passage(advancing, pinned, piston), np.inf), graph.owners()
    into_throat = np.where(graph.neighbours < elements.pores, np.inf, passage[graph.neighbours])
    passage = np.where(graph.inlet[owner], np.inf, np.minimum(passage[owner], into_throat))
    piston = _cooperative(elements, advancing, piston, permeability, rng)
    history = invade(graph, Costs(-piston, -passage, -snap_off, -collapse, ~oily), drainage.end)
    level = np.minimum(-history.level, drainage.end)
    frozen = np.maximum(_at_step(level, history.trapped, np.inf, -np.inf), snap_off)
    frozen[history.reached > history.trapped] = np.inf
    whole = np.array(ducts.whole())
    counted = elements.volume > 0
    counted[elements.conduits.elements] = True

    def state(step: int, curvature: float) -> State:
        trapped = history.trapped <= step
        own = np.where(trapped, frozen, np.maximum(curvature, snap_off))
        own = np.where(history.reached <= step, np.minimum(own, left), left)
        water, water_flow, oil_flow = np.ones(len(own)), np.ones(len(own)), np.zeros(len(own))

        at = np.flatnonzero(counted & (history.filled > step))
        some = ducts.take(at)
        films = np.divide(some.films(some.reach(own[at], advancing[at], pinned[at]), own[at]), whole[:, at])
        water[at], water_flow[at] = films = np.minimum(films, 1)
        oil_flow[at] = 1 - films[0]

        at = np.flatnonzero(counted & (history.filled <= step) & (history.emptied > step))
        some = ducts.take(at)
        layers = np.minimum(np.divide(some.layers(advancing[at], pinned[at], own[at]), whole[:, at]), 1)
        films = np.divide(some.films(pinned[at], own[at]), whole[:, at])
        water[at], oil_flow[at] = 1 - layers[0], layers[1]
        water_flow[at] = np.clip(water[at] - films[0] + films[1], 0, 1)
        return _open_ends(elements, water, water_flow, oil_flow * ~trapped, trapped)

    mobile = (history.emptied == NEVER) & (history.trapped == NEVER) & (graph.distance > 0)
    return Process(history, drainage.end, -drainage.end if mobile.any() or not len(level) else level[-1], state)


def _cooperative(
    elements: Elements, advancing: np.ndarray, piston: np.ndarray, permeability: float, rng: np.random.Generator
) -> np.ndarray:
    """The curvatures of `Costs.piston`: the more of a pore's throats hold oil, the lower that at which it fills.

    Each such throat draws a hindrance, and as in pnflowPy all count but the greatest.
    """
    first, owner = elements.graph.first, elements.graph.owners()
    oily = np.arange(len(owner)) - first[owner]
    drawn = (oily > 0) * rng.random(len(owner))
    total, greatest = drawn.cumsum(), np.maximum.accumulate(drawn + owner) - owner
    hindrance = (total - total[first[owner]] - greatest) * _COOPERATION / permeability**0.5
    body = 2 * np.cos(advancing) / elements.ducts.radius
    return np.where((owner < elements.pores) & (advancing[owner] < np.pi / 2), body[owner] - hindrance, piston[owner])


def _at_step(level: np.ndarray, steps: np.ndarray, before: float, never: float) -> np.ndarray:
    return np.concatenate([level, [never, before]])[np.minimum(steps, len(level))]


def _open_ends(elements: Elements, *parts: np.ndarray) -> State:
    """The reservoirs hinder neither fluid."""
    reservoir = elements.graph.inlet | (elements.graph.distance == 0)
    return State._make([*(np.where(reservoir, 1, part) for part in parts[:3]), parts[3]])
