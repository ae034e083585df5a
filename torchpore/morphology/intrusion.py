"""Mercury intrusion, as the invasion of the pore space by ever smaller balls."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import check_axis, check_choice, check_count
from torchpore.core.arrays import to_numpy
from torchpore.core.batch import batched
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium, MediumLike, as_medium, sample_voxels
from torchpore.core.record import Record
from torchpore.core.sample import full_width, sample_box
from torchpore.core.units import Length, format_length, parse_length
from torchpore.morphology.access import accessible_balls
from torchpore.morphology.balls import cover, inscribed_balls, pore_for_balls, relative_steps, to_radii
from torchpore.morphology.capillary import MERCURY_ANGLE, MERCURY_TENSION, washburn

Faces = str | Sequence[tuple[int, str]]
Radii = int | Sequence[Length] | np.ndarray | torch.Tensor | None
_ROUNDING = 1 - 1e-6  # a ball that fits exactly is let in


class Intrusion(Record):
    """A drainage curve at ``k`` radii, from the largest down.

    Attributes
    ----------
    radius : (k,) tensor
        The invading ball's radius R, in ``unit``.
    invaded_fraction : (k,) tensor
        ε(R): the invaded volume over the sample's.
    depth : (k,) tensor
        H(R): the invaded volume over the exposed area. It is a property of the rock only above the critical radius.
    critical_radius : float
        The largest ball that crosses the sample along ``axis``; 0 if none does.
    entry_radius : float32 tensor shaped like the medium
        The radius at which each voxel fills, or 0. ``entry_radius >= R`` is the mercury at R.
    steps : tuple of floats
        The voxel's sides, in ``unit``.
    """

    radius: torch.Tensor
    invaded_fraction: torch.Tensor
    depth: torch.Tensor
    critical_radius: float
    entry_radius: torch.Tensor
    porosity: float
    axis: int
    tension: float
    contact_angle: float
    steps: tuple[float, ...]
    unit: str

    @property
    def percolates(self) -> bool:
        """Whether any path crosses the sample along ``axis``."""
        return self.critical_radius > 0

    @property
    def saturation(self) -> torch.Tensor:
        """(k,) the invaded part of the pore volume."""
        return self.invaded_fraction / self.porosity

    @property
    def pressure(self) -> torch.Tensor:
        """(k,) the capillary pressure 2γ|cos θ|/R, in Pa."""
        return self._washburn() / self.radius

    @property
    def critical_pressure(self) -> float:
        """The breakthrough pressure in Pa; infinite for a sealed sample."""
        return self._washburn() / self.critical_radius if self.percolates else math.inf

    def to_plug(self, length: Length, *, diameter: Length | None = None) -> "Intrusion":
        """The curve of a cube of side ``length``, or of a cylinder, with mercury all round it.

        Above the critical radius mercury fills only a skin of depth H(R), which counts for less in a larger sample.
        """
        if self.unit != "m":
            raise InputError("a plug's size means nothing in voxel units: give the medium a spacing")
        side = parse_length(length, name="length")
        area_by_volume = 2 / side + 4 / (side if diameter is None else parse_length(diameter, name="diameter"))
        skin = (self.depth * area_by_volume).clamp(max=self.porosity)
        fraction = torch.where(self.radius * _ROUNDING > self.critical_radius, skin, self.invaded_fraction)
        return dataclasses.replace(self, invaded_fraction=fraction.flip(0).cummin(0).values.flip(0))

    def _washburn(self) -> float:
        if self.unit != "m":
            raise InputError("a pressure needs the voxel's size and the medium has none: give spacing=")
        return washburn(self.tension, self.contact_angle)

    def _summary(self) -> dict[str, str]:
        lines = {"axis": str(self.axis), "critical_radius": format_length(self.critical_radius, self.unit)}
        if not self.percolates:
            lines = {"axis": str(self.axis), "percolates": "False"}
        elif self.unit == "m":
            lines["critical_pressure"] = f"{self.critical_pressure / 1e3:.4g} kPa"
        return lines | {"final_saturation": f"{float(self.saturation[-1]):.4g}"}


@batched
def intrusion(
    medium: MediumLike,
    axis: int = 0,
    *,
    faces: Faces = "low",
    radii: Radii = None,
    tension: float = MERCURY_TENSION,
    contact_angle: float = MERCURY_ANGLE,
) -> Intrusion:
    """Simulate mercury intrusion: at each radius, the volume swept by the balls that can come in from the faces.

    All radii are solved at once, so time and memory do not depend on how many are asked for.

    Parameters
    ----------
    medium : Medium or array, 2-D or 3-D
        A periodic medium wraps along the axes that have no exposed face, other than ``axis``.
    axis : int
        The critical radius is that of the largest ball that crosses along this axis.
    faces : {"low", "high", "both", "all"}, or pairs such as ``[(0, "low"), (2, "high")]``
        Where mercury stands: at one or both ends of ``axis``, or all round the sample, a masked plug's mantle included.
        A round plug has ends only along its own axis.
    radii : int or sequence of lengths, optional
        The radii to report, or how many, evenly spaced in their logarithm. By default, all at which something fills.
    tension, contact_angle : float
        In N/m and degrees. They turn radii into pressures and change nothing else.

    Returns
    -------
    Intrusion
        The curve, the critical radius, and the radius at which each voxel fills.

    References
    ----------
    Yao, Thovert, Adler and others, "Characterization, reconstruction and transport properties of Vosges sandstones",
    section 7.

    Examples
    --------
    >>> import torchpore as tp
    >>> pore = np.zeros((12, 9, 9), bool)
    >>> pore[:, 3:6, 3:6] = pore[6:, 1:8, 1:8] = True
    >>> tp.intrusion(tp.Medium(pore, spacing="1um"))
    Intrusion(axis=0, critical_radius=2 µm, critical_pressure=367.7 kPa, final_saturation=1)
    """
    medium = as_medium(medium)
    axis = check_axis(axis, medium.ndim)
    washburn(tension, contact_angle)
    exposed, wanted = _exposed(faces, axis, medium.ndim), _wanted(radii, medium)
    for normal in set() if faces == "all" else {axis, *(normal for normal, _ in exposed)}:
        sample_box(medium, normal)
    pore = pore_for_balls(medium, "intrusion")
    inlets = [_face(medium, *face, through_mask=faces == "all") for face in exposed]
    area = sum(len(cells) / medium.steps[normal] for cells, (normal, _) in zip(inlets, exposed, strict=True))
    wraps = [medium.periodic and a != axis and all(a != normal for normal, _ in exposed) for a in range(medium.ndim)]
    squared = inscribed_balls(medium, pore)
    start = exposed[0][1] if len(exposed) == 1 and exposed[0][0] == axis else "low"
    across = [medium.periodic and a != axis for a in range(medium.ndim)]
    field = accessible_balls(squared, _face(medium, axis, start), across)
    narrowest = field.reshape(-1)[_face(medium, axis, "high" if start == "low" else "low")].max()
    if exposed != [(axis, start)]:
        del field
        field = accessible_balls(squared, np.concatenate(inlets), wraps)
    del squared
    cover(field, relative_steps(medium), wraps)
    found, count = to_radii(field, pore, medium)
    radius = _reported(wanted, found, min(medium.steps))
    filled = np.append(np.cumsum(count[::-1])[::-1], 0)[np.searchsorted(found, radius * _ROUNDING)]
    sample = sample_voxels(medium)
    arrays = {"radius": radius, "invaded_fraction": filled / sample, "depth": filled / area, "entry_radius": field}
    return Intrusion(
        **{name: torch.from_numpy(array).to(medium.device) for name, array in arrays.items()},
        critical_radius=math.sqrt(narrowest) * min(medium.steps),
        porosity=int(np.count_nonzero(pore)) / sample,
        axis=axis,
        tension=float(tension),
        contact_angle=float(contact_angle),
        steps=medium.steps,
        unit=medium.unit,
    )


def _exposed(faces: Faces, axis: int, ndim: int) -> list[tuple[int, str]]:
    if isinstance(faces, str):
        check_choice(faces, ("low", "high", "both", "all"), name="faces")
        ends = (faces,) if faces in ("low", "high") else ("low", "high")
        return [(normal, end) for normal in (range(ndim) if faces == "all" else [axis]) for end in ends]
    if not (isinstance(faces, Sequence) and faces and all(np.shape(face) == (2,) for face in faces)):
        raise InputError(f"faces must be a name or pairs such as [(0, 'low'), (2, 'high')], not {faces!r}")
    pairs: Any = faces
    return sorted({(check_axis(a, ndim), check_choice(end, ("low", "high"), name="face")) for a, end in pairs})


def _face(medium: Medium, axis: int, end: str, *, through_mask: bool = False) -> np.ndarray:
    """Flat indices of the sample's layer at one end, or of all its voxels that are seen from that face."""
    size, valid = medium.shape[axis], medium.valid.cpu().numpy() if medium.masked else None
    layer = np.zeros(medium.shape[:axis] + medium.shape[axis + 1 :], np.int64)
    if valid is not None:
        layer = (valid if end == "low" else np.flip(valid, axis)).argmax(axis)
        if not through_mask:
            ends = full_width(medium, axis)
            layer[...] = ends.start if end == "low" else size - ends.stop
    index = list(np.indices(layer.shape))
    index.insert(axis, layer if end == "low" else size - 1 - layer)
    flat = np.ravel_multi_index(index, medium.shape)
    return flat.ravel() if valid is None else flat[valid[tuple(index)]]


