"""Pore sizes, mercury intrusion, and the empirical laws that rest on them."""

import math

from torchpore.measurements.sheet import Sheet
from torchpore.morphology import intrusion as mercury
from torchpore.morphology import opening
from torchpore.morphology.capillary import MERCURY_ANGLE, MERCURY_TENSION, washburn
from torchpore.statistics.surface import specific_surface
from torchpore.transport import laws as law
from torchpore.transport.properties import formation_factor


def intrusion(sheet: Sheet) -> None:
    """Intrusion along the first axis asked for, beside a laboratory's curve if there is one."""
    result, unit = _intrusion(sheet), sheet.unit
    if plug := sheet.settings.get("plug"):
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
    if (lab := sheet.shared.get("intrusion_curve")) is not None:
        values["laboratory"] = {
            "critical_radius_m": lab.critical_radius,
            "critical_pressure_pa": lab.critical_pressure,
            "curve": {"pressure_pa": lab.pressure, "saturation": lab.saturation},
        }
        sheet.lines["  in the laboratory"] = (
            f"{sheet.length(lab.critical_radius)} at {lab.critical_pressure / 1e3:.4g} kPa"
        )
        shown.append(lab)
    sheet.show("Mercury intrusion", shown)


def pore_sizes(sheet: Sheet) -> None:
    """The distribution of radii, by volume."""
    sizes, unit = _sizes(sheet), sheet.unit
    low, high = float(sizes.quantile(0.1)), float(sizes.quantile(0.9))
    radii = {"mean": sizes.mean, "median": sizes.median, "p10": low, "p90": high}
    sheet.values["pore_sizes"] = {f"{name}_radius_{unit}": float(value) for name, value in radii.items()}
    sheet.values["pore_sizes"]["curve"] = {f"radius_{unit}": sizes.radius, "fraction": sizes.fraction}
    spread = f"80 % of the volume from {sheet.length(low)} to {sheet.length(high)}"
    sheet.lines["median pore radius"] = f"{sheet.length(sizes.median)} ({spread})"
    sheet.show("Pore sizes", sizes)


def laws(sheet: Sheet) -> None:
    """Each law with its published constant. Katz–Thompson takes the F that was measured, or solves for one."""
    medium, porosity, entry = sheet.medium, sheet.porosity, _intrusion(sheet)
    surface = float(specific_surface(medium)) * (4 / math.pi if medium.ndim == 2 else 1)
    estimates = {
        "Kozeny–Carman": law.kozeny_carman(porosity, specific_surface=surface),
        "cut and rejoin": law.cut_and_rejoin(_sizes(sheet)),
    }
    if entry.percolates:
        factor = sheet.values.get("formation_factor") or float(formation_factor(medium, entry.axis, fields=False).value)
        diameter = 2 * entry.critical_radius
        estimates["Katz–Thompson"] = law.katz_thompson(critical_diameter=diameter, formation_factor=factor)
        estimates["Dullien"] = law.dullien(porosity, critical_diameter=diameter)
        if sheet.unit == "m":  # the law is for mercury, whatever fluids the intrusion was given
            estimates["Chatzis"] = law.chatzis(washburn(MERCURY_TENSION, MERCURY_ANGLE) / entry.critical_radius)
    sheet.values["laws"] = {"archie_formation_factor": law.archie(porosity)}
    for name, value in estimates.items():
        sheet.values["laws"] |= sheet.area(name.lower().replace("–", "_").replace(" ", "_"), value)
        sheet.lines[f"K by {name}"] = sheet.permeability(value)
    sheet.lines["F by Archie (m = 2)"] = f"{law.archie(porosity):.4g}"


def _intrusion(sheet: Sheet) -> mercury.Intrusion:
    if "intrusion" not in sheet.shared:
        options = sheet.options("faces", "tension", "contact_angle")
        sheet.shared["intrusion"] = mercury.intrusion(sheet.medium, sheet.axes[0], **options)
    return sheet.shared["intrusion"]


def _sizes(sheet: Sheet) -> opening.PoreSizes:
    if "pore_sizes" not in sheet.shared:
        sheet.shared["pore_sizes"] = opening.pore_sizes(sheet.medium)
    return sheet.shared["pore_sizes"]
