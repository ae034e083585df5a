import numpy as np
import pytest
from scipy import ndimage
from skimage.measure import euler_number

import torchpore as tp


def topology(mask):
    solid_parts = ndimage.label(~np.pad(mask, 1), np.ones((3,) * mask.ndim))[1]
    return ndimage.label(mask)[1], solid_parts, euler_number(mask, connectivity=1)


def blobs(shape, width, porosity, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width, mode="wrap")
    return field < np.quantile(field, porosity)


@pytest.mark.parametrize("shape", [(70, 90), (26, 31, 22)])
@pytest.mark.parametrize(("width", "porosity"), [(0, 0.5), (0, 0.9), (1, 0.3), (2, 0.75)])
@pytest.mark.parametrize("options", [{}, {"dead_ends": False}, {"method": "medial-axis"}])
def test_components_cavities_and_euler_number_are_kept(shape, width, porosity, options):
    pore = blobs(shape, width, porosity)
    mask = tp.skeletonise(pore, **options).mask.numpy()
    assert topology(mask) == topology(pore)
    assert not (mask & ~pore).any()
    assert mask.sum() < pore.sum()


def test_a_real_rock_thins_to_curves_with_its_topology(berea):
    pore = berea[:80, :80, :80]
    skeleton = tp.skeletonise(pore)
    assert topology(skeleton.mask.numpy()) == topology(pore)
    assert len(skeleton.points) < 0.08 * pore.sum()
    assert (skeleton.degree == 2).double().mean() > 0.75


@pytest.mark.parametrize("width", [1, 2, 3, 4, 6])
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_square_duct_becomes_its_axis(width, axis):
    pore = np.zeros((30, 10, 10), bool)
    pore[:, 2 : 2 + width, 2 : 2 + width] = True
    skeleton = tp.skeletonise(np.moveaxis(pore, 0, axis))
    assert set(skeleton.points[:, axis].tolist()) == set(range(30))
    assert sorted(skeleton.degree.tolist())[:3] == [1, 1, 2]
    assert skeleton.degree.max() == 2
    assert (skeleton.radius == (width + 1) // 2).all()


@pytest.mark.parametrize("width", [4, 6])
def test_a_closed_duct_keeps_its_length_but_has_no_backbone(width):
    pore = np.pad(np.ones((40, width, width), bool), 2)
    assert np.ptp(tp.skeletonise(pore).points[:, 0].numpy()) >= 40 - 2 * width
    assert len(tp.skeletonise(pore, dead_ends=False).points) == 1


def test_ducts_that_touch_along_an_edge_stay_apart():
    pore = np.zeros((20, 12, 12), bool)
    pore[:, 1:5, 1:5] = pore[:, 5:11, 5:11] = True
    labels, count = ndimage.label(tp.skeletonise(pore).mask.numpy())
    assert count == 2
    assert [box[0] for box in ndimage.find_objects(labels)] == [slice(0, 20)] * 2


def test_the_backbone_drops_a_blind_branch_and_thinning_drops_a_bump():
    pore = np.zeros((60, 50), bool)
    pore[:, 5:12] = pore[20:25, 5:45] = pore[40:43, 3:5] = True
    skeleton, backbone = tp.skeletonise(pore), tp.skeletonise(pore, dead_ends=False)
    assert (skeleton.degree == 1).sum() == 3
    assert skeleton.points[:, 1].max() >= 40
    assert backbone.degree.max() == 2
    assert backbone.points[:, 1].max() < 12


def test_the_discs_of_the_medial_axis_are_the_pore_space():
    pore = blobs((60, 70), 3, 0.5)
    axis = tp.skeletonise(pore, method="medial-axis")
    squared = ((np.indices(pore.shape).T[:, :, None] - axis.points.numpy()) ** 2).sum(-1)
    covered = (squared < np.rint(axis.radius.numpy() ** 2)).any(-1).T
    np.testing.assert_array_equal(covered, pore)
    assert len(axis.points) < 0.4 * pore.sum()


def test_a_periodic_skeleton_runs_through_the_faces():
    pore = np.zeros((12, 10, 10), bool)
    pore[:, :5, :5] = True
    skeleton = tp.skeletonise(tp.Medium(np.roll(pore, (-2, -1), (1, 2)), periodic=True), dead_ends=False)
    assert skeleton.points[:, 1:].tolist() == [[0, 1]] * 12
    assert (skeleton.degree == 2).all()


def test_radii_honour_unequal_spacing():
    pore = np.zeros((8, 23, 7), bool)
    pore[:, 1:22, 2:5] = True
    skeleton = tp.skeletonise(tp.Medium(pore, spacing=("1um", "1um", "5um")))
    assert skeleton.radius.numpy() == pytest.approx(10e-6)


def test_extremes_and_bad_options():
    assert len(tp.skeletonise(np.zeros((5, 6, 7), bool)).points) == 0
    assert topology(tp.skeletonise(np.ones((5, 6, 7), bool)).mask.numpy()) == (1, 1, 1)
    with pytest.raises(tp.InputError, match="medial-axis"):
        tp.skeletonise(np.ones((5, 6), bool), method="medial")
    with pytest.raises(tp.InputError, match="backbone"):
        tp.skeletonise(np.ones((5, 6), bool), method="medial-axis", dead_ends=False)
