"""The fields behind a permeability and a formation factor."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter
from scipy import ndimage

from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.core.results import FormationFactor, Permeability
from torchpore.plots.camera import AZIMUTH, ELEVATION, PANEL, Camera
from torchpore.plots.dispatch import draws
from torchpore.plots.raster import balls_along, draw_balls
from torchpore.plots.sections import panel_size, show_slice, slice_indices
from torchpore.plots.style import SOLID, new_figure

Result = Permeability | FormationFactor
Index = tuple[int, int, int] | None

_SPEED = "speed over the mean in the flowing pores"


def _has(field: str, *ndims: int) -> Any:
    return lambda result: result.percolates and getattr(getattr(result, field), "ndim", 0) in ndims


@draws(Permeability, "streamlines", default=True, when=_has("velocity", 4))
def streamlines(
    result: Permeability, *, count: int = 260, azimuth: float = AZIMUTH, elevation: float = ELEVATION
) -> Figure:
    """``count`` streamlines that each carry the same flow, coloured by speed."""
    if count < 1:
        raise InputError(f"count must be at least 1, not {count}")
    velocity = to_numpy(result.velocity)
    steps, unit = _grid(result, 3)
    first, second, speeds = _trace(velocity, steps, result.axis, count)
    camera = Camera(velocity.shape[1:] * steps, azimuth, elevation)
    radii = np.full(len(first), camera.size.max() / 330)
    centres, piece = balls_along(camera, first, second, radii)
    scale = ScalarMappable(LogNorm(0.3, 30), colormaps["turbo"])
    colours = scale.to_rgba((speeds / _mean_speed(velocity)).clip(0.4, 28))[:, :3]
    figure, axes = new_figure(size=(PANEL[0] + 0.8, PANEL[1]))
    camera.show(axes, draw_balls(camera, centres, radii[piece], colours[piece]), unit)
    figure.colorbar(scale, ax=axes, label=_SPEED, shrink=0.6, format=FormatStrFormatter("%g"))
    return figure


@draws(Permeability, "speed", default=True, when=_has("velocity", 3, 4))
def speed(result: Permeability, *, index: Index = None) -> Figure:
    """The speed on three slices through the voxel ``index``, or over a 2-D medium."""
    velocity = to_numpy(result.velocity)
    mean = _mean_speed(velocity)

    def image(cut: tuple[Any, ...]) -> np.ndarray:
        return np.ma.masked_equal(np.linalg.norm(velocity[:, *cut].astype(float), axis=0) / mean, 0)

    return _maps(result, velocity.shape[1:], image, index, _SPEED, "log")


@draws(Permeability, "pressure", when=lambda result: _has("pressure", 2, 3)(result) and result.velocity is not None)
def pressure(result: Permeability, *, index: Index = None) -> Figure:
    """The pressure in the flowing pores, on three slices through the voxel ``index`` or over a 2-D medium."""
    values, velocity = to_numpy(result.pressure), to_numpy(result.velocity)
    flowing = np.asarray(velocity.any(0))
    low, high = values[flowing].min(), values[flowing].max()

    def image(cut: tuple[Any, ...]) -> np.ndarray:
        return np.ma.array((values[cut] - low) / ((high - low) or 1), mask=~flowing[cut])

    return _maps(result, values.shape, image, index, "pressure, from lowest to highest", "linear")


@draws(FormationFactor, "potential", default=True, when=_has("potential", 2, 3))
def potential(result: FormationFactor, *, index: Index = None) -> Figure:
    """The potential in the conducting pores, on three slices through the voxel ``index`` or over a 2-D medium."""
    values = to_numpy(result.potential)

    def image(cut: tuple[Any, ...]) -> np.ndarray:
        return np.ma.masked_equal(np.nan_to_num(values[cut]), 0)

    return _maps(result, values.shape, image, index, "potential", "linear")


def _grid(result: Result, ndim: int) -> tuple[np.ndarray, str]:
    return (np.ones(ndim), "voxel") if result.spacing is None else (np.array(result.spacing), "m")


def _mean_speed(velocity: np.ndarray) -> float:
    # Squares of velocities in m² would underflow in float32.
    speeds = np.linalg.norm(velocity.reshape(len(velocity), -1)[:, velocity.any(0).ravel()].astype(float), axis=0)
    return float(speeds.mean())


def _maps(result: Result, shape: tuple[int, ...], image: Any, index: Index, label: str, scale: str) -> Figure:
    """``image(cut)`` on three slices or over a 2-D medium, on a ``"log"`` scale about 1 or a ``"linear"`` one to 1."""
    steps, unit = _grid(result, len(shape))
    norm, colours = (LogNorm(0.03, 30, clip=True), "inferno") if scale == "log" else (Normalize(0, 1), "viridis")
    style: Any = {"norm": norm, "cmap": colormaps[colours].with_extremes(bad=SOLID), "interpolation_stage": "rgba"}
    if len(shape) == 2:
        figure, row = new_figure(size=panel_size(shape[0] * steps[0], 1.2 * shape[1] * steps[1], 6.0))
        shown = show_slice(row, image(()), shape, list(steps), unit, None, **style)
    else:
        figure, row = new_figure(1, 3, size=(3.7, 3.6))
        for normal, at in enumerate(slice_indices(shape, index)):
            cut = (slice(None),) * normal + (at,)
            shown = show_slice(row[normal], image(cut), shape, list(steps), unit, normal, at, **style)
    figure.colorbar(shown, ax=row, label=label, shrink=0.85, format=FormatStrFormatter("%g"))
    return figure


def _trace(velocity: np.ndarray, steps: np.ndarray, axis: int, count: int) -> tuple[np.ndarray, ...]:
    """The two ends and the speed of each short piece of streamlines traced both ways from the middle plane."""
    shape = np.array(velocity.shape[1:])
    flux = velocity[axis].take(shape[axis] // 2, axis).clip(0).astype(float)
    share = np.cumsum(flux) / flux.sum()
    voxels = np.stack(np.unravel_index(np.searchsorted(share, (np.arange(count) + 0.5) / count), flux.shape), 1)
    starts = voxels + (np.arange(count)[:, None] * [0.7549, 0.5698]) % 1 * 0.8 - 0.4  # spread within each voxel
    points = np.tile(np.insert(starts, axis, shape[axis] // 2, axis=1), (2, 1))
    sense = np.repeat([1.0, -1.0], count)[:, None]

    def heading(at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = np.stack([ndimage.map_coordinates(part, at.T, float, order=1, mode="nearest") for part in velocity], 1)
        cells = parts / steps
        return 0.7 * cells / np.linalg.norm(cells, axis=1, keepdims=True).clip(1e-300), np.linalg.norm(parts, axis=1)

    pieces = []
    earlier = points
    for step in range(1, 3 * int(shape.max()) + 20):
        move, speeds = heading(points + sense * heading(points)[0] / 2)
        ahead = points + sense * move
        pieces.append(((points + 0.5) * steps, (ahead + 0.5) * steps, speeds))
        going = ((ahead > -0.5) & (ahead < shape - 0.5)).all(1) & (speeds > 0)
        if step % 10 == 0:  # a line that has run into a wall goes nowhere
            going, earlier = going & (np.abs(ahead - earlier).max(1) > 1), ahead
        points, sense, earlier = ahead[going], sense[going], earlier[going]
        if not going.any():
            break
    return tuple(np.concatenate(part) for part in zip(*pieces, strict=True))
