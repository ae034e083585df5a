"""Damped Gauss–Newton for bounded least squares whose residuals come from a simulation."""

import math
from typing import Protocol

import numpy as np
from scipy.optimize import lsq_linear
from scipy.special import log_ndtr

_TRIES = 4
_TRUSTED = 1.5
_SWEEPS = 60


class Problem(Protocol):
    """Residuals of bounded parameters. They may be rough on a small scale, so differences are taken wide."""

    low: np.ndarray
    high: np.ndarray

    def residuals(self, points: np.ndarray, *, quick: bool = False) -> np.ndarray:
        """A row for each row of ``points``. With ``quick``, a noisier estimate is enough."""

    def bracket(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each parameter, the two values between which its derivative is taken."""


class GaussNewton:
    """Holds the ``point`` so far and the ``cost`` (the sum of squares) last seen.

    `descend` finds the valley on one set of random numbers. `average` then settles in it on fresh ones each time,
    because the best point of any one simulation is as noisy as that simulation. ``central`` is as in `differences`.
    """

    def __init__(self, problem: Problem, start: np.ndarray, *, central: bool = True) -> None:
        self.problem, self.point, self.cost = problem, start, math.inf
        self._central, self._damping = central, 0.3
        self._seen: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def descend(self) -> None:
        """Take one quick Jacobian, and as many damped steps as it is good for."""
        jacobian, widths = differences(self.problem, self.point, central=self._central)
        (residuals,) = self.problem.residuals(self.point[None])
        for _ in range(_TRIES):
            trial = damped_step(self.problem, self.point, residuals, jacobian, widths, self._damping)
            (found,) = self.problem.residuals(trial[None])
            if found @ found < residuals @ residuals:
                self.point, residuals, self._damping = trial, found, self._damping / 3
            else:
                self._damping *= 5
        self._damping, self.cost = min(self._damping, 3.0), float(residuals @ residuals)

    def average(self) -> None:
        """Linearise here, pool that with the later two thirds of such steps, and move to their posterior mean."""
        jacobian, widths = differences(self.problem, self.point, central=self._central)
        self._seen.append((self.point, self.problem.residuals(self.point[None])[0], jacobian))
        point, residuals, jacobian = (
            np.mean(part, 0) for part in zip(*self._seen[len(self._seen) // 3 :], strict=True)
        )
        self.cost = float(residuals @ residuals)
        # The linearisation is trusted for a few widths.
        matrix = np.r_[jacobian, np.diag(1 / (_TRUSTED * widths))]
        self.point = _posterior_mean(self.problem, point, np.r_[residuals, np.zeros(len(point))], matrix)


def differences(problem: Problem, point: np.ndarray, *, central: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The Jacobian of the quick residuals, and the half-width of each bracket.

    Differences that are not ``central`` go from the point to the bracket's further end, at half the cost.
    """
    below, above = problem.bracket(point)
    moves, widths = np.eye(len(point), dtype=bool), (above - below) / 2
    if central:
        points = np.array([np.where(moved, end, point) for moved in moves for end in (below, above)])
        found = problem.residuals(points, quick=True)
        return (found[1::2] - found[::2]).T / (above - below), widths
    ends = np.where(above - point > 0.99 * widths, above, below)  # a tie goes upward, whatever the rounding
    found = problem.residuals(np.vstack([point, np.where(moves, ends, point)]), quick=True)
    return (found[1:] - found[0]).T / (ends - point), widths


def damped_step(
    problem: Problem, point: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray, widths: np.ndarray, damping: float
) -> np.ndarray:
    """The point within the bounds that the linearised residuals favour; a move of one width costs ``damping``."""
    matrix = np.vstack([jacobian * widths, np.sqrt(damping) * np.eye(len(point))])
    bounds = (problem.low - point) / widths - 1e-9, (problem.high - point) / widths + 1e-9
    move = lsq_linear(matrix, np.r_[-residuals, np.zeros(len(point))], bounds, method="bvls").x
    return np.clip(point + widths * move, problem.low, problem.high)


def _posterior_mean(problem: Problem, point: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """The mean of exp(−χ²/2) within the bounds, for the linearised residuals, by expectation propagation.

    The best point jumps between the bounds along directions that the data hardly fix. The mean does not.
    Each parameter's bounds are replaced by the Gaussian factor that gives it the same mean and variance.
    """
    curvature, pull = jacobian.T @ jacobian, -jacobian.T @ residuals
    stiffness, shift = np.zeros((2, len(point)))
    for _ in range(_SWEEPS):
        covariance = np.linalg.inv(curvature + np.diag(stiffness))
        move, variance = covariance @ (pull + shift), covariance.diagonal()
        spread = (1 / variance - stiffness) ** -0.5  # of each parameter without its own bounds
        centre = (move / variance - shift) * spread**2
        mean, share = _truncated((problem.low - point - centre) / spread, (problem.high - point - centre) / spread)
        stiffness = (stiffness + (1 / share - 1) / spread**2) / 2
        shift = (shift + ((centre + spread * mean) / share - centre) / spread**2) / 2
    return np.clip(point + move, problem.low, problem.high)


def _truncated(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of a standard normal variable between two finite bounds."""
    side = np.where(low + high > 0, -1, 1)  # the lower tail is the one with digits to spare
    ends = np.sort([side * low, side * high], axis=0)
    below, above = log_ndtr(ends)
    first, last = np.exp(-(ends**2) / 2 - above - np.log(-np.expm1(below - above))) / math.sqrt(2 * math.pi)
    mean = first - last
    return side * mean, np.clip(1 + ends[0] * first - ends[1] * last - mean**2, 1e-6, 1)
