"""Damped Gauss–Newton for bounded least squares whose residuals come from a simulation."""

import math
from typing import Protocol

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import log_ndtr, ndtri_exp

_TRIES = 4
_TRUSTED = 1.5
_CHAINS, _SWEEPS = 128, 100


class Problem(Protocol):
    """Residuals of bounded parameters. They may be rough on a small scale, so differences are taken wide."""

    low: np.ndarray
    high: np.ndarray

    def residuals(self, point: np.ndarray, *, quick: bool = False) -> np.ndarray:
        """With ``quick``, a noisier estimate is enough."""

    def bracket(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each parameter, the two values between which its derivative is taken."""


class GaussNewton:
    """Holds the ``point`` so far and the ``cost`` (the sum of squares) last seen.

    `descend` finds the valley on one set of random numbers. `average` then settles in it on fresh ones each time,
    because the best point of any one simulation is as noisy as that simulation.
    """

    def __init__(self, problem: Problem, start: np.ndarray) -> None:
        self.problem, self.point, self.cost = problem, start, math.inf
        self._damping = 0.3
        self._seen: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def descend(self) -> None:
        """Take one quick Jacobian, and as many damped steps as it is good for."""
        jacobian, widths = differences(self.problem, self.point, quick=True)
        residuals = self.problem.residuals(self.point)
        for _ in range(_TRIES):
            trial = damped_step(self.problem, self.point, residuals, jacobian, widths, self._damping)
            found = self.problem.residuals(trial)
            if found @ found < residuals @ residuals:
                self.point, residuals, self._damping = trial, found, self._damping / 3
            else:
                self._damping *= 5
        self._damping, self.cost = min(self._damping, 3.0), float(residuals @ residuals)

    def average(self, rng: np.random.Generator) -> None:
        """Linearise here, pool that with the later two thirds of such steps, and move to their posterior mean."""
        jacobian, widths = differences(self.problem, self.point, quick=True)
        self._seen.append((self.point, self.problem.residuals(self.point), jacobian))
        point, residuals, jacobian = (
            np.mean(part, 0) for part in zip(*self._seen[len(self._seen) // 3 :], strict=True)
        )
        self.cost = float(residuals @ residuals)
        # The linearisation is trusted for a few widths.
        matrix = np.r_[jacobian, np.diag(1 / (_TRUSTED * widths))]
        self.point = _posterior_mean(self.problem, point, np.r_[residuals, np.zeros(len(point))], matrix, rng)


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


def _posterior_mean(
    problem: Problem, point: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The mean of exp(−χ²/2) within the bounds, for the linearised residuals, by Gibbs sampling of many chains.

    The best point jumps between the bounds along directions that the data hardly fix. The mean does not.
    """
    curvature, slope = jacobian.T @ jacobian, jacobian.T @ residuals
    moves, total = np.zeros((_CHAINS, len(point))), np.zeros(len(point))
    for sweep in range(2 * _SWEEPS):
        for i, deviation in enumerate(curvature.diagonal() ** -0.5):
            centre = moves[:, i] - (slope[i] + moves @ curvature[i]) * deviation**2
            low, high = ((bound[i] - point[i] - centre) / deviation for bound in (problem.low, problem.high))
            side = np.where(low + high > 0, -1, 1)  # the normal's lower tail is the one with digits to spare
            share = rng.random(_CHAINS)
            chance = np.logaddexp(log_ndtr(side * low) + np.log1p(-share), log_ndtr(side * high) + np.log(share))
            moves[:, i] = centre + deviation * side * ndtri_exp(chance)
        total += moves.mean(0) * (sweep >= _SWEEPS)
    return np.clip(point + total / _SWEEPS, problem.low, problem.high)
