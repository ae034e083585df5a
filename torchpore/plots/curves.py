"""Floods and T2 distributions, with their bands and a laboratory's points."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from torchpore.core.arrays import to_numpy
from torchpore.core.curves import Curve, Curves
from torchpore.core.errors import InputError
from torchpore.plots.dispatch import draws
from torchpore.plots.style import BLUE, GREEN, GREY, INK, ORANGE, new_figure, plain
from torchpore.scal.floods import Displacement
from torchpore.scal.nmr import Relaxation

_FLOODS = {"drainage": ORANGE, "imbibition": BLUE}
_PANEL = (3.9, 3.0)


def _curves(result: Curves | Displacement | Relaxation) -> Curves:
    return result if isinstance(result, Curves) else result.curves


@draws((Displacement, Curves), "displacement", default=True, when=lambda x: "drainage" in _curves(x).curves)
def floods(result: Displacement | Curves, *, lab: Mapping[str, Curve] | None = None) -> Figure:
    """Capillary pressure, relative permeabilities and resistivity index against saturation.

    ``lab`` holds the points of ``"drainage"`` and of ``"imbibition"``, from `read_flood`.
    """
    curves = _curves(result)
    if lab is not None:
        if not isinstance(lab, Mapping) or lab.keys() - _FLOODS.keys():
            raise InputError('lab must name its floods, as in lab={"imbibition": tp.read_flood(path)}')
        curves = dataclasses.replace(curves, laboratory=dict(lab))
    figure, panels = new_figure(2, 2, size=_PANEL)
    (capillary, linear), (resistivity, logarithmic) = panels
    scaled = "pressure_pa" in curves["drainage"].columns
    key, scale, label = ("pressure_pa", 1e-3, "capillary pressure (kPa)") if scaled else ("leverett_j", 1, "Leverett J")
    for name, colour in _FLOODS.items():
        _draw(capillary, curves, name, key, colour, y=scale)
        _draw(resistivity, curves, name, "resistivity_index", colour)
        for axes in (linear, logarithmic):
            _draw(axes, curves, name, "kr_wetting", colour)
            _draw(axes, curves, name, "kr_nonwetting", colour, oil=True)
    drainage = curves["drainage"]
    top = 4 * scale * float(drainage.at(key, (1 + float(drainage.x.min())) / 2))
    forced = "imbibition" in curves.curves and (back := curves["imbibition"]).at(key, back.x[-1] - 0.02) < 0
    capillary.set(ylim=(-top if forced else 0, top or None), ylabel=label)
    linear.set(ylim=(0, 1.02), ylabel="relative permeability")
    logarithmic.set(yscale="log", ylim=(1e-4, 1.2), ylabel="relative permeability")
    for axes in panels.flat:
        axes.set(xlim=(0, 1), xlabel="water saturation")
    _archie(resistivity, max(0.9 * float(drainage.x.min()), 0.05), curves.numbers["saturation_exponent"])
    linear.legend([Line2D([], [], color=INK, ls=style) for style in ("-", "--")], ["water", "oil"], loc="upper center")
    _legend(figure, curves, {name: Line2D([], [], color=_FLOODS[name]) for name in curves.curves})
    return figure


@draws((Relaxation, Curves), "t2", default=True, when=lambda x: "t2_distribution" in _curves(x).curves)
def relaxation(result: Relaxation | Curves, *, lab: Curve | None = None) -> Figure:
    """The T2 distribution and the decay. ``lab`` comes from `read_t2`."""
    curves = _curves(result)
    curves = curves if lab is None else dataclasses.replace(curves, laboratory={"t2_distribution": lab})
    figure, (spectrum, decay) = new_figure(1, 2, size=_PANEL)
    _draw(spectrum, curves, "t2_distribution", "fraction_per_decade", BLUE, x=1e3)
    spectrum.set(xscale="log", xlabel="T2 (ms)", ylabel="part of the water, per decade", ylim=(0, None))
    cutoff, mean = (1e3 * curves.numbers[key] for key in ("cutoff_s", "log_mean_t2_s"))
    marks = {
        f"cutoff, {cutoff:g} ms": spectrum.axvline(cutoff, color=GREY, ls=":", lw=1.2),
        f"log mean, {mean:,.{0 if mean > 10 else 2}f} ms": spectrum.axvline(mean, color=GREEN, ls="--", lw=1.2),
    }
    _draw(decay, curves, "t2_decay", "signal", BLUE)
    table = curves["t2_decay"]
    end = float(table.x[table["signal"] > 1e-3][-1])
    decay.set(yscale="log", ylim=(1e-3, 1.1), xlim=(0, end or None), xlabel="time (s)", ylabel="signal")
    _legend(figure, curves, marks)
    return figure


@draws(Curves, "curves")
def columns(curves: Curves) -> Figure:
    """Every column against the first of its curve."""
    shown = [(name, key) for name, curve in curves.curves.items() for key in list(curve.columns)[1:]]
    figure, panels = new_figure(-(-len(shown) // 2), min(len(shown), 2), size=_PANEL, squeeze=False)
    for axes, (name, key) in zip(panels.flat, shown, strict=False):
        _draw(axes, curves, name, key, BLUE)
        axes.set(title=plain(name), xlabel=plain(next(iter(curves[name].columns))), ylabel=plain(key))
    for axes in panels.flat[len(shown) :]:
        axes.remove()
    return figure


def _draw(
    axes: Axes, curves: Curves, name: str, key: str, colour: str, *, x: float = 1, y: float = 1, oil: bool = False
) -> None:
    """A column with its band and the laboratory's points, as far as there are any. ``x`` and ``y`` scale them."""
    if (curve := curves.curves.get(name)) is not None:
        axes.plot(x * to_numpy(curve.x), y * to_numpy(curve[key]), color=colour, ls="--" if oil else "-")
        if curve.low:
            band = (y * to_numpy(end[key]) for end in (curve.low, curve.high))
            axes.fill_between(x * to_numpy(curve.x), *band, color=colour, alpha=0.2, lw=0)
    if (lab := curves.laboratory.get(name)) is not None and key in lab.columns:
        face, edge, width = ("white", colour, 1.1) if oil else (colour, "white", 0.5)
        axes.plot(x * to_numpy(lab.x), y * to_numpy(lab[key]), "o", ms=5, mfc=face, mec=edge, mew=width)


def _archie(axes: Axes, driest: float, exponent: float) -> None:
    ends = np.array([driest, 1])
    if np.isfinite(exponent):
        axes.plot(ends, ends**-exponent, color=GREY, ls=":", lw=1.2, label=f"Archie, n = {exponent:.2f}")
        axes.legend(loc="upper right")
    axes.set(xscale="log", yscale="log", xlim=ends, ylim=(1, 2 * driest**-2.0), ylabel="resistivity index")
    ticks = [tick for tick in (0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1) if tick >= driest]
    axes.set_xticks(ticks, map("{:g}".format, ticks))
    axes.set_xticks([], minor=True)


def _legend(figure: Figure, curves: Curves, entries: dict[str, Any]) -> None:
    if curves.count > 1:
        entries[f"range of {curves.count} realisations"] = Patch(color=GREY, alpha=0.25, lw=0)
    if curves.laboratory:
        entries["laboratory"] = Line2D([], [], color=INK, marker="o", ls="")
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=len(entries))
