"""A linear law that learns from few samples: it starts from a prior, and no single sample can pull it far."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from torchpore.core.errors import InputError
from torchpore.core.record import Record

_TRUSTED = 2.0
"""A sample further than this many standard deviations from what the others predict counts for less."""
_PRIOR_SAMPLES = 4.0
"""The prior's scatter weighs as much as this many samples."""
_ROUNDS = 25


class Case(NamedTuple):
    """One sample as a law sees it: its value is ``base + terms · coefficients`` and noise."""

    base: float
    terms: dict[str, float]
    mixture: tuple[float, float]
    """Its share of each of the law's two scatters."""
    variance: float
    """Of its own known errors."""


class Law(Record):
    """Coefficients with their covariance, and the scatter that they leave.

    Attributes
    ----------
    coefficients : dict
    covariance : rows of floats
        In the order of ``coefficients``.
    scatter : (float, float)
        Standard deviations, for two kinds of sample.
    samples : int
        How many it last learnt from.
    """

    coefficients: dict[str, float]
    covariance: tuple[tuple[float, ...], ...]
    scatter: tuple[float, float]
    samples: int = 0

    def __post_init__(self) -> None:
        size = len(self.coefficients)
        if [len(row) for row in self.covariance] != [size] * size:
            raise InputError(f"the covariance must have {size} rows of {size}, as there are coefficients")
        finite = np.isfinite(np.r_[list(self.coefficients.values()), np.ravel(self.covariance), self.scatter]).all()
        if not (finite and min(self.scatter) > 0 and np.linalg.eigvalsh(self.covariance).min(initial=0) > -1e-5):
            raise InputError("the numbers must be finite, and the scatter and the covariance positive")

    def predict(self, case: Case) -> tuple[float, float]:
        """The expected value, and its variance apart from the case's own."""
        row = self._row(case)
        mean = case.base + row @ list(self.coefficients.values())
        return float(mean), float(row @ self.covariance @ row + np.square(self.scatter) @ case.mixture)

    def loosened(self, errors: dict[str, float]) -> "Law":
        """The same law, with these further standard deviations on its coefficients."""
        more = np.diag([errors.get(name, 0.0) ** 2 for name in self.coefficients])
        return Law(self.coefficients, _rows(more + self.covariance), self.scatter, self.samples)

    def learn(self, cases: Sequence[Case], values: Sequence[float]) -> "Law":
        """The posterior, with the scatter at which samples predicted from the others are as far off as expected."""
        design, mixture = np.array([self._row(case) for case in cases]), np.array([case.mixture for case in cases])
        own, start = np.array([case.variance for case in cases]), np.array(list(self.coefficients.values()))
        gaps = np.array(values) - [case.base for case in cases] - design @ start
        leverage, prior = np.array(self.covariance) @ design.T, np.square(self.scatter)
        scatter, inflation = prior, np.zeros(len(cases))
        for _ in range(_ROUNDS):
            inverse = np.linalg.inv(design @ leverage + np.diag(mixture @ scatter + own + inflation))
            variances = 1 / inverse.diagonal() - inflation
            squares = (inverse @ gaps / inverse.diagonal()) ** 2 / variances
            inflation = (inflation + variances * np.maximum(squares / _TRUSTED**2 - 1, 0)) / 2
            seen = scatter * (np.minimum(squares, 9) @ mixture)
            scatter = (_PRIOR_SAMPLES * prior + seen) / (_PRIOR_SAMPLES + mixture.sum(0))
        gain = leverage @ inverse
        coefficients = dict(zip(self.coefficients, (start + gain @ gaps).tolist(), strict=True))
        first, second = np.sqrt(scatter).tolist()
        return Law(coefficients, _rows(self.covariance - gain @ leverage.T), (first, second), len(cases))

    def _row(self, case: Case) -> np.ndarray:
        return np.array([case.terms[name] for name in self.coefficients])


def _rows(matrix: np.ndarray) -> tuple[tuple[float, ...], ...]:
    return tuple(map(tuple, ((matrix + matrix.T) / 2).tolist()))
