"""Permeability, formation factor and their tensors."""

import math
import statistics
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from torchpore.core.errors import TorchporeWarning
from torchpore.core.progress import progress_bar
from torchpore.core.results import format_permeability
from torchpore.core.sample import UnevenSampleError
from torchpore.core.units import MILLIDARCY
from torchpore.measurements.sheet import Sheet
from torchpore.transport import properties


def permeability(sheet: Sheet) -> None:
    """K, as the mean over the axes solved."""
    results = _along_axes(sheet, properties.permeability, "permeability")
    per_axis = {axis: float(result.value) for axis, result in results.items()}
    mean = statistics.fmean(per_axis.values()) if results else None
    sheet.values |= permeability_values(mean, sheet.medium.spacing)
    if not results:
        return
    first = next(iter(results.values()))
    sheet.values[f"permeability_{'m2' if sheet.unit == 'm' else 'voxel2'}_per_axis"] = per_axis
    sheet.lines["permeability"] = format_permeability(mean or 0.0, first.unit)
    sheet.lines[f"  K along {_named(per_axis)}"] = ", ".join(map(sheet.permeability, per_axis.values()))
    if first.extrapolated is not None:
        limit = statistics.fmean(float(result.extrapolated) for result in results.values())
        sheet.values |= sheet.area("extrapolated_permeability", limit)
        sheet.lines["  K on an ever finer grid"] = sheet.permeability(limit)
    sheet.show("Permeability", list(results.values()))


def formation_factor(sheet: Sheet) -> None:
    """F, as the inverse of the mean conductivity over the axes solved."""
    results = _along_axes(sheet, properties.formation_factor, "formation factor")
    if not results:
        sheet.values["formation_factor"] = None
        return
    per_axis = {axis: float(result.value) for axis, result in results.items()}
    mean = _harmonic(per_axis.values())
    exponent = -math.log(mean) / math.log(sheet.porosity) if 0 < sheet.porosity < 1 else math.nan
    sheet.values |= {
        "formation_factor": mean,
        "formation_factor_per_axis": per_axis,
        "tortuosity": mean * sheet.porosity,
        "cementation_exponent": exponent,
    }
    sheet.lines["formation factor"] = f"{mean:.4g}"
    sheet.lines[f"  F along {_named(per_axis)}"] = ", ".join(f"{value:.4g}" for value in per_axis.values())
    if next(iter(results.values())).extrapolated is not None:
        limit = _harmonic(float(result.extrapolated) for result in results.values())
        sheet.values["extrapolated_formation_factor"] = limit
        sheet.lines["  F on an ever finer grid"] = f"{limit:.4g}"
    if math.isfinite(exponent):
        sheet.lines["tortuosity"] = f"{mean * sheet.porosity:.4g} (F × porosity; Archie's m = {exponent:.3g})"
    sheet.show("Formation factor", list(results.values()))


def tensors(sheet: Sheet) -> None:
    """The full tensors, with periodic boundaries or mirrored ones."""
    from torchpore.transport.tensors import conductivity_tensor, permeability_tensor

    options = sheet.options("refine", "tolerance", "max_iterations")
    unit = "_m2" if sheet.unit == "m" else "_voxel2"
    for name, solve, suffix, text in (
        ("permeability", permeability_tensor, unit, sheet.permeability),
        ("conductivity", conductivity_tensor, "", "{:.4g}".format),
    ):
        tensor = solve(sheet.medium, **options)
        sheet.values[f"{name}_tensor"] = {
            f"value{suffix}": tensor.value,
            f"principal_values{suffix}": tensor.principal_values,
            "principal_axes": tensor.principal_axes,
            "boundary": tensor.boundary,
        }
        principal = ", ".join(map(text, tensor.principal_values.tolist()))
        direction = ", ".join(f"{part:.2f}" for part in tensor.principal_axes[0].tolist())
        sheet.lines[f"principal {name}"] = f"{principal}; greatest along ({direction}); {tensor.boundary}"
        sheet.show(f"{name.capitalize()} tensor", tensor)


def permeability_values(value: float | None, spacing: tuple[float, ...] | None) -> dict[str, float | None]:
    """A permeability in each unit in which it is known; ``value`` is in m² with a spacing and in voxel² without."""
    values = dict.fromkeys(("permeability_m2", "permeability_millidarcy", "permeability_voxel2"))
    if value is None or spacing is None:
        return values | {"permeability_voxel2": value}
    cubic = {"permeability_voxel2": value / spacing[0] ** 2} if len(set(spacing)) == 1 else {}
    return values | {"permeability_m2": value, "permeability_millidarcy": value / MILLIDARCY} | cubic


def _along_axes(sheet: Sheet, solve: Callable[..., Any], label: str) -> dict[int, Any]:
    """A solve along each axis. Unless it was asked for, an axis across a round plug is left out with a warning."""
    options = sheet.options("boundary", "refine", "tolerance", "max_iterations")
    method = sheet.settings.get("method", "stokes")
    subject = sheet.medium if method == "stokes" else sheet.network
    results: dict[int, Any] = {}
    for axis in progress_bar(sheet.axes, label=label):
        try:
            results[axis] = solve(subject, axis, fields=sheet.pictures and not results, **options)
        except UnevenSampleError as error:
            if "axis" in sheet.settings:
                raise
            warnings.warn(f"nothing was solved along axis {axis}: {error}", TorchporeWarning, stacklevel=2)
    if results:
        boundary = next(iter(results.values())).boundary
        sheet.values |= {"method": method, "boundary": boundary}
        sheet.values["percolates"] = any(result.percolates for result in results.values())
        sheet.lines["solved"] = f"{'on the voxels' if method == 'stokes' else f'on a {method} network'}, {boundary}"
        if not sheet.values["percolates"]:
            hint = " (as in most sections: `torchpore predict` gives the rock's values)" * (sheet.medium.ndim == 2)
            sheet.lines["solved"] = f"no pore path crosses the sample{hint}"
    return results


def _harmonic(factors: Iterable[float]) -> float:
    conductivity = statistics.fmean(1 / factor for factor in factors)
    return 1 / conductivity if conductivity else math.inf


def _named(axes: Iterable[int]) -> str:
    return ", ".join(map(str, axes))
