"""NMR, and the bound water that it shares with displacement."""

import dataclasses
import math

import torchpore as tp
from torchpore.core.errors import warn
from torchpore.measurements.options import Measuring
from torchpore.measurements.quantity import Quantity, csv_files, register_quantity

_DEFAULTS = {"relaxivity": 1e-5, "water_diffusivity": 2e-9, "bulk_time": 3.0, "t2_cutoff": 0.033}


def bound_water(sheet: "tp.Measurements") -> tuple[float, str]:
    """The porosity that is too fine to see, and where that figure comes from."""
    from torchpore.scal.bound import MICRO_POROSITY, bound_porosity_of

    given, total = sheet.options.bound_porosity, sheet.settings.get("total_porosity")
    if given is None and total:
        return max(total - sheet.porosity, 0), "the plug's porosity less the open one"
    value = bound_porosity_of(sheet.medium, sheet.porosity, given)
    if given is not None:
        return value, "as given"
    seen = f"the microporous phase, at an assumed porosity of {MICRO_POROSITY}"
    return value, seen if value else "none was seen or given, though a real plug holds some"


def with_spread(curves: "tp.Curves", key: str, form: str, scale: float = 1, unit: str = "") -> str:
    """One of the numbers, for people to read."""
    if math.isnan(value := curves.numbers[key]):
        return "unknown"
    text, spread = form.format(value * scale) + unit, curves.spread.get(key, math.nan)
    return text + f" ({curves.count} realisations scatter by {spread * scale:.2g})" * math.isfinite(spread)


def laboratory_t2(options: Measuring) -> dict[str, "tp.Curve"]:
    """The points to draw over the distribution."""
    path = options.t2_curve
    return {"t2_distribution": tp.read_t2(path, **options.given("encoding", "sheet"))} if path else {}


def _trace(sheet: "tp.Measurements") -> "tp.Curves":
    if sheet.medium.ndim == 2:
        warn("nmr takes a section for straight channels, which relax more slowly than a rock: predict gives a volume")
    relaxivity, diffusivity, bulk_time, cutoff = (_DEFAULTS | sheet.options.given(*_DEFAULTS)).values()
    fluid = {"relaxivity": relaxivity, "diffusivity": diffusivity, "bulk_time": bulk_time, "cutoff": cutoff}
    return tp.nmr(sheet.medium, **fluid, bound_porosity=bound_water(sheet)[0]).curves


def _explain(sheet: "tp.Measurements", curves: "tp.Curves") -> "tp.Curves":
    import torch

    relaxivity, diffusivity, bulk_time, cutoff = (_DEFAULTS | sheet.options.given(*_DEFAULTS)).values()
    numbers, laboratory, lines = dict(curves.numbers), laboratory_t2(sheet.options), sheet.lines
    lines["log-mean T2"] = with_spread(curves, "log_mean_t2_s", "{:.4g}", 1e3, " ms")
    for lab in laboratory.values():
        logs = lab.x.log10()
        share = lab["fraction_per_decade"] * torch.gradient(logs)[0]
        numbers["laboratory_log_mean_t2_s"] = mean = float(10 ** (share @ logs / share.sum()))
        lines["  T2 in the laboratory"] = f"{1e3 * mean:.4g} ms"
    lines[f"water below {1e3 * cutoff:g} ms"] = with_spread(curves, "bound_saturation", "{:.3f}")
    solved = sheet.values.get("permeability_m2")
    beside = "" if solved is None else f", against {sheet.area(solved)} from the flow in the open pores"
    for name, key in (("SDR", "sdr_millidarcy"), ("Timur–Coates", "timur_coates_millidarcy")):
        known = math.isfinite(numbers[key])
        lines[f"K by {name}"] = f"{numbers[key]:.4g} mD{beside}" if known else "none: too little water is bound"
    source = "as given" if sheet.options.relaxivity else "assumed, as none was given"
    notes = {
        "relaxivity": f"{1e6 * relaxivity:g} µm/s, {source}: a picture cannot show it, and it sets the scale of T2. "
        "It acts on the smooth wall that the image resolves, so it must stand for finer roughness too.",
        "water": f"It fills every pore, with a diffusivity of {diffusivity:g} m²/s and a bulk T2 of {bulk_time:g} s. "
        "There are no field gradients.",
        "unseen pores": f"A porosity of {bound_water(sheet)[0]:.3f}: {bound_water(sheet)[1]}. "
        "They have their own peak, whose place is assumed.",
        "estimates": "SDR and Timur–Coates have their usual constants for sandstones, uncalibrated.",
    }
    return dataclasses.replace(curves, numbers=numbers, notes=notes, laboratory=laboratory)


register_quantity(
    Quantity(
        "nmr",
        "NMR: the T2 distribution, bound water, and K by SDR and Timur–Coates",
        trace=_trace,
        explain=_explain,
        files=csv_files("t2_distribution", "t2_decay"),
        charted=("log_mean_t2_s",),
        options=(*_DEFAULTS, "t2_curve", "bound_porosity"),
        slow=True,  # after the permeability, which its estimates stand beside
    )
)
