"""The porosity–permeability plot of an ensemble."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from torchpore.plots.style import COLOURS, GREY, house_style, new_figure, plain

_MOST_NAMES = 15
_MOST_SERIES = 12


def porosity_permeability(rows: Sequence[Mapping[str, Any]]) -> Figure | None:
    """A point for each row that has both, a colour for each point of the sweep; None if there is nothing to draw."""
    known = any(row.get("permeability_millidarcy") is not None for row in rows)
    column, unit = ("permeability_millidarcy", "mD") if known else ("permeability_voxel2", "voxel²")
    drawn = [row for row in rows if row.get(column) and row.get("porosity")]
    if not drawn:
        return None
    series: dict[str, list[Mapping[str, Any]]] = {}
    for row in drawn:
        label = ", ".join(f"{key[4:]} {value}" for key, value in row.items() if key.startswith("set_"))
        series.setdefault(label, []).append(row)
    with house_style():
        figure, axes = new_figure(size=(6.4, 4.4))
        for number, (label, points) in enumerate(series.items()):
            x, y = (np.array([row[key] for row in points]) for key in ("porosity", column))
            style = {"color": COLOURS[number % len(COLOURS)], "marker": "os"[number // len(COLOURS) % 2]}
            axes.plot(x, y, ls="", label=plain(label), **style)
            low, high = ([row.get(f"{column}_interval_{end}") or np.nan for row in points] for end in (0, 1))
            axes.vlines(x, low, high, color=style["color"], lw=0.8, alpha=0.5)
        _name_samples(axes, drawn, column)
        notes = ["Bars are 90 % intervals."] * (f"{column}_interval_0" in rows[0])
        if len(drawn) < len(rows):
            notes.append(
                f"{len(rows) - len(drawn)} of {len(rows)} members failed, are sealed or have no value in {unit}."
            )
        axes.set(xlabel="porosity", ylabel=f"permeability ({unit})", yscale="log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(_PlainMinor(minor_thresholds=(2, 0.5)))
        axes.margins(x=0.12)
        axes.set_title(" ".join(notes), loc="left", fontsize=8.5, color=GREY)
        if 1 < len(series) <= _MOST_SERIES:
            axes.legend()
    return figure


class _PlainMinor(LogFormatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def _name_samples(axes: Any, rows: Sequence[Mapping[str, Any]], column: str) -> None:
    highest = {row["sample"]: row for row in sorted(rows, key=lambda row: row[column])}
    if 1 < len(highest) <= _MOST_NAMES:
        for name, row in highest.items():
            point = row["porosity"], row[column]
            axes.annotate(plain(name), point, (5, 3), textcoords="offset points", fontsize=8, color=GREY)
