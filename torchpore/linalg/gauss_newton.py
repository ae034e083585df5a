"""Damped Gauss–Newton for bounded least squares whose residuals come from a simulation."""

from typing import Protocol

import numpy as np
from scipy.optimize import lsq_linear

_TRIES = 5


class Problem(Protocol):
    """Residuals of bounded parameters. They may be rough on a small scale, so differences are taken wide."""

    low: np.ndarray
    high: np.ndarray

    def residuals(self, point: np.ndarray, *, quick: bool = False) -> np.ndarray:
        """With ``quick``, a noisier estimate is enough."""

    def bracket(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each parameter, the two values between which its derivative is taken."""


class GaussNewton:
    """Holds the best ``point`` so far and its ``residuals``."""

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self.problem, self.point, self.residuals = problem, start, problem.residuals(start)
        self._damping = 0.3

    @property
    def cost(self) -> float:
        """The sum of squares."""
        return float(self.residuals @ self.residuals)

    def step(self, *, quick: bool = False) -> float:
        """Take one Jacobian and as many damped steps as it is good for; returns the fall in cost."""
        before, (jacobian, widths) = self.cost, differences(self.problem, self.point, quick=quick)
        for _ in range(_TRIES):
            trial = damped_step(self.problem, self.point, self.residuals, jacobian, widths, self._damping)
            residuals = self.problem.residuals(trial)
            if residuals @ residuals < self.cost:
                self.point, self.residuals, self._damping = trial, residuals, self._damping / 3
            else:
                self._damping *= 5
        self._damping = min(self._damping, 3.0)
        return before - self.cost


def differences(problem: Problem, point: np.ndarray, *, quick: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian by central differences, and the half-width of each."""
    below, above = problem.bracket(point)
    columns = [
        problem.residuals(np.where(moved, above, point), quick=quick)
        - problem.residuals(np.where(moved, below, point), quick=quick)
        for moved in np.eye(len(point), dtype=bool)
    ]
    return np.stack(columns, 1) / (above - below), (above - below) / 2


def damped_step(
    problem: Problem, point: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray, widths: np.ndarray, damping: float
) -> np.ndarray:
    """The point within the bounds that the linearised residuals favour; a move of one width costs ``damping``."""
    matrix = np.vstack([jacobian * widths, np.sqrt(damping) * np.eye(len(point))])
    bounds = (problem.low - point) / widths - 1e-9, (problem.high - point) / widths + 1e-9
    move = lsq_linear(matrix, np.r_[-residuals, np.zeros(len(point))], bounds, method="bvls").x
    return np.clip(point + widths * move, problem.low, problem.high)
