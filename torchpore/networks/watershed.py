"""A network from the watershed regions of a pore space."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch

from torchpore.core.errors import InputError
from torchpore.core.limits import require_memory
from torchpore.core.medium import MediumLike, as_medium, cubic_step, hard_pore, sample_voxels
from torchpore.core.network import Network
from torchpore.core.progress import progress_bar
from torchpore.morphology.distance import distance_transform
from torchpore.morphology.watershed import watershed_regions
from torchpore.networks import conduits
from torchpore.networks.marching import gather_region

_BYTES_PER_VOXEL = 18
_BYTES_PER_REGION_VOXEL = 230
_REGIONS_PER_TASK = 128


def watershed_network(medium: MediumLike, *, smoothing: float = 0.4, peak_radius: int = 4) -> Network:
    """One pore for each watershed region, and one throat for each two that share a face. See `extract_network`."""
    medium = as_medium(medium)
    step = cubic_step(medium, "extract_network")
    if not 0 <= smoothing <= 16:
        raise InputError(f"smoothing must be from 0 to 16 voxels, not {smoothing!r}")
    if not isinstance(peak_radius, int | np.integer) or not 1 <= peak_radius <= 32:
        raise InputError(f"peak_radius must be a whole number of voxels from 1 to 32, not {peak_radius!r}")
    padded = math.prod(side + 2 for side in medium.shape)
    if padded >= 2**31:
        raise InputError("extract_network takes up to 2**31 voxels (about 1,280³): crop or resample the volume")
    require_memory(_BYTES_PER_VOXEL * padded, "extracting this network", "crop or resample the volume")
    pore = hard_pore(medium)
    if pore.all():
        raise InputError("the medium is all pore, so it has no pores and throats: check which phase is pore")

    distance = distance_transform(pore, periodic=medium.periodic)
    regions, peaks = watershed_regions(distance, smoothing=smoothing, peak_radius=peak_radius)
    regions = np.ascontiguousarray(regions)
    volumes = np.bincount(regions[pore], minlength=len(peaks) + 1)[1:]
    owners, halves = _half_conduits(regions, distance, peaks, volumes)
    throats, near, far, faces = _join(owners, halves, len(peaks))

    def parts(column: int) -> np.ndarray:
        return np.column_stack([near[:, column + 1], near[:, column] + far[:, column], far[:, column + 1]])

    ndim, outer = medium.ndim, faces >= 0
    radius, area = (
        np.where(outer, near[:, column], np.minimum(near[:, column], far[:, column]))
        for column in (conduits.RADIUS, conduits.AREA)
    )
    on_face = np.zeros((len(peaks) + outer.sum(), 6), bool)
    on_face[throats[outer, 1], faces[outer]] = True
    centres = near[outer, conduits.CENTRE + 3 - ndim : conduits.CENTRE + 3]
    return Network(
        (np.concatenate([peaks, centres]) + 0.5) * step,
        throats,
        size=[side * step for side in medium.shape],
        inlets=on_face[:, 3 - ndim : 3],
        outlets=on_face[:, 6 - ndim :],
        pore_radius=np.concatenate([distance[tuple(peaks.T)], radius[outer]]) * step,
        throat_radius=radius * step,
        pore_volume=np.concatenate([volumes, np.zeros(len(centres))]) * step**ndim,
        throat_area=area * step ** (ndim - 1),
        lengths=parts(conduits.LENGTH) * step,
        hydraulic_resistance=parts(conduits.HYDRAULIC) / step**ndim,
        electrical_resistance=parts(conduits.ELECTRICAL) / step ** (ndim - 2),
        regions=regions,
        sample_fraction=sample_voxels(medium) / pore.size,
        unit=medium.unit,
    ).to(medium.device)


def _half_conduits(
    regions: np.ndarray, distance: np.ndarray, peaks: np.ndarray, volumes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The region that owns each half conduit, and the rows of `conduits.half_conduits`."""
    threads, missing = torch.get_num_threads(), 3 - regions.ndim
    largest = np.sort(volumes)[-threads:].sum()
    require_memory(_BYTES_PER_REGION_VOXEL * largest, "measuring the largest pore", "crop or resample the volume")
    shape = (1,) * missing + regions.shape
    regions, distance = regions.reshape(shape), np.ascontiguousarray(distance).reshape(shape)
    peaks, slots = np.pad(peaks, ((0, 0), (missing, 0))).copy(order="C"), np.zeros(shape, np.int32)

    def measure(start: int) -> list[np.ndarray]:
        chunk = slice(start, start + _REGIONS_PER_TASK)
        return [
            conduits.half_conduits(*gather_region(regions, distance, peak, size, missing, slots), missing > 0)
            for peak, size in zip(peaks[chunk], volumes[chunk], strict=True)
        ]

    starts = range(0, len(peaks), _REGIONS_PER_TASK)
    with ThreadPoolExecutor(threads) as pool:
        chunks = progress_bar(pool.map(measure, starts), label="throats", total=len(starts))
        rows = [row for chunk in chunks for row in chunk]
    owners = np.repeat(np.arange(len(rows)), [len(row) for row in rows])
    return owners, np.concatenate([np.empty((0, conduits.COLUMNS)), *rows])


def _join(owners: np.ndarray, halves: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Throats, their two halves, and the face of the box that each leads to (or -1). A face has a half of zeros."""
    others = halves[:, conduits.OTHER].astype(np.int64) - 6  # a region's index, or a face - 6
    inner, outer = np.flatnonzero(others >= 0), np.flatnonzero(others < 0)
    low, high = np.minimum(owners, others)[inner], np.maximum(owners, others)[inner]
    first, second = inner[np.lexsort((owners[inner], high, low))].reshape(-1, 2).T
    near = np.concatenate([first, outer])
    throats = np.column_stack([owners[near], np.concatenate([owners[second], count + np.arange(len(outer))])])
    far = np.concatenate([halves[second], np.zeros_like(halves[outer])])
    return throats, halves[near], far, np.concatenate([np.full(len(first), -1), others[outer] + 6])
