import numpy as np
import pytest
from scipy import stats

from torchpore.linalg.gauss_newton import GaussNewton, differences


class Linear:
    def __init__(self, matrix, offset, low, high):
        self.matrix, self.offset, self.low, self.high = map(np.array, (matrix, offset, low, high))

    def residuals(self, points, *, quick=False):
        return points @ self.matrix.T + self.offset

    def bracket(self, point):
        return point - 20, point + 20


class Cubes:
    """The cubes of two parameters that lie between 0 and 1."""

    asked = 0

    def residuals(self, points, *, quick=False):
        self.asked += len(points)
        return points**3

    def bracket(self, point):
        return np.maximum(point - 0.1, 0), np.minimum(point + 0.1, 1)


@pytest.mark.parametrize(("central", "slopes", "asked"), [(True, [0.76, 2.71], 4), (False, [0.91, 2.71], 3)])
def test_differences_stay_within_the_bounds_and_one_sided_ones_ask_less(central, slopes, asked):
    jacobian, widths = differences(problem := Cubes(), np.array([0.5, 1.0]), central=central)
    assert jacobian == pytest.approx(np.diag(slopes))
    assert widths == pytest.approx([0.1, 0.05])
    assert problem.asked == asked


def test_descent_stops_at_the_bound_and_averaging_at_the_truncated_normals_mean():
    solver = GaussNewton(Linear([[1, 0], [-10, 10]], [1, -30], [0, -50], [50, 50]), np.array([9.0, -9.0]))
    solver.descend()
    assert solver.point == pytest.approx([0, 3], abs=1e-4)
    for _ in range(3):
        solver.average()
    assert solver.point[0] == pytest.approx(stats.truncnorm(1, np.inf, loc=-1).mean(), abs=0.005)


def test_averaging_finds_the_mean_of_correlated_parameters_that_all_feel_their_bounds():
    problem = Linear([[2, 1.5, 0], [0, 1, -1], [0.5, 0, 1]], [0.5, -1, 0.3], [0, 0, 0], [3, 1, 4])
    grid = np.stack(np.meshgrid(*((np.arange(80) + 0.5) * high / 80 for high in problem.high)), -1).reshape(-1, 3)
    mean = np.average(grid, axis=0, weights=np.exp(-(problem.residuals(grid) ** 2).sum(1) / 2))
    solver = GaussNewton(problem, np.full(3, 0.5))
    solver.average()
    assert solver.point == pytest.approx(mean, abs=0.005)


def test_a_bound_that_the_data_overshoot_by_a_thousand_errors_holds():
    solver = GaussNewton(Linear([[1e3, 0], [1, 1]], [1e3, -2], [0, -50], [1, 50]), np.array([0.5, 2.0]))
    solver.average()
    assert solver.point == pytest.approx([0, 2], abs=1e-3)
