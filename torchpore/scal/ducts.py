"""Straight ducts with corners: the curvatures at which they fill, and the films that their corners hold.

A curvature is a capillary pressure over the tension. Angles are in radians, through the water. Each duct has three
kinds of corner, the sharpest first, and ``corners`` says how many of each: a square has 2, 1, 1 and a circle none.
A *reach* is how far a meniscus meets the wall from the apex of its corner.

The equations are those of Mason and Morrow (1991), Øren, Bakke and Arntzen (1998) and Valvatne and Blunt (2004).
"""

from typing import NamedTuple

import numpy as np
from numpy import cos, pi, sin
from numpy.typing import ArrayLike

from torchpore.networks.shapes import CIRCLE, SQUARE, TRIANGLE, classed, duct

_SIDES = ([0, 0, 1], [1, 2, 2])
_ITERATIONS = 12
_TINY = 1e-300


class Ducts(NamedTuple):
    """The inscribed ``radius`` and the ``shape`` factor are (n,); ``half`` angles and ``corners`` are (n, 3)."""

    radius: np.ndarray
    shape: np.ndarray
    half: np.ndarray
    corners: np.ndarray

    @classmethod
    def of(cls, radius: np.ndarray, shape: np.ndarray, chance: np.ndarray) -> "Ducts":
        """A shape factor leaves a triangle one degree of freedom, which ``chance``, from 0 to 1, takes up."""
        shape = classed(shape)
        triangle = (shape < SQUARE)[:, None]
        own = np.minimum(shape, TRIANGLE)
        third = np.arccos(-own / TRIANGLE) / 3
        least, most = (np.arctan(2 / 3**0.5 * cos(third + turn)) for turn in (4 * pi / 3, 0))
        middle = least + chance * (most - least)
        ratio = (np.tan(middle) + 4 * own) / (np.tan(middle) - 4 * own)
        sharpest = (np.arcsin(np.minimum(ratio * sin(middle), 1)) - middle) / 2
        half = np.where(triangle, np.column_stack([sharpest, middle, pi / 2 - sharpest - middle]), pi / 4)
        count = np.where(triangle, 1, [2, 1, 1]) * (shape < CIRCLE)[:, None]
        return cls(radius, np.where(triangle[:, 0], own, shape), half, count)

    def take(self, index: np.ndarray) -> "Ducts":
        """Some of them."""
        return Ducts(*(each[index] for each in self))

    def whole(self) -> tuple[np.ndarray, np.ndarray]:
        """The area, and the conductance for one fluid."""
        return duct(self.radius, self.shape)

    def spread(self, angle: np.ndarray) -> np.ndarray:
        """(n, 3) the reach times the curvature of a meniscus at this angle; negative where the corner holds none."""
        return cos(angle[:, None] + self.half) / sin(self.half) * (self.corners > 0)

    def entry(self, angle: np.ndarray) -> np.ndarray:
        """The curvature at which a fluid displaces another from the centre, given the angle through that other."""
        turn = pi / 2 - angle[:, None] - self.half
        films = (self.corners * (turn > 0) * (cos(angle)[:, None] * self.spread(angle) - turn)).sum(1)
        return (cos(angle) + np.sqrt(np.maximum(cos(angle) ** 2 - 4 * self.shape * films, 0))) / self.radius

    def reach(self, curvature: np.ndarray, advancing: np.ndarray, pinned: np.ndarray) -> np.ndarray:
        """(n, 3) a meniscus hinges where drainage ``pinned`` it, and moves once its angle is the advancing one."""
        moving = self.spread(advancing) / np.where(curvature > 0, curvature, np.inf)[:, None]
        return np.where(pinned > 0, np.maximum(pinned, moving), 0)

    def piston(self, advancing: np.ndarray, pinned: np.ndarray) -> np.ndarray:
        """The curvature at which water advances along the centre, from the balance of work and surface energy."""
        curvature = self._balance(advancing, pinned, cos(advancing), 2 * cos(advancing) / self.radius, -np.inf)
        return np.where(advancing > pi / 2 + self.half[:, 0], -self.entry(pi - advancing), curvature)

    def passage(self, advancing: np.ndarray, pinned: np.ndarray, piston: np.ndarray) -> np.ndarray:
        """The curvature at which water passes on into the next duct, which in pnflow is below that of its piston.

        Its balance takes the walls under the films at an angle of zero. It has no root below half the piston's.
        """
        return np.where(piston > 0, self._balance(advancing, pinned, 1, piston, piston / 2), piston)

    def snap_off(self, advancing: np.ndarray, pinned: np.ndarray) -> np.ndarray:
        """The curvature at which the water in the corners fills the centre; −∞ where they hold none."""
        spread = np.where(pinned > 0, self.spread(advancing), 0)
        first, second = _SIDES
        side = self.radius[:, None] * (1 / np.tan(self.half[:, first]) + 1 / np.tan(self.half[:, second]))
        meeting = (  # two menisci meet on a side, both moving or one of them still pinned
            (spread[:, first] + spread[:, second]) / side,
            spread[:, first] / (side - pinned[:, second]),
            spread[:, second] / (side - pinned[:, first]),
        )
        spontaneous = np.max(meeting, axis=(0, 2), initial=-np.inf)
        return np.where(spread[:, 0] > 0, spontaneous, self._unpinning(advancing, pinned)[:, 0])

    def collapse(self, advancing: np.ndarray, pinned: np.ndarray) -> np.ndarray:
        """(n, 3) the curvature at which a corner's oil layer breaks, as its two faces touch; +∞ where none forms."""
        bulge = -cos(advancing)[:, None] / sin(self.half) - 2
        touching = bulge * cos(self.half) + np.sqrt(np.maximum(1 - (bulge * sin(self.half)) ** 2, 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            curvature = np.maximum(-touching / pinned, self._unpinning(advancing, pinned))
        return np.where((advancing[:, None] > pi / 2 + self.half) & (self.corners > 0), curvature, np.inf)

    def films(self, reach: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The area and the conductance of what the corners hold, out to these reaches."""
        area, arc = corner(self.half, reach, curvature[:, None])
        conductance = self._constant(area, 2 * reach + arc) * area**3 / ((2 * reach + arc) ** 2 + _TINY)
        return (self.corners * area).sum(1), (self.corners * conductance).sum(1)

    def layers(self, advancing: np.ndarray, pinned: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The area and the conductance of the oil between the water in the corners and that in the centre."""
        stable = curvature[:, None] > self.collapse(advancing, pinned)
        outer, inner = stable * self.spread(pi - advancing) / -curvature[:, None], stable * pinned
        whole, outer_arc = corner(self.half, outer, -curvature[:, None])
        water, inner_arc = corner(self.half, inner, curvature[:, None])
        area, perimeter = np.maximum(whole - water, 0), 2 * (outer - inner) + outer_arc + inner_arc
        conductance = self._constant(whole, 2 * outer + outer_arc) * area**3 / (perimeter**2 + _TINY)
        return (self.corners * area).sum(1), (self.corners * conductance).sum(1)

    def _balance(
        self, advancing: np.ndarray, pinned: np.ndarray, wetted: ArrayLike, start: np.ndarray, least: ArrayLike
    ) -> np.ndarray:
        """The energy freed in a unit of length over the area swept. The films' walls have the cosine ``wetted``."""
        curvature, whole, perimeter = start, self.whole()[0], self.radius / (2 * self.shape)
        for _ in range(_ITERATIONS):
            reach = self.reach(curvature, advancing, pinned)
            area, arc, wall = (
                (self.corners * x).sum(1) for x in (*corner(self.half, reach, curvature[:, None]), 2 * reach)
            )
            freed = perimeter * cos(advancing) - wall * wetted + arc
            curvature, before = np.maximum(freed / (whole - area), least), curvature
            if np.allclose(curvature, before, 1e-6, 0):
                break
        return curvature

    def _unpinning(self, advancing: np.ndarray, pinned: np.ndarray) -> np.ndarray:
        """(n, 3) the curvature at which a pinned meniscus starts to move."""
        tilt = cos(np.minimum(advancing[:, None] + self.half, pi))
        return np.divide(tilt, pinned * sin(self.half), out=np.full(pinned.shape, -np.inf), where=pinned > 0)

    def _constant(self, area: np.ndarray, perimeter: np.ndarray) -> np.ndarray:
        """Valvatne and Blunt's C in a corner's conductance C A² G, from G and that of a flat meniscus."""
        flat = sin(self.half) * cos(self.half) / (4 * (1 + sin(self.half)) ** 2)
        return 0.364 + 0.28 * flat * perimeter**2 / (area + _TINY)


def corner(half: np.ndarray, reach: np.ndarray, curvature: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The area behind a meniscus, and its length. It bulges out of the corner where the curvature is negative."""
    chord = reach * sin(half)  # half of it
    sine = np.clip(chord * curvature, -1, 1)
    sine = np.where(abs(sine) < 1e-5, 1e-5, sine)  # as good as flat
    turn = np.arcsin(sine)
    segment = chord**2 * (turn - sine * np.sqrt(1 - sine**2)) / sine**2
    return np.maximum(chord * reach * cos(half) - segment, 0), 2 * chord * turn / sine
