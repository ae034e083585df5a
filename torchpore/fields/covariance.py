"""What every covariance model shares: lengths, rotation, variance, and evaluation on a grid."""

import abc
import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import torch

from torchpore.core.arguments import as_tensor
from torchpore.core.arrays import has_values
from torchpore.core.errors import InputError
from torchpore.core.units import Length, parse_length


class Covariance(torch.nn.Module, abc.ABC):
    """A stationary covariance ``variance * profile(r)``, where r is the lag in units of the model's lengths.

    Its parameters are learnable, and stored so that any value is valid: ``log_length``, ``log_variance``
    and ``angles``. For a model of your own, subclass it and define `profile`.

    Parameters
    ----------
    length : length, or one for each principal axis
        In the unit of the field's spacing: metres or text with a unit, or voxels if there is no spacing.
    variance : float
    angles : float or three floats, optional
        Turns the principal axes, in degrees: from grid axis 0 towards axis 1, then from 2 towards 0, then from
        1 towards 2. This is the order that GSTools uses.

    Examples
    --------
    >>> import torchpore as tp
    >>> layers = tp.ExponentialCovariance((8, 2), angles=90)
    >>> layers([[0, 8], [2, 0]]).detach().round(decimals=3).tolist()
    [0.368, 0.368]
    """

    def __init__(
        self, length: Length | Sequence[Length], *, variance: float = 1.0, angles: float | Sequence[float] | None = None
    ) -> None:
        super().__init__()
        lengths: Any = [length] if np.ndim(length) == 0 else length
        if not 1 <= len(lengths) <= 3:
            raise InputError(f"length must be one length, or one for each of 2 or 3 axes, not {length!r}")
        self.metric = any(isinstance(item, str) for item in lengths)
        """Whether the lengths are known to be in metres, so that a field needs a spacing."""
        self.log_length = log_parameter([parse_length(item) for item in lengths], "length")
        self.log_variance = log_parameter(variance, "variance")
        self.angles = None
        if angles is not None:
            degrees = torch.tensor(angles, dtype=torch.float64).reshape(-1)
            if len(lengths) == 1 or len(degrees) not in (1, len(lengths) * (len(lengths) - 1) // 2):
                raise InputError("angles= turns unequal lengths: give one angle for two lengths, or three for three")
            if not degrees.isfinite().all():
                raise InputError(f"angles must be finite, not {angles!r}")
            self.angles = torch.nn.Parameter(degrees)

    @property
    def length(self) -> torch.Tensor:
        """One length, or one for each principal axis."""
        return self.log_length.exp()

    @property
    def variance(self) -> torch.Tensor:
        """The covariance at lag zero."""
        return self.log_variance.exp()

    @abc.abstractmethod
    def profile(self, distance: torch.Tensor) -> torch.Tensor:
        """The correlation at distances in units of the length; 1 at zero."""

    def forward(self, lags: Any) -> torch.Tensor:
        """The covariance at lag vectors shaped (..., 2) or (..., 3), or at (n,) distances along axis 0."""
        vectors = as_tensor(lags).to(self.log_length.device, torch.float64)
        vectors = vectors.unsqueeze(-1) if vectors.ndim < 2 else vectors
        if vectors.shape[-1] > 3:
            raise InputError(f"lags must be distances, or vectors of 2 or 3 components, not {tuple(vectors.shape)}")
        return self._at((vectors @ self.reduction(vectors.shape[-1]).T).square().sum(-1))

    def extra_repr(self) -> str:
        named = {"length": self.length, "variance": self.variance, "angles": self.angles}
        texts = {k: ", ".join(f"{x:.4g}" for x in v.reshape(-1).tolist()) for k, v in named.items() if v is not None}
        return ", ".join(f"{name}=({text})" if "," in text else f"{name}={text}" for name, text in texts.items())

    def reduction(self, ndim: int = 3) -> torch.Tensor:
        """The (3, ndim) matrix that takes a lag to units of the lengths. Two axes are a plane of three."""
        logs = self.log_length.double()
        if len(logs) == 2:
            logs = torch.cat([logs, logs.mean(0, keepdim=True)])
        frame = torch.eye(3, dtype=torch.float64, device=logs.device)
        turns = () if self.angles is None else self.angles.double().deg2rad().unbind()
        for angle, (source, goal) in reversed(list(zip(turns, ((0, 1), (2, 0), (1, 2)), strict=False))):
            rows = list(frame.unbind())
            rows[source], rows[goal] = (
                angle.cos() * rows[source] + angle.sin() * rows[goal],
                angle.cos() * rows[goal] - angle.sin() * rows[source],
            )
            frame = torch.stack(rows)
        return (frame / logs.exp().unsqueeze(1)).narrow(1, 0, ndim)

    def on_grid(self, indices: Sequence[torch.Tensor], steps: Sequence[float]) -> torch.Tensor:
        """The covariance at every combination of integer lags ``indices`` on a grid with these steps."""
        axes = [index.view(-1, *[1] * (len(steps) - 1 - axis)) for axis, index in enumerate(indices)]
        if len(self.log_length) == 1 and len(steps) == 3 and len(set(steps)) == 1:
            # A cubic lattice has far fewer distinct distances than points.
            largest = sum(len(index) ** 2 for index in indices)
            if largest < math.prod(map(len, indices)) and has_values(axes[0]):
                keys = axes[0].square() + axes[1].square() + axes[2].square()
                squares = torch.arange(int(keys.max()) + 1, dtype=torch.float64, device=keys.device)
                return self._at(squares * (steps[0] / self.length.double()).square()).take(keys)
        matrix = self.reduction(len(steps))
        lags = [axis.double() * step for axis, step in zip(axes, steps, strict=True)]
        if self.angles is None:
            parts = [lag * scale for lag, scale in zip(lags, matrix.diagonal().unbind(), strict=True)]
        else:
            parts = [reduce(torch.add, map(torch.mul, lags, row.unbind())) for row in matrix.unbind()]
        return self._at(reduce(torch.add, map(torch.square, parts)))

    def reach(self, ndim: int, tolerance: float) -> list[float]:
        """Along each axis, the lag beyond which the correlation stays below ``tolerance``."""
        if not has_values(distances := torch.logspace(-2, 4, 1200, dtype=torch.float64, device=self.log_length.device)):
            return [math.inf] * ndim
        with torch.no_grad():
            farthest = 1.012 * float((distances * (self.profile(distances).abs() > tolerance)).max())
            return (farthest * self.reduction().inverse().norm(dim=1)).tolist()[:ndim]

    def _at(self, squares: torch.Tensor) -> torch.Tensor:
        """The covariance at squared reduced distances, with a finite gradient at zero."""
        apart = squares > 0
        return self.variance * torch.where(apart, self.profile(torch.where(apart, squares, 1).sqrt()), 1)


class MappedCovariance(Covariance):
    """Another model with a function applied to its correlation. The two share their parameters."""

    def __init__(self, base: Covariance, function: Callable[[torch.Tensor], torch.Tensor]) -> None:
        super().__init__(1.0)
        self.base, self.function, self.metric = base, function, base.metric
        self.log_length, self.angles = base.log_length, base.angles
        self.log_variance = torch.nn.Parameter(torch.zeros_like(base.log_variance), requires_grad=False)

    def profile(self, distance: torch.Tensor) -> torch.Tensor:
        """The mapped correlation."""
        return self.function(self.base.profile(distance))


def log_parameter(value: float | Sequence[float], name: str) -> torch.nn.Parameter:
    """A positive quantity, stored as its logarithm."""
    tensor = torch.tensor(value if isinstance(value, list) else float(value), dtype=torch.float64)  # type: ignore[arg-type]
    if has_values(tensor) and not bool(((tensor > 0) & tensor.isfinite()).all()):
        raise InputError(f"{name} must be positive and finite, not {value!r}")
    return torch.nn.Parameter(tensor.log())