def _wanted(radii: Radii, medium: Medium) -> int | np.ndarray | None:
    if radii is None:
        return None
    if isinstance(radii, int | np.integer) and radii >= 2:
        return check_count(radii, "radii", most=10**6)
    radii = to_numpy(radii) if isinstance(radii, torch.Tensor) else radii
    if np.ndim(radii) != 1 or len(radii) == 0:  # type: ignore[arg-type]
        raise InputError(f"radii must be a count of 2 or more, or a list of lengths, not {radii!r}")
    listed = list(radii)  # type: ignore[arg-type]
    if medium.spacing is None and any(isinstance(radius, str) for radius in listed):
        raise InputError("radii with a unit need a medium with a spacing: give one, or give radii in voxels")
    lengths = np.unique([parse_length(radius, name="a radius") for radius in listed])
    if medium.spacing and lengths[0] > math.hypot(*np.multiply(medium.shape, medium.steps)):
        raise InputError("every radius is larger than the sample: they are in metres here, or text such as '5um'")
    return lengths


def _reported(wanted: int | np.ndarray | None, found: np.ndarray, voxel: float) -> np.ndarray:
    """The radii of the curve, descending."""
    if wanted is None:
        wanted = np.unique(np.append(found, voxel))
    elif not isinstance(wanted, np.ndarray):
        wanted = np.geomspace(voxel, found.max(initial=2 * voxel), wanted)
    return wanted[::-1].copy()
