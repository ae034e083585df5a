import numpy as np
import pytest
import torch
from scipy import ndimage

import torchpore as tp
from torchpore.morphology.clusters import connected_porosity, label, remove_floating_solid


@pytest.mark.parametrize(("shape", "fraction"), [((17, 9, 23), 0.33), ((40, 31), 0.58), ((5, 1), 0.6), ((3, 4, 5), 0)])
def test_labels_and_spanning_clusters_match_scipy(shape, fraction):
    mask = np.random.default_rng(0).random(shape) < fraction
    expected, count = ndimage.label(mask)
    assert label(mask)[1] == count
    np.testing.assert_array_equal(label(mask)[0], expected)
    for axis in range(mask.ndim):
        both = np.intersect1d(expected.take(0, axis), expected.take(-1, axis))
        assert connected_porosity(mask, axis) == pytest.approx((np.isin(expected, both) & mask).mean())


def test_periodic_clusters_do_not_depend_on_where_the_cell_is_cut():
    mask = np.random.default_rng(1).random((12, 14, 9)) < 0.38
    shifted = np.roll(mask, (5, 3, 4), (0, 1, 2))
    sizes = [np.sort(np.bincount(label(m, periodic=True)[0].ravel())) for m in (mask, shifted)]
    np.testing.assert_array_equal(*sizes)
    assert len(sizes[0]) - 1 < label(mask)[1]
    first, second = (connected_porosity(tp.Medium(m, periodic=True)) for m in (mask, shifted))
    assert 0 < first == second < mask.mean()


def test_a_cluster_may_span_without_winding_and_wind_without_spanning():
    step = np.zeros((6, 6), bool)
    step[:3, 1] = step[2, 1:4] = step[2:, 3] = True
    assert [connected_porosity(step, axis) > 0 for axis in (0, 1)] == [True, False]
    assert connected_porosity(step) == pytest.approx(8 / 36)
    assert connected_porosity(tp.Medium(step, periodic=True)) == 0
    i, j = np.indices((8, 8))
    diagonal = (i - j + 4) % 8 < 2
    assert connected_porosity(diagonal) == 0
    assert [connected_porosity(tp.Medium(diagonal, periodic=True), axis) for axis in (0, 1)] == [0.25, 0.25]


def test_connected_porosity_is_a_fraction_of_the_sample():
    pore = np.zeros((4, 4), bool)
    pore[:, 0] = pore[1, 2] = True
    valid = np.ones((4, 4), bool)
    valid[:, 3] = False
    assert connected_porosity(tp.Medium(pore, valid=valid), axis=0) == pytest.approx(1 / 3)
    assert connected_porosity(pore, axis=1) == 0


def test_only_solid_that_nothing_holds_is_removed():
    pore = np.ones((8, 8, 8), bool)
    pore[2] = pore[5, 4, 4] = pore[5, 0, 0] = False
    assert (~remove_floating_solid(pore).pore).sum() == 65
    assert (~remove_floating_solid(tp.Medium(pore, periodic=True)).pore).sum() == 64
    valid = np.ones_like(pore)
    valid[6, 4, 4] = False
    assert not remove_floating_solid(tp.Medium(pore, valid=valid)).pore[5, 4, 4]
    assert remove_floating_solid(torch.tensor(pore) * 0.8).pore[5, 4, 4] == 1
    assert remove_floating_solid(np.ones((3, 3), bool)).pore.all()
