"""The resistance from each throat to the centre of its pore, integrated over the real cross-sections.

A front marches from the throat's surface into the region. Each position of the front is a cross-section, of area A.
It conducts A of current and k ∫d² dA of viscous flow, where d is the distance to the wall and k depends on the
section's shape. The sections add in series up to the pore's centre. Conduits that run through the same voxels in
like directions impede each other, which adds a mutual resistance. docs/networks.md has the equations.
"""

import numba
import numpy as np

from torchpore.networks.marching import march

# Columns of a half conduit's row. The last three are pairs: the part in the throat, then the part in the pore.
OTHER, RADIUS, AREA, CENTRE, LENGTH, ELECTRICAL, HYDRAULIC, COLUMNS = 0, 1, 2, 3, 6, 8, 10, 12

# Poiseuille conductance over ∫d² dA, against the shape factor: a slit, an equilateral triangle, a square, a circle.
_SHAPE_FACTORS = np.array([0.0, 3**0.5 / 36, 1 / 16, 1 / (4 * np.pi)])
_DUCT_CONSTANTS = np.array([1.0, 0.9, 0.8435, 0.75])
_KEPT_FRONTS = 8  # times the region's voxels
_THROAT_ENDS_AT = 2.0  # times its own area; this divides a conduit into parts and leaves the total alone


@numba.njit(cache=True, nogil=True, error_model="numpy")
def half_conduits(cells: np.ndarray, neighbours: np.ndarray, depth: np.ndarray, planar: bool) -> np.ndarray:
    """One row for each region or face of the box that a region from `gather_region` touches, in voxel units."""
    size = len(cells)
    contacts, rows = _contacts(cells, neighbours, depth)
    times, queue = np.zeros(size + 1, np.float32), np.empty((6 * size, 2), np.int32)
    seeds, starts = np.empty(size, np.int32), np.empty(size, np.float32)
    gradients = np.zeros((size, 2, 6), np.float32)  # Σ |potential gradient| n⊗n over the conduits, for either physics
    direction, ends = np.empty(6, np.float32), np.zeros(len(rows), np.int64)
    # Fronts are kept for the second pass while there is room, and marched again when there is not.
    room, used = _KEPT_FRONTS * size + size, 0
    reached, distances = np.empty(room, np.int32), np.empty(room, np.float32)
    for final in range(2 if len(rows) > 1 else 1):
        start = 0
        for index in range(len(rows)):
            row, stop = rows[index], ends[index]
            length = row[LENGTH] + row[LENGTH + 1]
            if not stop:
                start, count = used, _seeds(contacts, index, seeds, starts)
                count, length = march(
                    neighbours, seeds[:count], starts[:count], times, queue, reached[used:], distances[used:]
                )
                stop = start + count
                if not final and stop + size <= room and (index == 0 or ends[index - 1]):
                    used = ends[index] = stop
            sections = _sections(reached[start:stop], distances[start:stop], depth, length, planar)
            if not final:
                _integrate(sections, length, row)
            if len(rows) > 1:
                _dyad(
                    row[CENTRE] - cells[0, 0], row[CENTRE + 1] - cells[0, 1], row[CENTRE + 2] - cells[0, 2], direction
                )
                _share(reached[start:stop], distances[start:stop], depth, sections, direction, gradients, row, final)
            start = stop
    return rows


