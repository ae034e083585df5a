"""Taylor dispersion."""

import math
from typing import Any

from torchpore.core.errors import InputError
from torchpore.measurements.sheet import Sheet
from torchpore.transport.dispersion import dispersion as dispersion_at
from torchpore.transport.dispersion import dispersion_curve


def dispersion(sheet: Sheet) -> None:
    """D∥/D along the first axis asked for: at one Péclet number, or as a curve with its exponent."""
    peclet, method = sheet.settings.get("peclet", ()), sheet.settings.get("dispersion_method", "closure")
    options: dict[str, Any] = {"axis": sheet.axes[0], "length": sheet.settings.get("peclet_length")}
    options["boundary"] = sheet.settings.get("boundary", "sealed" if sheet.medium.masked else "periodic")
    result: Any
    if len(peclet) == 1:
        result = dispersion_at(sheet.medium, peclet=peclet[0], method=method, seed=sheet.seed, **options)
        values = {name: getattr(result, name) for name in ("peclet", "longitudinal", "transverse", "standard_error")}
        text = f"D∥/D = {float(result.longitudinal):.4g} at Pe = {peclet[0]:g}"
    elif method == "walk":
        raise InputError("random walks take one Péclet number: give it, as in --peclet 10")
    else:
        result = dispersion_curve(sheet.medium, **(options | {"peclet": sorted(peclet)} if peclet else options))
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
    sheet.show("Dispersion", result)
    if "breakthrough" in sheet.shared:
        _compare(sheet, options | {"length": result.length})


def _compare(sheet: Sheet, options: dict[str, Any]) -> None:
    """The core's figures and, where its Péclet number is known, the medium's at that number."""
    lab = sheet.shared["breakthrough"](length=options["length"])
    values = {"dispersivity_m": lab.dispersivity, "relative_error": lab.relative_error}
    values |= {"coefficient_m2_per_s": lab.coefficient, "peclet": lab.peclet, "longitudinal": lab.longitudinal}
    text = f"dispersivity {sheet.length(lab.dispersivity)}"
    if lab.peclet is not None:
        values["simulated"] = float(dispersion_at(sheet.medium, peclet=lab.peclet, **options).longitudinal)
        text += f"; D∥/D = {lab.longitudinal:.4g} at Pe = {lab.peclet:.3g}, against {values['simulated']:.4g} simulated"
    sheet.values["dispersion"]["laboratory"], sheet.lines["  in the core"] = values, text
    sheet.show("Breakthrough in the laboratory", lab)
