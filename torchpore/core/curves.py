"""Curves and their figures, of one medium or pooled over realisations."""

import dataclasses
import math
import statistics
from collections.abc import Sequence

import numpy as np
import torch

from torchpore.core.arguments import as_tensor
from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.core.record import Record, describe


class Curve(Record):
    """A table whose first column is the abscissa. ``curve[key]`` is a column.

    Attributes
    ----------
    columns : dict of (k,) tensors
        A key ends in its unit. NaN is a gap.
    stretched : bool
        Whether the abscissa's two ends are results, as a flood's are. Curves are then pooled end to end.
    low, high : dict of (k,) tensors
        The least and the greatest value that a realisation has there; empty for one medium.
    """

    columns: dict[str, torch.Tensor]
    stretched: bool = False
    low: dict[str, torch.Tensor] = dataclasses.field(default_factory=dict)
    high: dict[str, torch.Tensor] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        vars(self)["columns"] = columns = {key: as_tensor(values).double() for key, values in self.columns.items()}
        if len(columns) < 2 or len({values.shape for values in columns.values()}) > 1 or self.x.ndim != 1:
            raise InputError("a curve needs two or more columns of one length, the abscissa first")

    def __getitem__(self, key: str) -> torch.Tensor:
        return self.columns[key]

    @property
    def x(self) -> torch.Tensor:
        """The first column."""
        return next(iter(self.columns.values()))

    def at(self, key: str, x: object) -> np.ndarray:
        """A column of `table`, interpolated at these abscissae, which must only rise or only fall along the curve.

        Beyond its ends it keeps their values.
        """
        order = slice(None, None, 1 if self.x[-1] >= self.x[0] else -1)
        return np.interp(to_numpy(x), to_numpy(self.x)[order], to_numpy(self.table()[key])[order])

    def table(self) -> dict[str, torch.Tensor]:
        """The columns, each followed by its band as ``_low`` and ``_high``."""
        ends = {"": self.columns, "_low": self.low, "_high": self.high}
        return {key + end: part[key] for key in self.columns for end, part in ends.items() if key in part}


class Curves(Record):
    """What a `Quantity` traces on a medium, or the mean of several realisations. ``curves[name]`` is one `Curve`.

    Attributes
    ----------
    curves : dict of Curve
    numbers : dict of float
        The figures that go with them. A key ends in its unit.
    laboratory : dict of Curve
        Measured points, which are drawn over the columns of the same keys.
    spread : dict of float
        The standard deviation of each number between the realisations.
    count : int
        How many realisations were pooled.
    notes : dict of str
        Labelled texts for a report, such as the assumptions.
    """

    curves: dict[str, Curve]
    numbers: dict[str, float] = dataclasses.field(default_factory=dict)
    laboratory: dict[str, Curve] = dataclasses.field(default_factory=dict)
    spread: dict[str, float] = dataclasses.field(default_factory=dict)
    count: int = 1
    notes: dict[str, str] = dataclasses.field(default_factory=dict)

    def __getitem__(self, name: str) -> Curve:
        return self.curves[name]

    @classmethod
    def pooled(cls, each: Sequence["Curves"]) -> "Curves":
        """The mean of the curves and of the numbers, with the band and the spread."""
        if len(each) == 1:
            return each[0]
        curves = {name: _pooled([one[name] for one in each]) for name in each[0].curves}
        known = {
            key: [x for one in each if math.isfinite(x := one.numbers.get(key, math.nan))] for key in each[0].numbers
        }
        numbers = {key: statistics.mean(values) if values else math.nan for key, values in known.items()}
        spread = {key: statistics.stdev(values) if len(values) > 1 else math.nan for key, values in known.items()}
        count = sum(one.count for one in each)
        return dataclasses.replace(each[0], curves=curves, numbers=numbers, spread=spread, count=count)

    def _summary(self) -> dict[str, str]:
        band = f"the range of {self.count} realisations about their mean; it holds no error of the model"
        return (self.notes or {key: describe(value) for key, value in self.numbers.items()}) | (
            {"band": band} if self.count > 1 else {}
        )


def _pooled(curves: Sequence[Curve]) -> Curve:
    first, (abscissa, *keys) = curves[0], curves[0].columns
    if first.stretched:  # the points are those of the longest curve, and its last one stays last
        longest = max(curves, key=lambda curve: float((curve.x[-1] - curve.x[0]).abs())).x
        part = ((longest - longest[0]) / (longest[-1] - longest[0])).nan_to_num()
        places = [torch.lerp(curve.x[0], curve.x[-1], part) for curve in curves]
    else:
        places = [torch.cat([curve.x for curve in curves]).unique()] * len(curves)
    x = torch.stack(places).mean(0)
    columns, low, high = {abscissa: x}, {}, {}
    for key in keys:
        each = np.array([curve.at(key, own) for curve, own in zip(curves, places, strict=True)])
        each[:, [0, -1]] = [curve[key][[0, -1]].tolist() for curve in curves]
        ends = [curve.at(key + end * bool(curve.low), x) for curve in curves for end in ("_low", "_high")]
        values = np.array([each.mean(0), *ends])
        columns[key], low[key], high[key] = (as_tensor(v).to(x) for v in (values[0], values.min(0), values.max(0)))
    return Curve(columns, first.stretched, low, high)
