"""A pore space on a grid."""

import dataclasses
import math
from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import as_tensor, check_axis
from torchpore.core.arrays import has_values
from torchpore.core.errors import InputError
from torchpore.core.record import Record
from torchpore.core.segmentation import Segmentation
from torchpore.core.units import Spacing, format_length, parse_spacing


class Medium(Record):
    """A 2-D section or a 3-D volume of open pore and solid, and perhaps of a microporous phase.

    Parameters
    ----------
    pore : array or tensor, 2-D or 3-D
        True or 1 is pore. Floats in [0, 1] make a soft medium; NaN cells lie outside the sample.
        A volume one voxel thick becomes a section whose ``normal`` is that axis.
    spacing : length or sequence of lengths, optional
        The size of a voxel, in metres or as text with a unit. Without it, results are in voxel units.
    valid : bool array, optional
        Where there is sample; by default everywhere. Nothing outside it is pore.
    periodic : bool
        Whether opposite faces continue each other.
    normal : int, optional
        For a section, the axis of the rock that it cuts. Its own two axes are the other two, in order.
    micro : bool array, optional
        The microporous cells: clay, micrite and leached grains, whose pores are finer than a voxel. They count as
        solid unless a function is given their properties. A cell that is also open pore is open pore.
    segmentation : Segmentation, optional
        How the medium was made from a picture; `read` and `segment` set it.

    Examples
    --------
    >>> import torchpore as tp
    >>> tp.Medium([[True, False], [False, False]], spacing="2um")
    Medium(shape=2×2, porosity=0.25, spacing=2 µm)
    """

    pore: torch.Tensor
    spacing: tuple[float, ...] | None
    valid: torch.Tensor
    periodic: bool
    normal: int | None
    micro: torch.Tensor | None
    segmentation: Segmentation | None

    def __init__(
        self,
        pore: Any,
        spacing: Spacing = None,
        valid: Any = None,
        periodic: bool = False,
        normal: int | None = None,
        micro: Any = None,
        segmentation: Segmentation | None = None,
    ) -> None:
        pore = as_tensor(pore)
        if pore.ndim not in (2, 3) or pore.numel() == 0:
            hint = ": for several, use tp.Batch" if pore.ndim == 4 else ""
            raise InputError(
                f"a medium is a 2-D or 3-D array with no empty axis, not one shaped {tuple(pore.shape)}{hint}"
            )
        pore, valid = _phases(pore, valid)
        micro = None if micro is None else _micro(micro, pore, valid)
        if pore.ndim == 3 and 1 in pore.shape:
            thin = list(pore.shape).index(1)
            if np.ndim(spacing) == 1 and len(spacing) == 3:  # type: ignore[arg-type]
                spacing = [length for axis, length in enumerate(spacing) if axis != thin]  # type: ignore[arg-type]
            pore, valid, normal = pore.squeeze(thin), valid.squeeze(thin), thin if normal is None else normal
            micro = None if micro is None else micro.squeeze(thin)
        if normal is not None and pore.ndim == 3:
            raise InputError("normal= is the axis that a 2-D section cuts, and this medium is 3-D: leave it out")
        vars(self).update(
            pore=pore,
            spacing=parse_spacing(spacing, pore.ndim),
            valid=valid,
            periodic=bool(periodic),
            normal=None if normal is None else check_axis(normal, 3),
            micro=micro,
            segmentation=segmentation,
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """Voxels along each axis."""
        return tuple(self.pore.shape)

    @property
    def ndim(self) -> int:
        """2 for a section, 3 for a volume."""
        return self.pore.ndim

    @property
    def device(self) -> torch.device:
        """Where the voxels are stored."""
        return self.pore.device

    @property
    def soft(self) -> bool:
        """Whether ``pore`` holds fractions and not booleans."""
        return self.pore.is_floating_point()

    @property
    def masked(self) -> bool:
        """Whether part of the grid lies outside the sample."""
        return any(self.valid.stride())

    @property
    def unit(self) -> str:
        """The unit of lengths measured on this medium: ``"m"``, or ``"voxel"`` without a spacing."""
        return "voxel" if self.spacing is None else "m"

    @property
    def steps(self) -> tuple[float, ...]:
        """The size of a voxel along each axis, in `unit`."""
        return self.spacing or (1.0,) * self.ndim

    def to(self, device: torch.device | str) -> "Medium":
        """The same medium on another device."""
        return self._with_pore(self.pore.to(device))

    def detach(self) -> "Medium":
        """The same medium with no gradient."""
        return self._with_pore(self.pore.detach())

    def section(self, axis: int, index: int) -> "Medium":
        """The slice of a volume at ``index`` along ``axis``, as a section that knows its normal."""
        if self.ndim != 3:
            raise InputError("only a 3-D medium can be cut into sections")
        axis = check_axis(axis, 3)
        if not -self.shape[axis] <= index < self.shape[axis]:
            raise InputError(f"index {index} lies outside axis {axis}, which has {self.shape[axis]} slices")
        spacing = self.spacing and self.spacing[:axis] + self.spacing[axis + 1 :]
        valid = self.valid.select(axis, index) if self.masked else None
        micro = None if self.micro is None else self.micro.select(axis, index)
        return Medium(self.pore.select(axis, index), spacing, valid, self.periodic, axis, micro, self.segmentation)

    def _with_pore(self, pore: torch.Tensor) -> "Medium":
        valid: Any = self.valid if self.masked else None
        return dataclasses.replace(self, pore=pore, valid=valid)

    def _summary(self) -> dict[str, str]:
        total = self.pore.detach().sum() if self.soft else self.pore.count_nonzero()
        sample = sample_voxels(self)
        lengths = self.steps if len(set(self.steps)) > 1 else self.steps[:1]
        flags = {"soft": self.soft, "masked": self.masked, "periodic": self.periodic}
        return {
            "shape": "×".join(map(str, self.shape)),
            "porosity": f"{float(total) / sample:.4g}",
            **({} if self.micro is None else {"microporous": f"{micro_fraction(self):.4g}"}),
            "spacing": " × ".join(map(format_length, lengths)) if self.spacing else "none (voxel units)",
            **{name: "True" for name, flag in flags.items() if flag},
            **({} if self.normal is None else {"normal": str(self.normal)}),
        }


MediumLike = Medium | torch.Tensor | np.ndarray


def as_medium(medium: MediumLike) -> Medium:
    """The medium itself, or a bare array as a medium in voxel units."""
    return medium if isinstance(medium, Medium) else Medium(medium)


def sample_voxels(medium: Medium) -> int:
    """The voxels that hold sample."""
    return int(medium.valid.count_nonzero()) if medium.masked else medium.pore.numel()


def micro_fraction(medium: Medium) -> float:
    """The part of the sample that is microporous phase."""
    return 0.0 if medium.micro is None else int(medium.micro.count_nonzero()) / sample_voxels(medium)


def hard_pore(medium: Medium) -> np.ndarray:
    """The pore space as a contiguous NumPy mask for discrete geometry; a soft medium is cut at one half."""
    pore = medium.pore.detach() > 0.5 if medium.soft else medium.pore
    return np.ascontiguousarray(pore.cpu().numpy())


def cubic_step(medium: Medium, function: str) -> float:
    """The one voxel size, for a ``function`` that cannot honour unequal sides and so refuses them by name."""
    if not math.isclose(min(medium.steps), max(medium.steps), rel_tol=1e-6):
        sides = " × ".join(map(format_length, medium.steps))
        raise InputError(f"{function} needs voxels with equal sides, not {sides}: use tp.resample first")
    return medium.steps[0]


def _micro(micro: Any, pore: torch.Tensor, valid: torch.Tensor) -> torch.Tensor:
    """Checked ``micro``, within the sample. In a soft medium it says what the rest of a partly open cell is."""
    mask = as_tensor(micro).to(pore.device)
    if mask.shape != pore.shape:
        raise InputError(f"micro has shape {tuple(mask.shape)} but pore has {tuple(pore.shape)}")
    if mask.dtype != torch.bool and has_values(mask) and not ((mask == 0) | (mask == 1)).all():
        raise InputError("micro must be bool, or hold only 0 and 1: say which value is microporous, as in array == 2")
    if pore.is_floating_point():
        return mask.bool() & valid
    mask = mask.bool()
    if mask.is_cpu and mask.is_contiguous() and has_values(mask):  # a mask that needs no trimming is not copied
        parts = zip(*(cells.split(1 + 2**21 // mask[0].numel()) for cells in (mask, pore, valid)), strict=True)
        if not any((part & (open_ | ~inside)).any() for part, open_, inside in parts):
            return mask
    return (mask > pore).logical_and_(valid)


def _phases(pore: torch.Tensor, valid: Any) -> tuple[torch.Tensor, torch.Tensor]:
    """Checked ``pore`` and ``valid``. A full sample's ``valid`` is one broadcast value and takes no memory."""
    mask = None if valid is None else as_tensor(valid).to(pore.device, torch.bool)
    if mask is not None and mask.shape != pore.shape:
        raise InputError(f"valid has shape {tuple(mask.shape)} but pore has {tuple(pore.shape)}")
    if pore.dtype != torch.bool and has_values(pore):
        values = pore.detach() if pore.is_floating_point() or pore.dtype == torch.uint8 else pore.long()
        if values.is_floating_point() and values.sum().isnan():
            mask = ~values.isnan() if mask is None else mask & ~values.isnan()
        low, high = map(float, (values if mask is None else values.masked_fill(~mask, 0)).aminmax())
        # The slack lets finite differences step across 0 and 1.
        if low < -1e-4 or high > 1 + 1e-4:
            raise InputError(
                f"pore must be bool or lie in [0, 1], but its values run from {low:g} to {high:g}: "
                "say which value is pore, as in array == 0 or tp.segment(array, pore='black')"
            )
    if not pore.is_floating_point():
        pore = pore.bool()
    if mask is None or (has_values(mask) and bool(mask.all())):
        return pore, torch.ones((), dtype=torch.bool, device=pore.device).expand(pore.shape)
    if has_values(mask) and not mask.any():
        raise InputError("the medium has no sample: every cell is masked or NaN")
    return pore.masked_fill(~mask, 0), mask
