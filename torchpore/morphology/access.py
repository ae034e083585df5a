"""The largest ball that can travel from an inlet to each voxel, for all radii in one flood."""

from collections.abc import Sequence

import numba
import numpy as np

from torchpore.core.errors import LimitError

# Balls queue by the leading bits of their float32 squared radius: exactly up to 256 voxels, and to 2e-5 beyond.
_SHIFT, _FIRST_BUCKET = 8, int(np.float32(0.5).view(np.uint32)) >> 8
_END = 2**32 - 1


def accessible_balls(squared: np.ndarray, inlets: np.ndarray, periodic: Sequence[bool]) -> np.ndarray:
    """For each voxel, the best over face-connected paths from ``inlets`` of the least ``squared`` on the path.

    ``inlets`` are flat indices, and ``periodic`` says along which axes paths wrap.
    """
    if squared.size >= _END:
        raise LimitError("intrusion works on at most 4.29e9 voxels (1625³): crop or coarsen the volume")
    reached, extra = np.zeros_like(squared), 3 - squared.ndim
    buckets = (int(max(squared.max(), np.float32(1)).view(np.uint32)) >> _SHIFT) - _FIRST_BUCKET + 1
    _flood(
        squared.reshape(-1).view(np.uint32),  # positive floats and their bits sort alike
        reached.reshape(-1).view(np.uint32),
        inlets,
        np.array((1,) * extra + squared.shape),
        np.array((False,) * extra + tuple(periodic)),
        np.full(buckets, _END, np.uint32),
    )
    return reached


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _flood(
    own: np.ndarray, reached: np.ndarray, inlets: np.ndarray, shape: np.ndarray, wraps: np.ndarray, heads: np.ndarray
) -> None:
    following = np.empty(len(own), np.uint32)  # each bucket is a linked list
    for voxel in inlets:
        if own[voxel] and not reached[voxel]:
            bucket = (np.int64(own[voxel]) >> _SHIFT) - _FIRST_BUCKET
            reached[voxel], following[voxel], heads[bucket] = own[voxel], heads[bucket], voxel
    strides = (shape[1] * shape[2], shape[2], np.int64(1))
    for level in range(len(heads) - 1, -1, -1):
        while heads[level] != _END:
            index = heads[level]
            heads[level], ball = following[index], reached[index]
            line = np.uint32(index // np.uint32(shape[2]))
            layer = np.int64(line // np.uint32(shape[1]))
            place = (layer, np.int64(line) - layer * shape[1], np.int64(index) - np.int64(line) * shape[2])
            for axis in range(3):
                for step in (-1, 1):
                    if not 0 <= place[axis] + step < shape[axis]:
                        if not wraps[axis]:
                            continue
                        step *= 1 - shape[axis]
                    other = np.uint64(np.int64(index) + step * strides[axis])
                    if own[other] and not reached[other]:
                        reached[other] = min(ball, own[other])
                        bucket = (np.int64(reached[other]) >> _SHIFT) - _FIRST_BUCKET
                        following[other], heads[bucket] = heads[bucket], other
