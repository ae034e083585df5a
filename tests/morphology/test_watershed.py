import numpy as np
import pytest
from scipy import ndimage
from skimage.segmentation import watershed

from torchpore.morphology.distance import distance_transform
from torchpore.morphology.watershed import watershed_regions


def blobs(shape):
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 2.5) > 0.01


@pytest.mark.parametrize("shape", [(40, 33, 27), (90, 70), (30, 3, 30)])
def test_regions_are_connected_and_fill_the_pore_space(shape):
    pore = blobs(shape)
    regions, peaks = watershed_regions(distance_transform(pore))
    assert np.array_equal(regions > 0, pore)
    assert regions[tuple(peaks.T)].tolist() == list(range(1, regions.max() + 1))
    assert all(ndimage.label(regions == label)[1] == 1 for label in range(1, len(peaks) + 1))


def test_the_flood_agrees_with_scikit_image():
    pore = blobs((40, 40, 40))
    distance = distance_transform(pore)
    regions, peaks = watershed_regions(distance)
    markers = np.zeros_like(regions)
    markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)
    theirs = watershed(-ndimage.gaussian_filter(distance, 0.4), markers, mask=pore)
    assert (theirs == regions)[pore].mean() > 0.97


def test_a_level_ridge_between_two_chambers_is_no_pore():
    x, y = np.indices((70, 25))
    pore = (np.hypot(x - 10, y - 12) < 9) | (np.hypot(x - 59, y - 12) < 9) | ((abs(y - 12) < 3) & (abs(x - 35) < 25))
    assert watershed_regions(distance_transform(pore))[1].tolist() == [[10, 12], [59, 12]]


def test_of_two_peaks_nearer_each_other_than_the_solid_one_stays():
    x, y = np.indices((50, 40))
    pore = (np.hypot(x - 20, y - 20) < 14) | (np.hypot(x - 32, y - 20) < 13.5)
    distance = distance_transform(pore)
    assert distance[20, 20] > distance[32, 20] > distance[26, 20]
    assert watershed_regions(distance)[1].tolist() == [[20, 20]]
