"""The porosity–permeability plot of an ensemble."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from torchpore.plots.style import COLOURS, GREY, house_style, new_figure, plain

MEASURED: dict[str, Any] = {"marker": "D", "markerfacecolor": "none", "markeredgewidth": 1.1, "markersize": 5}
"""How a laboratory's value is drawn, so that it is never taken for a prediction."""
_MOST_NAMES = 15
_MOST_SERIES = 12
_KINDS = {
    "plug_permeability_millidarcy": ("plug", "mD", "plug_permeability_source"),
    "permeability_millidarcy": ("imaged rock's", "mD", ""),
    "permeability_voxel2": ("imaged rock's", "voxel²", ""),
}
"""The first of these columns that has a value is drawn: whose K it is, its unit, and where its source is."""


def porosity_permeability(rows: Sequence[Mapping[str, Any]]) -> Figure | None:
    """A point for each row that has both, a colour for each point of the sweep; None if there is nothing to draw."""
    column = next((key for key in _KINDS if any(row.get(key) is not None for row in rows)), "permeability_voxel2")
    whose, unit, source = _KINDS[column]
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
            measured = np.array([row.get(source) == "measured" for row in points])
            axes.plot(x[~measured], y[~measured], ls="", label=plain(label), **style)
            axes.plot(x[measured], y[measured], ls="", color=style["color"], **MEASURED)
            low, high = ([row.get(f"{column}_interval_{end}") or np.nan for row in points] for end in (0, 1))
            axes.vlines(x, low, high, color=style["color"], lw=0.8, alpha=0.5)
        _name_samples(axes, drawn, column)
        notes = ["Bars are 90 % intervals."] * (f"{column}_interval_0" in rows[0])
        if any(row.get(source) == "measured" for row in drawn):
            notes.append("Open diamonds are measured, not predicted.")
        if len(drawn) < len(rows):
            notes.append(
                f"{len(rows) - len(drawn)} of {len(rows)} members failed, are sealed or have no value in {unit}."
            )
        axes.set(xlabel="open porosity", ylabel=f"{whose} permeability ({unit})", yscale="log")
        plain_decades(axes.yaxis)
        axes.margins(x=0.12)
        axes.set_title("\n".join(notes), loc="left", fontsize=8.5, color=GREY)
        if 1 < len(series) <= _MOST_SERIES:
            axes.legend()
    return figure


def plain_decades(axis: Axis) -> None:
    """Label a logarithmic axis 0.1, 1, 10, and between those if it is short."""

    def between(x: float, _: float) -> str:
        low, high = sorted(axis.get_view_interval())
        return f"{x:g}" if high < 4 * low or (high < 60 * low and f"{x:e}"[0] in "25") else ""

    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(between)


def _name_samples(axes: Any, rows: Sequence[Mapping[str, Any]], column: str) -> None:
    highest = {row["sample"]: row for row in sorted(rows, key=lambda row: row[column])}
    if 1 < len(highest) <= _MOST_NAMES:
        for name, row in highest.items():
            point = row["porosity"], row[column]
            axes.annotate(plain(name), point, (5, 3), textcoords="offset points", fontsize=8, color=GREY)
