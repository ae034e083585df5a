"""3-D views of a volume: block, cut-out and isosurface."""

import math

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from torchpore.core.arguments import check_choice
from torchpore.core.arrays import to_numpy
from torchpore.core.medium import Medium
from torchpore.plots.camera import AZIMUTH, ELEVATION, PANEL, Camera
from torchpore.plots.dispatch import draws
from torchpore.plots.raster import first_hit
from torchpore.plots.sections import is_volume
from torchpore.plots.style import MICRO, PORE, SOLID, new_figure, rgb

_MOST_VOXELS = 400**3
_SURFACE, _CAP = "#3d93dc", "#9fd0f5"


@draws(Medium, "cutout", default=True, when=is_volume)
def cutout(volume: Medium, *, azimuth: float = AZIMUTH, elevation: float = ELEVATION) -> Figure:
    """The block with the solid taken out of its nearest corner, where the pore space stands free."""
    scene = _Scene(volume, azimuth, elevation)
    near = scene.camera.ahead < 0
    size = scene.camera.size
    enter, leave, _, wall = scene.camera.crossing(scene.rays, size * near * 0.45, size * np.where(near, 1, 0.55))
    cut = enter < leave
    scene.surface(scene.pore, scene.enter, np.where(cut, leave, -np.inf), rgb(_SURFACE), rgb(_CAP))
    scene.faces(np.where(cut, leave, scene.enter), np.where(cut, wall, scene.face))
    return scene.figure(front=False)


@draws(Medium, "block", when=is_volume)
def block(volume: Medium, *, azimuth: float = AZIMUTH, elevation: float = ELEVATION) -> Figure:
    """The outside of the sample, with its phases on its faces."""
    scene = _Scene(volume, azimuth, elevation)
    scene.faces(scene.enter, scene.face)
    return scene.figure(front=False)


@draws(Medium, "isosurface", when=is_volume)
def isosurface(
    volume: Medium, *, phase: str = "pore", azimuth: float = AZIMUTH, elevation: float = ELEVATION
) -> Figure:
    """The wall between the phases, with ``phase`` (``"pore"``, ``"micro"`` or ``"solid"``) filled in."""
    scene = _Scene(volume, azimuth, elevation)
    phase = check_choice(phase, ("pore", "solid") if scene.micro is None else ("pore", "micro", "solid"), name="phase")
    if phase == "pore":
        scene.surface(scene.pore, scene.enter, scene.leave, rgb(_SURFACE), rgb(_CAP))
    elif phase == "micro" and scene.micro is not None:
        scene.surface(scene.micro, scene.enter, scene.leave, 0.85 * rgb(MICRO), rgb(MICRO))
    else:
        solid = ~scene.pore if scene.valid is None else ~scene.pore & scene.valid
        scene.surface(solid, scene.enter, scene.leave, 0.85 * rgb(SOLID), rgb(SOLID))
    return scene.figure(front=True)


class _Scene:
    """The rays that meet a volume's box, and what each has hit so far."""

    def __init__(self, volume: Medium, azimuth: float, elevation: float) -> None:
        stride = math.ceil((volume.pore.numel() / _MOST_VOXELS) ** (1 / 3))
        thinned = (slice(None, None, stride),) * 3
        self.pore = to_numpy(volume.pore[thinned] > 0.5 if volume.soft else volume.pore[thinned])
        self.micro = None if volume.micro is None else to_numpy(volume.micro[thinned])
        self.valid = to_numpy(volume.valid[thinned]) if volume.masked else None
        self.unit = volume.unit
        self.camera = Camera(np.multiply(volume.shape, volume.steps), azimuth, elevation)
        self.steps = self.camera.size / self.pore.shape
        rays = self.camera.rays()
        enter, leave, face, _ = self.camera.crossing(rays, np.zeros(3), self.camera.size)
        self.inside = enter < leave
        self.rays, self.enter, self.leave, self.face = (array[self.inside] for array in (rays, enter, leave, face))
        self.depth = np.full(len(self.rays), np.inf)
        self.normals, self.colours = np.zeros_like(self.rays), np.zeros_like(self.rays)

    def surface(self, mask: np.ndarray, start: np.ndarray, stop: np.ndarray, wall: np.ndarray, cap: np.ndarray) -> None:
        """Stop rays at the smoothed wall of a mask, coloured ``cap`` where the box cuts it."""
        hit, flat = self._march(mask, start, stop, self.face)
        sunk = (self.depth[hit] - self.enter[hit]) / self.camera.size.max()
        self.colours[hit] = np.where(flat[:, None], cap, wall * (0.5 + 0.5 * np.exp(-5 * sunk))[:, None])

    def faces(self, start: np.ndarray, face: np.ndarray) -> None:
        """Stop the remaining rays where they first meet the sample, and paint the phase that they find."""
        if self.valid is None:
            hit = np.flatnonzero(np.isinf(self.depth))
            self.depth[hit], self.normals[hit] = start[hit], self._flat(face[hit])
        else:
            hit, _ = self._march(self.valid, start, self.leave, face)
        beneath = self._points(hit) - 0.5 * self.normals[hit]
        self.colours[hit] = rgb(SOLID)
        phases = [(self.pore, PORE)] if self.micro is None else [(self.pore | self.micro, MICRO), (self.pore, PORE)]
        for phase, colour in phases:
            share = ndimage.map_coordinates(phase.view(np.uint8), beneath.T, np.float32, order=1, mode="nearest")
            self.colours[hit[share > 0.5]] = rgb(colour)

    def figure(self, *, front: bool) -> Figure:
        depth = np.full(self.inside.shape, np.inf)
        depth[self.inside] = self.depth * self.camera.scale
        seen = np.isfinite(self.depth)
        normals = self.normals[seen] @ self.camera.basis.T
        picture = self.camera.light(depth.reshape(self.camera.height, -1), normals, self.colours[seen])
        figure, axes = new_figure(size=PANEL)
        self.camera.show(axes, picture, self.unit, front=front)
        return figure

    def _march(self, mask: np.ndarray, start: np.ndarray, stop: np.ndarray, face: np.ndarray) -> tuple[np.ndarray, ...]:
        smooth = ndimage.uniform_filter(mask.view(np.uint8) * np.uint8(255), 3, mode="nearest")
        # Each voxel's centre stays on its own side of the wall, so that smoothing loses no thin pore.
        field = np.where(mask, np.maximum(smooth, 150), np.minimum(smooth, 105))
        stop = np.where(np.isinf(self.depth), stop, -np.inf)
        found = first_hit(field, self.rays / self.steps - 0.5, self.camera.ahead / self.steps, start, stop)
        hit = np.flatnonzero(np.isfinite(found))
        self.depth[hit] = found[hit]
        flat = found[hit] == start[hit]
        self.normals[hit] = self._flat(face[hit])
        points = self._points(hit[~flat])

        def sample(shift: np.ndarray) -> np.ndarray:
            return ndimage.map_coordinates(smooth, (points + shift).T, np.float32, order=1, mode="nearest")

        slope = np.stack([sample(-shift) - sample(shift) for shift in np.eye(3)], 1) / self.steps
        slope -= self.camera.ahead / self.steps.max()  # a flat field faces the viewer
        self.normals[hit[~flat]] = slope / np.linalg.norm(slope, axis=1, keepdims=True)
        return hit, flat

    def _points(self, hit: np.ndarray) -> np.ndarray:
        return (self.rays[hit] + self.depth[hit, None] * self.camera.ahead) / self.steps - 0.5

    def _flat(self, face: np.ndarray) -> np.ndarray:
        return (np.eye(3) * -np.sign(self.camera.ahead))[face]
