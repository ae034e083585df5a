"""Pore sizes, mercury intrusion, and the empirical laws that rest on them."""

import math

import torchpore as tp
from torchpore.measurements.flow import area_value
from torchpore.measurements.options import Measuring
from torchpore.measurements.quantity import quantity

_OPTIONS = ("axis", "faces", "tension", "contact_angle", "plug", "intrusion_curve", "pressure_unit")


@quantity("mercury intrusion: the critical radius and the capillary-pressure curve", options=_OPTIONS)
def intrusion(sheet: "tp.Measurements") -> None:
    result, unit = _intrusion(sheet), sheet.unit
    if plug := sheet.options.plug:
        result = result.to_plug(plug[0], diameter=plug[1] if len(plug) > 1 else None)
    curve = {f"radius_{unit}": result.radius, "saturation": result.saturation}
    curve |= {"invaded_fraction": result.invaded_fraction, f"depth_{unit}": result.depth}
    values = {"axis": result.axis, f"critical_radius_{unit}": result.critical_radius, "curve": curve}
    text = sheet.length(result.critical_radius) if result.percolates else "none: no path crosses the sample"
    if unit == "m":
        curve["pressure_pa"], values["critical_pressure_pa"] = result.pressure, result.critical_pressure
        text += f" at {result.critical_pressure / 1e3:.4g} kPa" * result.percolates
    sheet.values["intrusion"], sheet.lines["critical radius"] = values, text
    shown: list[object] = [result]
    if (lab := laboratory_intrusion(sheet.options)) is not None:
        values["laboratory"] = {
            "critical_radius_m": lab.critical_radius,
            "critical_pressure_pa": lab.critical_pressure,
            "curve": {"pressure_pa": lab.pressure, "saturation": lab.saturation},
        }
        sheet.lines["  in the laboratory"] = (
            f"{sheet.length(lab.critical_radius)} at {lab.critical_pressure / 1e3:.4g} kPa"
        )
        shown.append(lab)
    sheet.results["Mercury intrusion"] = shown


@quantity("the pore-size distribution, by opening")
def pore_sizes(sheet: "tp.Measurements") -> None:
    sizes, unit = sheet.once(tp.pore_sizes), sheet.unit
    low, high = float(sizes.quantile(0.1)), float(sizes.quantile(0.9))
    radii = {"mean": sizes.mean, "median": sizes.median, "p10": low, "p90": high}
    sheet.values["pore_sizes"] = {f"{name}_radius_{unit}": float(value) for name, value in radii.items()}
    sheet.values["pore_sizes"]["curve"] = {f"radius_{unit}": sizes.radius, "fraction": sizes.fraction}
    spread = f"80 % of the volume from {sheet.length(low)} to {sheet.length(high)}"
    sheet.lines["median pore radius"] = f"{sheet.length(sizes.median)} ({spread})"
    sheet.results["Pore sizes"] = sizes


@quantity("K by Kozeny–Carman, Katz–Thompson, Dullien, Chatzis and cut-and-rejoin; F by Archie", slow=True)
def laws(sheet: "tp.Measurements") -> None:
    """Each law with its published constant. Katz–Thompson takes the F that was measured, or solves for one."""
    from torchpore.morphology.capillary import MERCURY_ANGLE, MERCURY_TENSION, washburn

    medium, porosity, entry = sheet.medium, sheet.porosity, _intrusion(sheet)
    surface = float(tp.specific_surface(medium)) * (4 / math.pi if medium.ndim == 2 else 1)
    estimates = {
        "Kozeny–Carman": tp.kozeny_carman(porosity, specific_surface=surface),
        "cut and rejoin": tp.cut_and_rejoin(sheet.once(tp.pore_sizes)),
    }
    if entry.percolates:
        factor = sheet.values.get("formation_factor") or tp.formation_factor(medium, entry.axis, fields=False).value
        diameter = 2 * entry.critical_radius
        estimates["Katz–Thompson"] = tp.katz_thompson(critical_diameter=diameter, formation_factor=float(factor))
        estimates["Dullien"] = tp.dullien(porosity, critical_diameter=diameter)
        if sheet.unit == "m":  # the law is for mercury, whatever fluids the intrusion was given
            estimates["Chatzis"] = tp.chatzis(washburn(MERCURY_TENSION, MERCURY_ANGLE) / entry.critical_radius)
    sheet.values["laws"] = {"archie_formation_factor": tp.archie(porosity)}
    for name, value in estimates.items():
        sheet.values["laws"] |= area_value(sheet, name.lower().replace("–", "_").replace(" ", "_"), value)
        sheet.lines[f"K by {name}"] = sheet.area(value)
    sheet.lines["F by Archie (m = 2)"] = f"{tp.archie(porosity):.4g}"


def laboratory_intrusion(options: Measuring) -> "tp.CapillaryCurve | None":
    """The curve to compare with."""
    how = options.given("tension", "contact_angle", "encoding", "sheet")
    path = options.intrusion_curve
    return tp.read_capillary_curve(path, unit=options.pressure_unit, **how) if path else None


def _intrusion(sheet: "tp.Measurements") -> "tp.Intrusion":
    return sheet.once(tp.intrusion, axis=sheet.axis, **sheet.options.given("faces", "tension", "contact_angle"))
