"""Random packings of spheres."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import check_choice, check_porosity
from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.record import Record
from torchpore.core.seeds import Seed, numpy_generator
from torchpore.core.units import Length, parse_length
from torchpore.geometry.relaxation import relax

_CONTACT = 2e-3
"""The mean overlap, in diameters, at which spheres count as just touching."""


class Packing(Record):
    """Spheres in a box that reaches from the origin to ``box``.

    Attributes
    ----------
    centres : (n, 3) tensor
    diameters : (n,) tensor
    box : three floats
    periodic : bool
    unit : str
        Of every length: ``"m"``, or ``"voxel"`` for a file that states none.
    """

    centres: torch.Tensor
    diameters: torch.Tensor
    box: tuple[float, ...]
    periodic: bool
    unit: str = "m"

    def __len__(self) -> int:
        return len(self.diameters)

    @property
    def porosity(self) -> float:
        """One less the spheres' volume over the box's; overlaps count twice."""
        return 1 - _solid(self.diameters.cpu().numpy()) / float(np.prod(self.box))


def pack_spheres(
    diameters: Any,
    *,
    count: int | None = None,
    boundary: str = "periodic",
    porosity: float | None = None,
    width: Length | None = None,
    seed: Seed = None,
) -> Packing:
    """Pack frictionless spheres at random by soft-sphere (discrete element) relaxation.

    Parameters
    ----------
    diameters : length, array of lengths, or frozen SciPy distribution
        One size, each sphere's size, or the distribution by number, in metres.
    count : int, optional
        How many spheres; an array of another length is drawn from.
    boundary : {"periodic", "walls"}
        A periodic box is compressed until the spheres touch. Between walls they settle toward 0 on axis 0,
        and the box ends at the top of the bed.
    porosity : float, optional
        Stop compressing a periodic box here. Above the jamming value (0.36 for one size) the spheres float;
        below it they overlap.
    width : length, optional
        The box's side along axes 1 and 2. By default the packing is about a cube.
    seed : int or torch.Generator, optional

    Returns
    -------
    Packing
        The centres, the diameters and the box.

    References
    ----------
    O'Hern, Silbert, Liu and Nagel, "Jamming at zero temperature and zero applied stress: the epitome of disorder".

    Examples
    --------
    >>> import torchpore as tp
    >>> round(tp.pack_spheres("200um", count=400, seed=0).porosity, 1)
    0.4
    """
    walls = check_choice(boundary, ("periodic", "walls"), name="boundary") == "walls"
    if walls and porosity is not None:
        raise InputError("spheres that settle between walls find their own porosity: leave porosity= out")
    rng = numpy_generator(seed)
    sizes = _draw_diameters(diameters, count, rng)
    scale = float(np.cbrt(np.mean(sizes**3)))
    sizes = sizes / scale
    side = None if width is None else parse_length(width, name="width") / scale

    def box_at(fraction: float) -> np.ndarray:
        volume = _solid(sizes) / fraction
        return np.full(3, np.cbrt(volume)) if side is None else np.array([volume / side**2, side, side])

    box = box_at(0.6 if walls else 0.66 if porosity is None else 1 - check_porosity(porosity))
    if (box[1] if walls else box.min() / 2) < sizes.max():
        raise InputError("the box is too narrow for the largest sphere: raise count= or change width=")
    centres, overlap = relax(rng.random((len(sizes), 3)) * box, sizes / 2, box, steps=100 if walls else 300)
    if walls:
        centres, box = _settle(centres, sizes / 2, box)
    elif porosity is None:
        fraction = 0.66
        for _ in range(40):
            if 0.5 < overlap / _CONTACT < 1.5:
                break
            fraction *= 1 - 2 * (overlap - _CONTACT) + (0.03 if overlap < 0.01 * _CONTACT else 0)
            centres, box = centres * box_at(fraction) / box, box_at(fraction)
            centres, overlap = relax(centres, sizes / 2, box, steps=300)
    return Packing(
        torch.from_numpy(centres * scale), torch.from_numpy(sizes * scale), tuple((box * scale).tolist()), not walls
    )


def _solid(diameters: np.ndarray) -> float:
    return float(np.pi / 6 * np.sum(diameters**3))


def _draw_diameters(diameters: Any, count: int | None, rng: np.random.Generator) -> np.ndarray:
    listed = not isinstance(diameters, str) and (isinstance(diameters, Sequence) or np.ndim(diameters) == 1)
    count = len(diameters) if count is None and listed else count
    if count is None or count < 1:
        raise InputError("say how many spheres to pack: count= must be 1 or more")
    require_memory(1500 * count, f"packing {count:,} spheres", "lower count=")
    if hasattr(diameters, "rvs"):
        sizes = np.asarray(diameters.rvs(size=count, random_state=rng), dtype=float)
        if not (sizes > 0).all():
            raise InputError("the distribution gave a diameter that is not positive: truncate it above 0")
        return sizes
    sizes = np.array([parse_length(size, name="diameter") for size in (diameters if listed else [diameters])])
    return sizes if len(sizes) == count else rng.choice(sizes, count)


def _settle(centres: np.ndarray, radii: np.ndarray, box: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Let the bed fall under a gravity that is eased until its own weight barely dents the spheres."""
    for load in (30, 8, 2, 0.7):
        gravity = load * _CONTACT / box[0]
        centres, _ = relax(centres, radii, box, steps=int(400 + 60 * box[0]), walls=True, gravity=gravity)
    # The surface is rough, so its height is the mean top of the last layer.
    layer = max(1, round(0.5 * box[1] * box[2]))
    return centres, np.array([np.sort(centres[:, 0] + radii)[-layer:].mean(), box[1], box[2]])