@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=True)
def _share(
    reached: np.ndarray,
    distances: np.ndarray,
    depth: np.ndarray,
    sections: np.ndarray,
    direction: np.ndarray,
    gradients: np.ndarray,
    row: np.ndarray,
    final: int,
) -> None:
    """Add this conduit's gradient to ``gradients`` or, in the ``final`` pass, its mutual resistance to ``row``."""
    length = row[LENGTH] + row[LENGTH + 1]
    electrical = length / (row[ELECTRICAL] + row[ELECTRICAL + 1])  # the fluxes under a unit mean gradient
    hydraulic = length / (row[HYDRAULIC] + row[HYDRAULIC + 1])
    shared_e = shared_h = alone_e = alone_h = np.float64(0)
    for entry in range(len(reached)):
        inside = min(length + 0.5 - distances[entry], 1.0)
        if inside <= 0:
            continue
        voxel, shell = np.uint32(reached[entry]), np.uint32(distances[entry])
        own_e, own_h = electrical / sections[shell, 0], hydraulic / sections[shell, 1]
        weight_e, weight_h = np.float32(inside * own_e), np.float32(inside * own_h)
        if final:
            all_e = all_h = np.float32(0)
            for part in range(6):
                all_e += gradients[voxel, 0, part] * direction[part]
                all_h += gradients[voxel, 1, part] * direction[part]
            mobile = weight_h * (depth[voxel] - 0.5) ** 2
            shared_e, alone_e = shared_e + weight_e * all_e, alone_e + weight_e * own_e
            shared_h, alone_h = shared_h + mobile * all_h, alone_h + mobile * own_h
        else:
            for part in range(6):
                gradients[voxel, 0, part] += weight_e * direction[part]
                gradients[voxel, 1, part] += weight_h * direction[part]
    if final:
        for part in range(2):
            row[ELECTRICAL + part] *= max(shared_e / alone_e, 1.0)
            row[HYDRAULIC + part] *= max(shared_h / alone_h, 1.0)


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _contacts(cells: np.ndarray, neighbours: np.ndarray, depth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (throat, voxel, axis) of each open face, and a begun row for each throat. Walls ``neighbours`` in."""
    size, count = len(cells), 0
    for code in neighbours.ravel():
        count += code < 0
    contacts, rows = np.empty((count, 3), np.int32), np.zeros((count, COLUMNS))
    count = throats = 0
    for voxel in range(size):
        for face in range(6):
            code = neighbours[voxel, face]
            if code >= 0:
                continue
            neighbours[voxel, face] = size
            index = 0
            while index < throats and rows[index, OTHER] != -1 - code:
                index += 1
            throats = max(throats, index + 1)
            contacts[count, 0], contacts[count, 1], contacts[count, 2] = index, voxel, face % 3
            count += 1
            rows[index, OTHER] = -1 - code
            rows[index, RADIUS] = max(rows[index, RADIUS], depth[voxel])
            rows[index, AREA] += 1
            for axis in range(3):
                rows[index, CENTRE + axis] += cells[voxel, axis]
            rows[index, CENTRE + face % 3] += 0.5 if face > 2 else -0.5
    for index in range(throats):
        for axis in range(3):
            rows[index, CENTRE + axis] /= rows[index, AREA]
    return contacts, rows[:throats].copy()


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _seeds(contacts: np.ndarray, throat: int, seeds: np.ndarray, starts: np.ndarray) -> int:
    """The voxels on a throat, and how far each centre is from the plane through the middles of its open faces."""
    count = axes = 0
    for entry in range(len(contacts)):
        if contacts[entry, 0] == throat:
            if count == 0 or seeds[count - 1] != contacts[entry, 1]:
                count, axes = count + 1, 0
            axes |= 1 << contacts[entry, 2]
            seeds[count - 1] = contacts[entry, 1]
            starts[count - 1] = 0.5 / np.sqrt((axes & 1) + (axes >> 1 & 1) + (axes >> 2))
    return count


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _sections(reached: np.ndarray, distances: np.ndarray, depth: np.ndarray, length: float, planar: bool) -> np.ndarray:
    """The electrical and hydraulic conductance of a unit length, at 1/2, 3/2, ... voxels from the throat."""
    sections = np.zeros((int(length) + 4, 2))
    for entry in range(len(reached)):
        place = max(distances[entry] - 0.5, 0.0)
        shell, square = int(place), (depth[reached[entry]] - 0.5) ** 2
        for side in range(2):
            share = 1 - abs(shell + side - place)
            sections[shell + side, 0] += share
            sections[shell + side, 1] += share * square
    for shell in range(len(sections)):
        # No section is less than the one voxel that the path to the centre runs through.
        area, moment = max(sections[shell, 0], 1.0), max(sections[shell, 1], 0.25)
        shape_factor = 0.0 if planar else min(1.5 * moment / area**2, _SHAPE_FACTORS[-1])
        below = int(shape_factor > _SHAPE_FACTORS[1]) + int(shape_factor > _SHAPE_FACTORS[2])
        share = (shape_factor - _SHAPE_FACTORS[below]) / (_SHAPE_FACTORS[below + 1] - _SHAPE_FACTORS[below])
        sections[shell, 0] = area
        sections[shell, 1] = moment * ((1 - share) * _DUCT_CONSTANTS[below] + share * _DUCT_CONSTANTS[below + 1])
    return sections


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _integrate(sections: np.ndarray, length: float, row: np.ndarray) -> None:
    """Add the sections in series, from the throat to the pore's centre."""
    row[AREA], part = sections[0, 0], 0
    for shell in range(int(length) + 1):
        if sections[shell, 0] > _THROAT_ENDS_AT * row[AREA]:
            part = 1
        step = min(length - shell, 1.0)
        row[LENGTH + part] += step
        row[ELECTRICAL + part] += step / sections[shell, 0]
        row[HYDRAULIC + part] += step / sections[shell, 1]


@numba.njit(cache=True, nogil=True, error_model="numpy")
def _dyad(x: float, y: float, z: float, out: np.ndarray) -> None:
    """n⊗n as six numbers, such that the dot product of two is the squared cosine between their directions."""
    norm = max(x * x + y * y + z * z, 1e-12)
    out[0], out[1], out[2] = x * x / norm, y * y / norm, z * z / norm
    out[3], out[4], out[5] = 2**0.5 * x * y / norm, 2**0.5 * y * z / norm, 2**0.5 * z * x / norm
