"""An orthographic view of a box: projection, lighting, and the box's frame with its lengths."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from torchpore.core.errors import InputError
from torchpore.core.units import format_length
from torchpore.plots.style import GREY

AZIMUTH, ELEVATION = 34.0, 23.0
PANEL = (5.4, 5.2)
_PIXELS = 820


class Camera:
    """Looks at the box from 0 to ``size``. Axis 0 runs to the right, axis 1 away from the viewer and axis 2 up.

    Screen coordinates are (column, row from the bottom, depth), all in pixels; depth grows away from the viewer.
    """

    def __init__(
        self, size: Sequence[float] | np.ndarray, azimuth: float, elevation: float, *, margin: float = 0.0
    ) -> None:
        if not (math.isfinite(azimuth) and -90 < elevation < 90):
            raise InputError(
                f"azimuth and elevation are degrees, the latter between -90 and 90: {azimuth}, {elevation}"
            )
        turn, tilt = math.radians(azimuth), math.radians(elevation)
        right = np.array([math.cos(turn), math.sin(turn), 0.0])
        self.ahead = np.array([-math.sin(turn) * math.cos(tilt), math.cos(turn) * math.cos(tilt), -math.sin(tilt)])
        self.basis = np.stack([right, np.cross(right, self.ahead), self.ahead])
        self.size, self._margin = np.array(size, dtype=float), margin
        extent = np.abs(self.basis[:2]) @ self.size + 2 * margin
        self.scale = _PIXELS / extent.max()
        self.width, self.height = (int(pixels) + 4 for pixels in extent * self.scale)
        self._centre = np.array([self.width - 1, self.height - 1, 0]) / 2

    def project(self, points: np.ndarray) -> np.ndarray:
        """(n, 3) screen coordinates of (n, 3) points."""
        return (points - self.size / 2) @ self.basis.T * self.scale + self._centre

    def rays(self) -> np.ndarray:
        """(height × width, 3): where each pixel's ray crosses the plane through the centre of the box."""
        across, up = (
            np.outer((np.arange(count) - self._centre[axis]) / self.scale, self.basis[axis])
            for axis, count in enumerate((self.width, self.height))
        )
        return (up[:, None] + (across + self.size / 2)).reshape(-1, 3)

    def crossing(self, rays: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """Where along each ray it enters and leaves a box, and the axes of the faces by which it does."""
        ahead = np.where(np.abs(self.ahead) < 1e-12, 1e-12, self.ahead)
        along = rays.T.copy() / ahead[:, None]  # NumPy is slow over a short last axis
        enters, leaves = (bound[:, None] - along for bound in np.sort([low / ahead, high / ahead], 0))
        enter, leave = enters.max(0), leaves.min(0)
        return enter, leave, _which(enters, enter), _which(leaves, leave)

    def light(self, depth: np.ndarray, normals: np.ndarray, colours: np.ndarray) -> np.ndarray:
        """An RGBA picture from each pixel's depth (infinite where empty) and, for the others, normals and colours."""
        seen = np.isfinite(depth)
        lamp = np.array([-0.35, 0.65, -0.67])
        half = (lamp - [0, 0, 1]) / np.linalg.norm(lamp - [0, 0, 1])
        diffuse = 0.46 + 0.44 * (normals @ lamp).clip(0) + 0.3 * (-normals[:, 2]).clip(0)
        gloss = 0.22 * (normals @ half).clip(0.5) ** 40  # less would be unseen, and its tiny powers slow
        # What lies deeper than its surroundings gets less light (Luft, Colditz and Deussen's unsharp depth mask).
        shade = np.ones(len(normals), np.float32)
        filled, weight = np.where(seen, depth, 0).astype(np.float32), seen.astype(np.float32)
        for width in (9, 41):
            around = [ndimage.uniform_filter(image, width)[seen] for image in (filled, weight)]
            shade *= 1 - 0.33 * np.tanh((filled[seen] - around[0] / around[1]).clip(0) / (1.2 * width))
        picture = np.zeros((*depth.shape, 4), np.float32)
        picture[seen, :3] = ((colours * diffuse[:, None] + gloss[:, None]) * shade[:, None]).clip(0, 1)
        picture[seen, 3] = 1
        return picture

    def show(self, axes: Axes, picture: np.ndarray, unit: str, *, front: bool = True) -> None:
        """Draw a picture inside the box's edges, and label one edge along each axis with its length."""
        axes.imshow(picture, origin="lower", zorder=2, interpolation="antialiased")
        near = (self.ahead < 0).astype(int)
        for axis in range(3):
            others = [other for other in range(3) if other != axis]
            edges = []
            for sides in itertools.product((0, 1), repeat=2):
                ends = np.zeros((2, 3))
                ends[:, others], ends[1, axis] = sides, 1
                line = self.project(ends * self.size)[:, :2]
                facing = int((near[others] == sides).sum())
                if facing < 2 or front:
                    axes.plot(*line.T, color=GREY, linewidth=0.7, zorder=3 if facing and front else 1)
                if facing == 1:
                    edges.append(line)
            line = min(edges, key=lambda edge: edge[:, 0 if axis == 2 else 1].sum())
            self._label(axes, line, f"axis {axis}: {format_length(float(f'{self.size[axis]:.3g}'), unit)}")
        axes.set(xlim=(-45, self.width + 10), ylim=(-30, self.height + 5))
        axes.set_axis_off()

    def _label(self, axes: Axes, line: np.ndarray, text: str) -> None:
        along, middle = line[1] - line[0], line.mean(0)
        outward = np.array([along[1], -along[0]]) / max(float(np.hypot(*along)), 1e-9)
        outward *= np.sign(outward @ (middle - self._centre[:2]))
        middle = middle + 0.8 * self._margin * self.scale * outward
        angle = math.degrees(math.atan2(along[1], along[0]))
        text, angle = (f"{text} →", angle) if -90 < angle <= 90.001 else (f"← {text}", angle + 180)
        label = axes.annotate(text, tuple(middle), tuple(10 * outward), textcoords="offset points", fontsize=9)
        label.set(ha="center", va="center", rotation=angle, rotation_mode="anchor", annotation_clip=False)


def _which(three: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The first of three rows that holds each chosen value."""
    return (three[0] != chosen) * (1 + (three[1] != chosen))
