"""From members to the tidy table and its statistics."""

import math
import statistics
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from scipy.special import stdtrit

from torchpore.jobs.ensemble.plan import Member


class Mean(NamedTuple):
    """A mean with the 90 % Student interval of that mean, and the standard deviation between members."""

    members: int
    mean: float
    low: float | None = None
    high: float | None = None
    deviation: float | None = None


def cells(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A result's single values, each under its keys joined by ``_``. Curves and warnings are left out."""
    for key, value in values.items():
        if key in ("curve", "warnings"):
            continue
        if isinstance(value, list):
            value = dict(enumerate(value))
        if isinstance(value, Mapping):
            yield from cells(value, f"{prefix}{key}_")
        else:
            name = f"{prefix}{key}"
            yield name, math.inf if value is None and _is_resistance(name) else value


def quantities(record: Mapping[str, Any]) -> dict[str, float]:
    """The numbers in a member's record."""
    return {name: value for name, value in cells(record["result"]) if isinstance(value, float)}


def mean_of(name: str, values: Sequence[float]) -> Mean:
    """The statistics of one quantity. Formation factors are averaged as conductivities, so a sealed member counts."""
    if not _is_resistance(name):
        return _mean(values)
    conductivity = _mean([1 / value for value in values])
    mean, high, low = (None if x is None else 1 / x if x > 0 else math.inf for x in conductivity[1:4])
    return Mean(len(values), mean or math.inf, low, high, _mean(values).deviation if max(values) < math.inf else None)


def result_rows(members: Sequence[Member], records: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """One row a member, all with the same columns."""
    rows = [
        {"member": member.id, **_group(member), "seed": member.seed, "status": record["status"]}
        | dict(cells(record["result"]))
        for member, record in zip(members, records, strict=True)
    ]
    columns = dict.fromkeys(column for row in rows for column in row if any(r.get(column) is not None for r in rows))
    return [
        {column: row.get(column) for column in columns}
        | {"warnings": " | ".join(record["warnings"]), "error": record["error"]}
        for row, record in zip(rows, records, strict=True)
    ]


def summary_rows(members: Sequence[Member], records: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """One row for each sample, point of the sweep and quantity, over its seeds."""
    groups: dict[str, tuple[Member, dict[str, list[float]]]] = {}
    for member, record in zip(members, records, strict=True):
        for name, value in quantities(record).items():
            groups.setdefault(member.group, (member, {}))[1].setdefault(name, []).append(value)
    return [
        {**_group(member), "quantity": name, **mean_of(name, values)._asdict()}
        for member, columns in groups.values()
        for name, values in columns.items()
    ]


def _group(member: Member) -> dict[str, Any]:
    return {"sample": member.sample} | {f"set_{name}": value for name, value in member.swept.items()}


def _is_resistance(name: str) -> bool:
    return name.removeprefix("realisation_").rstrip("_012") in ("formation_factor", "formation_factor_per_axis")


def _mean(values: Sequence[float]) -> Mean:
    n, mean = len(values), statistics.fmean(values)
    if n == 1:
        return Mean(n, mean)
    deviation = math.sqrt(math.fsum((value - mean) ** 2 for value in values) / (n - 1))
    half = float(stdtrit(n - 1, 0.95)) * deviation / math.sqrt(n)
    return Mean(n, mean, mean - half, mean + half, deviation)
