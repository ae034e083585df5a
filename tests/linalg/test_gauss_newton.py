import numpy as np
import pytest
from scipy import stats

from torchpore.linalg.gauss_newton import GaussNewton


class Bounded:
    low, high = np.array([0.0, -50]), np.array([50.0, 50])

    def residuals(self, point, *, quick=False):
        return np.array([point[0] + 1, 10 * (point[1] - point[0] - 3)])

    def bracket(self, point):
        return point - 20, point + 20


def test_descent_stops_at_the_bound_and_averaging_at_the_truncated_normals_mean():
    solver = GaussNewton(Bounded(), np.array([9.0, -9.0]))
    solver.descend()
    assert solver.point == pytest.approx([0, 3], abs=1e-4)
    means = []
    for seed in range(3):
        solver.average(np.random.default_rng(seed))
        means.append(solver.point[0])
    assert means[-1] == pytest.approx(stats.truncnorm(1, np.inf, loc=-1).mean(), abs=0.1)
