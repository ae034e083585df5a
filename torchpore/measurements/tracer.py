"""Taylor dispersion."""

import math
from typing import Any

import torchpore as tp
from torchpore.core.errors import InputError
from torchpore.measurements.options import Measuring
from torchpore.measurements.quantity import quantity

_CORE = ("core_length", "injection", "velocity", "diffusivity")
_OPTIONS = ("axis", "peclet", "peclet_length", "dispersion_method", "breakthrough", *_CORE)


@quantity("Taylor dispersion against Péclet number", options=_OPTIONS)
def dispersion(sheet: "tp.Measurements") -> None:
    """D∥/D along the first axis asked for: at one Péclet number, or as a curve with its exponent."""
    peclet, method = sheet.options.peclet, sheet.options.dispersion_method
    options: dict[str, Any] = {"axis": sheet.axis, "length": sheet.options.peclet_length}
    options["boundary"] = sheet.options.boundary or ("sealed" if sheet.medium.masked else "periodic")
    result: Any
    if len(peclet) == 1:
        result = tp.dispersion(sheet.medium, peclet=peclet[0], method=method, seed=sheet.seed, **options)
        values = {name: getattr(result, name) for name in ("peclet", "longitudinal", "transverse", "standard_error")}
        text = f"D∥/D = {float(result.longitudinal):.4g} at Pe = {peclet[0]:g}"
    elif method == "walk":
        raise InputError("random walks take one Péclet number: give it, as in --peclet 10")
    else:
        result = tp.dispersion_curve(sheet.medium, **(options | {"peclet": sorted(peclet)} if peclet else options))
        values = {name: getattr(result, name) for name in ("at_rest", "exponent", "exponent_error", "prefactor")}
        values["curve"] = {"peclet": result.peclet, "longitudinal": result.longitudinal}
        text = (
            f"D∥/D = {result.at_rest:.3g} at rest, {float(result.longitudinal[-1]):.4g} at Pe = {result.peclet[-1]:g}"
        )
        text += f"; exponent {result.exponent:.2f}" * math.isfinite(result.exponent)
        text += f" ± {result.exponent_error:.2f}" * math.isfinite(result.exponent_error)
    how = {"axis": result.axis, f"length_{sheet.unit}": result.length, "boundary": result.boundary, "method": method}
    sheet.values["dispersion"] = values | how
    sheet.lines["dispersion"] = f"{text} (Pe on {sheet.length(result.length)})"
    sheet.results["Dispersion"] = result
    if (lab := laboratory_breakthrough(sheet.options, result.length)) is not None:
        _compare(sheet, lab, options | {"length": result.length})


def laboratory_breakthrough(options: Measuring, length: float | None = None) -> "tp.BreakthroughFit | None":
    """The fit of the curve to compare with, with its Péclet number on this length."""
    if not options.breakthrough:
        return None
    if not options.core_length:
        raise InputError("a breakthrough curve needs the core's length: give it, as in --core-length 5cm")
    curve = tp.read_breakthrough(options.breakthrough, **options.given("encoding", "sheet"))
    return tp.fit_breakthrough(curve, length=length, **options.given(*_CORE))


def _compare(sheet: "tp.Measurements", lab: "tp.BreakthroughFit", options: dict[str, Any]) -> None:
    """The core's figures and, where its Péclet number is known, the medium's at that number."""
    values: dict[str, Any] = {"dispersivity_m": lab.dispersivity, "relative_error": lab.relative_error}
    values |= {"coefficient_m2_per_s": lab.coefficient, "peclet": lab.peclet, "longitudinal": lab.longitudinal}
    text = f"dispersivity {sheet.length(lab.dispersivity)}"
    if lab.peclet is not None:
        values["simulated"] = float(tp.dispersion(sheet.medium, peclet=lab.peclet, **options).longitudinal)
        text += f"; D∥/D = {lab.longitudinal:.4g} at Pe = {lab.peclet:.3g}, against {values['simulated']:.4g} simulated"
    sheet.values["dispersion"]["laboratory"], sheet.lines["  in the core"] = values, text
    sheet.results["Breakthrough in the laboratory"] = lab
