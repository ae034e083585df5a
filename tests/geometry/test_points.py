import numpy as np
import pytest
import torch
from scipy import stats

import torchpore as tp

CASES = [(2, 0.79), (2, 1.3), (2, 1.9), (3, 1.2), (3, 1.79), (3, 2.4), (3, 2.8)]


@pytest.mark.parametrize(("ndim", "dimension"), CASES)
@pytest.mark.parametrize("sides", [(1, 1, 1), (1500, 800, 800), (10, 90, 33)])
def test_box_process_has_its_box_dimension(ndim, dimension, sides):
    cloud = tp.point_process(8000, sides[:ndim], method="box", dimension=dimension, seed=0)
    assert len(cloud) == 8000
    assert tp.box_dimension(cloud).value == pytest.approx(dimension, abs=0.1)


def test_box_process_counted_by_numpy():
    points = tp.point_process(700, (1, 1, 1), method="box", dimension=1.79, seed=1).points.numpy()
    counts = [np.count_nonzero(np.histogramdd(points, 2**level, [(0, 1)] * 3)[0]) for level in range(1, 6)]
    assert counts == [round(2 ** (1.79 * level)) for level in range(1, 6)]


@pytest.mark.parametrize(("ndim", "dimension"), CASES)
@pytest.mark.parametrize("method", ["radial-unitary", "radial-equidistant"])
def test_radial_processes_have_their_mass_dimension(ndim, dimension, method):
    cloud = tp.point_process(700, (4, 6, 5)[:ndim], method=method, dimension=dimension, seed=0)
    assert tp.mass_dimension(cloud, centre=cloud.centre).value == pytest.approx(dimension, abs=0.1)
    radii = (cloud.points - cloud.centre).norm(dim=1)
    assert int((radii < 1).sum()) == pytest.approx(700 * 0.5**dimension, abs=1.5)


def test_poisson_is_uniform_and_seeded():
    first, again, other = (tp.point_process(3000, [(1, 2), (3, 5)], seed=seed) for seed in (0, 0, 1))
    assert torch.equal(first.points, again.points)
    assert not torch.equal(first.points, other.points)
    assert stats.kstest(first.points[:, 1], stats.uniform(2, 3).cdf).pvalue > 0.01
    assert tp.box_dimension(first.points).value == pytest.approx(2, abs=0.05)
    assert tp.mass_dimension(first).value == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "box"}, "needs dimension"),
        ({"method": "box", "dimension": 2.5}, "at most 2"),
        ({"method": "box", "dimension": 0.01}, "can tell only"),
        ({"dimension": 1.5}, "Poisson"),
        ({"count": 0}, "positive integer"),
        ({"box": (1, -1)}, "positive sides"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(tp.InputError, match=message):
        tp.point_process(**{"count": 100, "box": (1, 1)} | arguments)
