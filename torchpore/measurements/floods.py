"""Two-phase displacement."""

import contextlib
import dataclasses
import functools
import itertools
import math
from pathlib import Path
from typing import Any

import torchpore as tp
from torchpore.core.errors import InputError, warn
from torchpore.core.progress import progress_bar
from torchpore.measurements.options import Measuring
from torchpore.measurements.quantity import Labelled, Quantity, csv_files, register_quantity
from torchpore.measurements.water import bound_water, with_spread

_FLOODS = ("drainage", "imbibition")
_TENSION = 0.03
_OPTIONS = ("axis", "method", "wettability", "oil_wet_fraction", "oil_tension", "max_pressure", "bound_porosity")


def laboratory_floods(options: Measuring) -> dict[str, "tp.Curve"]:
    """The points to draw over each flood."""
    how: dict[str, Any] = options.given("encoding", "sheet") | {"tension": options.oil_tension or _TENSION}
    paths = {name: path for name in _FLOODS if (path := getattr(options, f"{name}_curve"))}
    return {name: tp.read_flood(path, process=name, unit=options.pressure_unit, **how) for name, path in paths.items()}


def _trace(sheet: "tp.Measurements") -> "tp.Curves":
    """The mean of floods along the axes asked for, or else from every face: one alone scatters widely."""
    from torchpore.core.sample import even_axes
    from torchpore.core.seeds import spawn_seeds

    options = sheet.options
    if sheet.medium.ndim != 3:
        raise InputError("displacement needs a volume, as two fluids cannot both cross a section: predict gives one")
    how: dict[str, Any] = {"tension": options.oil_tension or _TENSION, "max_pressure": options.max_pressure}
    how |= options.wetting() | {"bound_porosity": bound_water(sheet)[0]}
    network, axes = sheet.network, sheet.axes if options.axis else even_axes(sheet.medium) or [0]
    crossed = [axis for axis in axes if tp.permeability(network, axis).percolates]
    if crossed and crossed != axes:
        warn(f"displacement leaves out axis {min(set(axes) - set(crossed))}, along which no pore path crosses")
    backward = dataclasses.replace(network, inlets=network.outlets, outlets=network.inlets)
    ways = list(itertools.product(crossed or axes, [network] if options.axis else [network, backward]))
    floods = [
        tp.displacement(way, axis=axis, seed=seed, **how).curves
        for (axis, way), seed in zip(
            progress_bar(ways, label="floods"), [sheet.seed, *spawn_seeds(sheet.seed, 5)], strict=False
        )
    ]
    mean = tp.Curves.pooled(floods)
    return tp.Curves({name: tp.Curve(curve.columns, True) for name, curve in mean.curves.items()}, mean.numbers)


def _explain(sheet: "tp.Measurements", curves: "tp.Curves") -> "tp.Curves":
    options, numbers, fits = sheet.options, dict(curves.numbers), {}
    if "entry_pressure_pa" in numbers:
        sheet.lines["entry pressure"] = with_spread(curves, "entry_pressure_pa", "{:.3g}", 1e-3, " kPa")
    sheet.lines["irreducible water"] = with_spread(curves, "irreducible_saturation", "{:.3f}")
    sheet.lines["residual oil"] = with_spread(curves, "residual_saturation", "{:.3f}")
    sheet.lines["Archie's n"] = with_spread(curves, "saturation_exponent", "{:.2f}")
    for name in _FLOODS:
        for law, title in (("corey", "Corey"), ("let", "LET")):
            with contextlib.suppress(InputError):  # a flood that moved nothing has no law
                fit = tp.fit_relative_permeability(curves[name], law)
                phases = {"water": fit.wetting, "oil": fit.nonwetting}
                numbers |= {f"{name}_{law}_{x}_{key.lower()}": v for x in phases for key, v in phases[x].items()}
                listed = (f"{x}: " + ", ".join(f"{k} = {v:.3g}" for k, v in phases[x].items()) for x in phases)
                fits[f"{title} fit, {name}"] = "; ".join(listed) + f"; off by {fit.error:.3f}"
    wetting = options.wetting()
    angles = "{:g}° to {:g}°".format(*wetting["contact_angle"])
    if fraction := wetting.get("oil_wet_fraction"):
        angles += f", and 120° to 150° in {100 * fraction:g} % of the pores"
    source = "as given" if options.wettability or fraction else "assumed, as none was given"
    sheet.lines["  wettability"] = (
        f"{' '.join(options.wettability) or ('mixed-wet' if fraction else 'water-wet')}, {source}"
    )
    along = f"along axis {', '.join(map(str, sheet.axes))}" if options.axis else "from each face"
    tension = 1e3 * (options.oil_tension or _TENSION)
    notes = {
        "wettability": f"Intrinsic contact angles of {angles}, {source}: a picture cannot show wettability. Oil first "
        "enters at 0°, and water returns at Morrow's advancing angle for a rough wall.",
        "flow": f"So slow that capillary forces alone decide, at a tension of {tension:g} mN/m: a faster flood leaves "
        f"less oil. The curves are the mean of floods of the pore network {along}.",
        "bound water": f"{numbers['bound_saturation']:.3f} of the pore volume never moves: {bound_water(sheet)[1]}.",
    }
    if math.isnan(numbers.get("entry_pressure_pa", 0)):
        sheet.lines["entry pressure"] = "above the highest pressure"
    return dataclasses.replace(curves, numbers=numbers, notes=notes | fits, laboratory=laboratory_floods(options))


def _swof(name: str, path: Path, samples: Labelled) -> None:
    tp.write_swof({", ".join([*map(str, cells.values()), name]): curves[name] for cells, curves in samples}, path)


register_quantity(
    Quantity(
        "displacement",
        "displacement: capillary pressure, relative permeabilities, resistivity index, residual oil",
        trace=_trace,
        explain=_explain,
        files=csv_files(*_FLOODS) | {f"swof_{name}.inc": functools.partial(_swof, name) for name in _FLOODS},
        side=256,
        charted=("irreducible_saturation", "residual_saturation", "saturation_exponent"),
        options=(*_OPTIONS, "drainage_curve", "imbibition_curve", "pressure_unit"),
    )
)
