"""The skeleton of a pore space: centre lines with the same topology."""

import numpy as np
import torch
from scipy import ndimage
from scipy.spatial import KDTree

from torchpore.core.arguments import check_choice
from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.medium import Medium, MediumLike, as_medium, hard_pore
from torchpore.core.record import Record
from torchpore.core.sample import even_axes, in_grid, trimmed
from torchpore.morphology.balls import inscribed_balls, medial_centres, relative_steps
from torchpore.morphology.thinning import thin


class Skeleton(Record):
    """The ``n`` voxels of a skeleton, joined through their faces.

    Attributes
    ----------
    mask : bool tensor shaped like the medium
    points : (n, d) int tensor
        The indices of its voxels.
    radius : (n,) tensor
        The distance from each to the nearest solid voxel, in ``unit``.
    degree : (n,) int tensor
        Neighbours in the skeleton: 1 at an end, 2 along a link, more at a node.
    steps : tuple of floats
        The voxel's sides, in ``unit``.
    """

    mask: torch.Tensor
    points: torch.Tensor
    radius: torch.Tensor
    degree: torch.Tensor
    steps: tuple[float, ...]
    unit: str

    def _summary(self) -> dict[str, str]:
        return {
            "shape": "×".join(map(str, self.mask.shape)),
            "points": str(len(self.points)),
            "ends": str(int((self.degree == 1).sum())),
            "branch_points": str(int((self.degree > 2).sum())),
        }


def skeletonise(medium: MediumLike, *, method: str = "thinning", dead_ends: bool = True) -> Skeleton:
    """The centre lines of a 2-D or 3-D pore space.

    Components, loops and cavities of the face-connected pore space are kept, and so is its Euler number. The skeleton
    reaches every opening in the box's faces, or in a masked sample's ends; that of a periodic medium runs on
    through them.

    Parameters
    ----------
    medium : Medium or array
    method : {"thinning", "medial-axis"}
        Thinning gives curves (and a closed sheet around each floating grain). The medial axis also keeps the centres
        of maximal balls, so it has more branches, and sheets in 3-D; its balls together are the pore space.
    dead_ends : bool
        False gives the backbone: loops, and paths between openings.

    Returns
    -------
    Skeleton
        Its voxels, with the radius and the number of neighbours of each.

    References
    ----------
    Pudney, "Distance-ordered homotopic thinning" (1998).

    Examples
    --------
    >>> import torchpore as tp
    >>> pore = np.zeros((12, 8, 8), bool)
    >>> pore[:, 1:6, 1:6] = True
    >>> tp.skeletonise(pore)
    Skeleton(shape=12×8×8, points=12, ends=2, branch_points=0)
    """
    medium = as_medium(medium)
    if check_choice(method, ("thinning", "medial-axis"), name="method") == "medial-axis" and not dead_ends:
        raise InputError("the medial axis has no backbone of its own: use method='thinning' with dead_ends=False")
    shape, (medium, box) = medium.shape, trimmed(medium, even_axes(medium))
    pore = hard_pore(medium)
    require_thinning_memory(pore)
    steps, squared = relative_steps(medium), inscribed_balls(medium, pore)
    medial = medial_centres(squared, steps, medium.periodic) if method == "medial-axis" else None
    distance = np.sqrt(squared, out=squared)
    kept = np.zeros_like(pore) if medium.periodic else face_openings(pore, distance, steps)
    if medial is not None:
        kept |= medial
    mask = thin(pore, distance, kept, dead_ends=dead_ends and medial is None, periodic=medium.periodic)
    points = np.argwhere(mask)
    radius, degree = distance[mask] * min(medium.steps), _degree(medium, mask, points)
    arrays = in_grid(mask, box, shape), points + [part.start for part in box], radius, degree
    voxels, indices, radii, degrees = (torch.from_numpy(array).to(medium.device) for array in arrays)
    return Skeleton(voxels, indices, radii, degrees, medium.steps, medium.unit)


def require_thinning_memory(pore: np.ndarray) -> None:
    """Refuse a pore space whose skeleton cannot be found in the free memory."""
    require_memory(14 * pore.size + 40 * int(np.count_nonzero(pore)), "the skeleton", "crop or coarsen the volume")


def face_openings(pore: np.ndarray, distance: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """A mask of the centres of the openings in the box's faces: in each, the widest balls that do not overlap."""
    centres = np.zeros_like(pore)
    for axis in range(pore.ndim):
        for end in (0, -1):
            face = (slice(None),) * axis + (end,)
            (openings, count), width = ndimage.label(pore[face]), distance[face]
            widest = np.zeros(count + 1, width.dtype)
            np.maximum.at(widest, openings, width)
            peaks = np.argwhere(pore[face] & (width >= np.minimum(ndimage.maximum_filter(width, 3), widest[openings])))
            peaks = peaks[np.argsort(-width[tuple(peaks.T)], kind="stable")]
            opening, radius = openings[tuple(peaks.T)], width[tuple(peaks.T)]
            places = peaks * np.delete(steps, axis)
            tree, free = KDTree(places), np.ones(len(peaks), bool)
            for peak in range(len(peaks)):
                if free[peak]:
                    centres[face][tuple(peaks[peak])] = True
                    near = np.array(tree.query_ball_point(places[peak], 2 * radius[peak]))
                    overlap = np.linalg.norm(places[near] - places[peak], axis=1) <= radius[near] + radius[peak]
                    free[near[overlap & (opening[near] == opening[peak])]] = False
    return centres


def _degree(medium: Medium, mask: np.ndarray, points: np.ndarray) -> np.ndarray:
    degree = np.zeros(len(points), np.int64)
    for step in np.concatenate([np.eye(mask.ndim, dtype=int), -np.eye(mask.ndim, dtype=int)]):
        beside = points + step
        inside = medium.periodic | ((beside >= 0) & (beside < mask.shape)).all(1)
        degree += inside & mask[tuple((beside % mask.shape).T)]
    return degree
