"""Soft spheres pushed apart by linear springs: the discrete-element core of every packing.

The dynamics are damped by FIRE (Bitzek, Koskinen, Gähler, Moseler and Gumbsch, "Structural relaxation made simple").
Lengths are in units of about one diameter, and springs and masses are 1.
"""

import numba
import numpy as np
from scipy.spatial import cKDTree

_SKIN = 0.3
"""Pairs are listed out to this gap, so the list holds until some sphere has moved half of it."""


def relax(
    centres: np.ndarray, radii: np.ndarray, box: np.ndarray, *, steps: int, walls: bool = False, gravity: float = 0.0
) -> tuple[np.ndarray, float]:
    """Move spheres toward mechanical equilibrium.

    The box is periodic, or with ``walls`` an open-topped container whose floor is at 0 on axis 0.
    Returns the (n, 3) centres and the mean overlap of touching spheres.
    """
    centres = np.array(centres, dtype=np.float64)
    velocity = np.zeros_like(centres)
    state = np.array([0.1, 0.1, 0.0, 0.0])  # time step, steering, steps since the last stop, mean overlap
    weights = gravity * (2 * radii) ** 3
    while steps > 0:
        if not walls:
            centres = _wrap(centres, box)
        pairs = _near_pairs(centres, radii, None if walls else box)
        steps -= _advance(centres, velocity, radii, pairs, box, walls, weights, state, steps)
    return centres if walls else _wrap(centres, box), float(state[3])


def _wrap(centres: np.ndarray, box: np.ndarray) -> np.ndarray:
    return centres % box % box  # a tiny negative number wraps to the box's own length the first time


def _near_pairs(centres: np.ndarray, radii: np.ndarray, box: np.ndarray | None) -> np.ndarray:
    """Candidate contacts. The few largest spheres search alone, or their reach would pair everything."""
    tree = cKDTree(centres, boxsize=box, balanced_tree=False)
    usual = np.quantile(radii, 0.9)
    pairs = tree.query_pairs(2 * usual + _SKIN, output_type="ndarray")
    large = np.flatnonzero(radii > usual)
    if not len(large):
        return pairs
    found = tree.query_ball_point(centres[large], 2 * radii[large] + _SKIN)
    first, second = np.repeat(large, [len(near) for near in found]), np.concatenate(found)
    once = (radii[first] > radii[second]) | ((radii[first] == radii[second]) & (first < second))
    return np.concatenate([pairs[radii[pairs].max(1) <= usual], np.stack([first, second], 1)[once]])


@numba.njit(cache=True, fastmath=True, error_model="numpy")
def _advance(
    x: np.ndarray,
    v: np.ndarray,
    radii: np.ndarray,
    pairs: np.ndarray,
    box: np.ndarray,
    walls: bool,
    weights: np.ndarray,
    state: np.ndarray,
    steps: int,
) -> int:
    """Take steps until the pair list may be stale; returns how many were taken."""
    start, force, gap = x.copy(), np.empty_like(x), np.empty(3)
    for step in range(steps):
        for i in range(len(x)):
            for k in range(3):
                force[i, k] = 0.0
                if walls:
                    far_wall = max(x[i, k] + radii[i] - box[k], 0.0) if k else weights[i]
                    force[i, k] = max(radii[i] - x[i, k], 0.0) - far_wall
        overlaps, contacts = 0.0, 0
        for pair in range(len(pairs)):
            i, j = pairs[pair, 0], pairs[pair, 1]
            square = 1e-24
            for k in range(3):
                gap[k] = x[i, k] - x[j, k]
                if not walls and abs(gap[k]) > 0.5 * box[k]:
                    gap[k] -= box[k] * np.rint(gap[k] / box[k])
                square += gap[k] * gap[k]
            if square < (radii[i] + radii[j]) ** 2:
                distance = np.sqrt(square)
                overlap = radii[i] + radii[j] - distance
                overlaps, contacts = overlaps + overlap, contacts + 1
                for k in range(3):
                    force[i, k] += overlap / distance * gap[k]
                    force[j, k] -= overlap / distance * gap[k]
        state[3] = overlaps / max(contacts, 1)
        power, speed, pull = 0.0, 0.0, 1e-60
        for i in range(len(x)):
            for k in range(3):
                power, speed, pull = power + force[i, k] * v[i, k], speed + v[i, k] ** 2, pull + force[i, k] ** 2
        keep, steer = 1 - state[1], state[1] * np.sqrt(speed / pull)
        state[2] += 1
        if power < 0:
            keep, steer, state[0], state[1], state[2] = 0.0, 0.0, max(0.5 * state[0], 0.02), 0.1, 0.0
        elif state[2] > 3:
            state[0], state[1] = min(1.15 * state[0], 0.5), 0.99 * state[1]
        furthest = 0.0
        for i in range(len(x)):
            moved = 0.0
            for k in range(3):
                v[i, k] = keep * v[i, k] + (steer + state[0]) * force[i, k]
                x[i, k] += state[0] * v[i, k]
                moved += (x[i, k] - start[i, k]) ** 2
            furthest = max(furthest, moved)
        if furthest > (_SKIN / 2) ** 2:
            return step + 1
    return steps
