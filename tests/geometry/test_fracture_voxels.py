import numpy as np
import pytest
from scipy import ndimage

import torchpore as tp


def wall(x, box=(16, 8, 8)):
    return tp.FractureNetwork([[(x, -1, -1), (x, 20, -1), (x, 20, 20), (x, -1, 20)]], box)


@pytest.mark.parametrize("spacing", [1, (1, 0.6, 2.5)])
def test_every_fracture_is_one_face_connected_cluster(spacing):
    for seed in range(60):
        box = [(11, 11, 11), (13, 13, 13)]
        polygon = tp.fracture_network(box, count=1, sizes=(1, 6, 20)[seed % 3], sides=3 + seed % 5, seed=seed).vertices
        pore = tp.voxelise(tp.FractureNetwork(polygon, (25, 25, 25)), spacing=spacing).pore.numpy()
        assert ndimage.label(pore)[1] == 1


@pytest.mark.parametrize("x", [5, 5.5, 5.2])
def test_walls_on_and_between_voxel_centres(x):
    assert tp.voxelise(wall(x), spacing=1).pore.sum() == 64
    assert tp.voxelise(wall(x), spacing=1, aperture=4).pore.sum(0).unique().tolist() == [4]


def test_pore_volume_is_area_times_aperture():
    network = tp.fracture_network([(40, 40, 40), (41, 41, 41)], count=1, sizes=70, seed=3)
    medium = tp.voxelise(tp.FractureNetwork(network.vertices, (80, 80, 80)), (160, 160, 160), aperture=[2.0])
    assert medium.spacing == (0.5, 0.5, 0.5)
    assert float(medium.pore.sum()) / 8 == pytest.approx(2 * network.areas.item(), rel=0.03)


def test_a_thin_aperture_is_widened_with_a_warning():
    with pytest.warns(tp.TorchporeWarning, match="widened up to 10 times"):
        assert tp.voxelise(wall(5.2), spacing=1, aperture="10cm").pore.sum() == 64


def test_a_grid_that_blurs_the_fractures_together_gets_a_warning():
    with pytest.warns(tp.TorchporeWarning, match="too coarse"):
        tp.voxelise(tp.fracture_network((9, 9, 9), count=200, sizes=4, seed=0), spacing=1)


def test_flow_along_a_fracture_follows_the_cubic_law():
    medium = tp.voxelise(wall(8, box=(16, 3, 3)), spacing=1, aperture=8)
    result = tp.permeability(tp.Medium(medium.pore, spacing=1, periodic=True), axis=1, boundary="periodic")
    assert float(result.value) == pytest.approx(8**3 / 12 / 16, rel=0.05)


def test_traces_stay_connected_and_the_outside_is_masked():
    traces = tp.Traces([[(1, 1), (17.3, 6.2), (9, 18.1), (8.7, 12)]], window=[(0, 0), (30, 0), (0, 30)], unit="px")
    medium = tp.voxelise(traces, spacing=0.5)
    assert (medium.shape, medium.spacing) == ((60, 60), None)
    assert ndimage.label(medium.pore.numpy())[1] == 1
    assert medium.pore[34, 12]
    assert np.mean(medium.valid.numpy()) == pytest.approx(0.5, abs=0.02)
