import numpy as np
import pytest
import torch

import torchpore as tp


def chambers(shape, length, width=1):
    """Open chambers in a row, joined by holes in alternate corners of thin walls."""
    pore = np.ones(shape, bool)
    for count, wall in enumerate(range(length, shape[0], length)):
        pore[wall] = False
        starts = [size - 3 - width if count % 2 else 3 for size in shape[1:]]
        pore[(wall, *(slice(start, start + width) for start in starts))] = True
    return pore


RUBBLE = np.random.default_rng(0).random((30, 20, 20)) < 0.6
CASES = {
    "pinholes": (chambers((50, 24, 24), 10), "sealed"),
    "wider holes": (chambers((48, 20, 20), 8, 2), "mirrored"),
    "a periodic row": (chambers((36, 18, 18), 12), "periodic"),
    "a section": (chambers((200, 100), 25), "sealed"),
    "pinholes and rubble": (np.concatenate([chambers((30, 20, 20), 10, 2), RUBBLE]), "sealed"),
}


@pytest.mark.parametrize("solve", [tp.permeability, tp.formation_factor])
@pytest.mark.parametrize("case", CASES)
def test_the_value_is_within_the_tolerance_where_throats_are_far_narrower_than_pores(solve, case):
    pore, boundary = CASES[case]
    medium = tp.Medium(pore, periodic=True)
    exact = solve(medium, boundary=boundary, dtype=torch.float64, tolerance=1e-5).value
    for tolerance in (1e-2, 1e-3):
        result = solve(medium, boundary=boundary, fields=False, tolerance=tolerance)
        assert abs(result.value / exact - 1) < tolerance
        assert result.iterations < 40
