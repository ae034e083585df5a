"""Dispersion against the Péclet number, and breakthrough curves."""

import math
from collections.abc import Sequence

from matplotlib.figure import Figure

from torchpore.core.arrays import to_numpy
from torchpore.core.errors import InputError
from torchpore.plots.dispatch import draws
from torchpore.plots.style import INK, ORANGE, check_labels, new_figure, plain
from torchpore.transport.breakthrough import Breakthrough, BreakthroughFit
from torchpore.transport.dispersion_results import DispersionCurve


@draws(DispersionCurve, "curve", default=True, many=True, when=lambda curve: curve.percolates)
def dispersion_curves(
    curves: list[DispersionCurve],
    *,
    labels: Sequence[str] | None = None,
    lab: BreakthroughFit | Sequence[BreakthroughFit] = (),
) -> Figure:
    """D∥/D on logarithmic axes, with the laboratory's points from ``lab`` over it."""
    fits = [lab] if isinstance(lab, BreakthroughFit) else list(lab)
    if any(getattr(fit, "peclet", None) is None for fit in fits):
        raise InputError("lab= takes what tp.fit_breakthrough returns when it is given diffusivity= and length=")
    check_labels(labels, len(curves))
    figure, axes = new_figure(size=(5.4, 4.0))
    for index, curve in enumerate(curves):
        peclet, values = to_numpy(curve.peclet), to_numpy(curve.longitudinal)
        name = plain(labels[index]) if labels else f"axis {curve.axis}"
        label = name if math.isnan(curve.exponent) else f"{name}: exponent {curve._summary()['exponent']}"
        axes.plot(peclet[peclet > 0], values[peclet > 0], "o-", label=label)
    if fits:
        points = [fit.peclet for fit in fits], [fit.longitudinal for fit in fits]
        axes.plot(*points, "+", color=INK, markersize=9, markeredgewidth=1.5, label="laboratory")
    axes.set(xscale="log", yscale="log", xlabel="Péclet number", ylabel=r"$D_\parallel\,/\,D$")
    axes.legend()
    return figure


@draws((Breakthrough, BreakthroughFit), "curve", default=True)
def breakthrough(result: Breakthrough | BreakthroughFit) -> Figure:
    """The readings and, for a fit, the model through them."""
    curve = result.curve if isinstance(result, BreakthroughFit) else result
    figure, axes = new_figure()
    axes.plot(to_numpy(curve.time), to_numpy(curve.concentration), "o", markersize=3.5, label="readings")
    if isinstance(result, BreakthroughFit):
        axes.plot(to_numpy(curve.time), to_numpy(result.fitted), color=ORANGE, label="fit")
        axes.legend()
    axes.set_xlabel("time (s)" if curve.unit == "s" else "pore volumes injected")
    axes.set_ylabel("$C/C_0$" if curve.relative else "concentration")
    return figure
