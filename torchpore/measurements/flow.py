"""Permeability, formation factor and their tensors."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torchpore as tp
from torchpore.core.errors import warn
from torchpore.core.progress import progress_bar
from torchpore.core.units import MILLIDARCY
from torchpore.measurements.quantity import quantity

_SOLVER = ("refine", "tolerance", "max_iterations")
_FLOW = ("axis", "method", "boundary", *_SOLVER)


@quantity(
    "K along each axis",
    keys=("plug_permeability_millidarcy", "permeability_millidarcy", "permeability_voxel2"),
    options=(*_FLOW, "micro_permeability"),
    slow=True,
)
def permeability(sheet: "tp.Measurements") -> None:
    results = _along_axes(sheet, tp.permeability, "micro_permeability")
    if not results:
        sheet.values.update(permeability_values(None, sheet.medium.spacing))
        return
    record_permeability(sheet, {axis: float(result.value) for axis, result in results.items()})
    if next(iter(results.values())).extrapolated is not None:
        limit = permeability.mean(float(result.extrapolated) for result in results.values())
        sheet.values.update(area_value(sheet, "extrapolated_permeability", limit))
        sheet.lines["  K on an ever finer grid"] = sheet.area(limit)
    sheet.results["Permeability"] = list(results.values())


@quantity(
    "F along each axis, the tortuosity and Archie's exponent",
    average="harmonic",
    keys=("formation_factor", "formation_factor_per_axis"),
    charted=("plug_formation_factor", "formation_factor", "tortuosity", "cementation_exponent"),
    options=(*_FLOW, "micro_formation_factor"),
    slow=True,
)
def formation_factor(sheet: "tp.Measurements") -> None:
    results = _along_axes(sheet, tp.formation_factor, "micro_formation_factor")
    if not results:
        sheet.values["formation_factor"] = None
        return
    record_formation_factor(sheet, {axis: float(result.value) for axis, result in results.items()}, sheet.porosity)
    if next(iter(results.values())).extrapolated is not None:
        limit = formation_factor.mean(float(result.extrapolated) for result in results.values())
        sheet.values["extrapolated_formation_factor"] = limit
        sheet.lines["  F on an ever finer grid"] = f"{limit:.4g}"
    sheet.results["Formation factor"] = list(results.values())


@quantity(
    "the permeability and conductivity tensors, with principal axes",
    options=(*_SOLVER, "micro_permeability", "micro_formation_factor"),
)
def tensors(sheet: "tp.Measurements") -> None:
    """The full tensors, with periodic boundaries or mirrored ones."""
    for name, solve, micro, suffix, text in (
        ("permeability", tp.permeability_tensor, "micro_permeability", f"_{sheet.unit}2", sheet.area),
        ("conductivity", tp.conductivity_tensor, "micro_formation_factor", "", "{:.4g}".format),
    ):
        tensor = solve(sheet.medium, **sheet.options.given(micro, *_SOLVER))
        sheet.values[f"{name}_tensor"] = {
            f"value{suffix}": tensor.value,
            f"principal_values{suffix}": tensor.principal_values,
            "principal_axes": tensor.principal_axes,
            "boundary": tensor.boundary,
        }
        principal = ", ".join(map(text, tensor.principal_values.tolist()))
        direction = ", ".join(f"{part:.2f}" for part in tensor.principal_axes[0].tolist())
        sheet.lines[f"principal {name}"] = f"{principal}; greatest along ({direction}); {tensor.boundary}"
        sheet.results[f"{name.capitalize()} tensor"] = tensor


def record_permeability(sheet: "tp.Measurements", per_axis: dict[int, float]) -> None:
    """Add K along some axes, and its mean."""
    mean = permeability.mean(per_axis.values())
    sheet.values.update(permeability_values(mean, sheet.medium.spacing))
    sheet.values[f"permeability_{sheet.unit}2_per_axis"] = per_axis
    sheet.lines["permeability"] = f"{mean:.4g} m² ({sheet.area(mean)})" if sheet.unit == "m" else sheet.area(mean)
    sheet.lines[f"  K along {_named(per_axis)}"] = ", ".join(map(sheet.area, per_axis.values()))


def record_formation_factor(sheet: "tp.Measurements", per_axis: dict[int, float], porosity: float) -> None:
    """Add F along some axes, its mean, and what follows from that and the porosity."""
    mean = formation_factor.mean(per_axis.values())
    exponent = -math.log(mean) / math.log(porosity) if 0 < porosity < 1 else math.nan
    sheet.values.update(formation_factor=mean, formation_factor_per_axis=per_axis)
    sheet.values.update(tortuosity=mean * porosity, cementation_exponent=exponent)
    sheet.lines["formation factor"] = f"{mean:.4g}"
    sheet.lines[f"  F along {_named(per_axis)}"] = ", ".join(f"{value:.4g}" for value in per_axis.values())
    if math.isfinite(exponent):
        sheet.lines["tortuosity"] = f"{mean * porosity:.4g} (F × porosity; Archie's m = {exponent:.3g})"


def permeability_values(value: float | None, spacing: tuple[float, ...] | None) -> dict[str, float | None]:
    """A permeability in each unit in which it is known; ``value`` is in m² with a spacing and in voxel² without."""
    values = dict.fromkeys(("permeability_m2", "permeability_millidarcy", "permeability_voxel2"))
    if value is None or spacing is None:
        return values | {"permeability_voxel2": value}
    cubic = {"permeability_voxel2": value / spacing[0] ** 2} if len(set(spacing)) == 1 else {}
    return values | {"permeability_m2": value, "permeability_millidarcy": value / MILLIDARCY} | cubic


def area_value(sheet: "tp.Measurements", name: str, value: Any) -> dict[str, float]:
    """A permeability under a key with its unit."""
    return {f"{name}_millidarcy": float(value) / MILLIDARCY} if sheet.unit == "m" else {f"{name}_voxel2": float(value)}


def _along_axes(sheet: "tp.Measurements", solve: Callable[..., Any], micro: str) -> dict[int, Any]:
    """A solve along each axis. Unless it was asked for, an axis across a round plug is left out with a warning."""
    from torchpore.core.sample import UnevenSampleError

    options, solver = sheet.options.given("boundary", micro, *_SOLVER), sheet.options.solver
    subject = sheet.medium if solver == "stokes" else sheet.network
    results: dict[int, Any] = {}
    for axis in progress_bar(sheet.axes, label="axes"):
        try:
            results[axis] = solve(subject, axis, fields=sheet.fields and not results, **options)
        except UnevenSampleError as error:
            if sheet.options.axis:
                raise
            warn(f"nothing was solved along axis {axis}: {error}")
    if results:
        boundary = next(iter(results.values())).boundary
        sheet.values.update(method=solver, boundary=boundary)
        sheet.values["percolates"] = any(result.percolates for result in results.values())
        sheet.lines["solved"] = f"{'on the voxels' if solver == 'stokes' else f'on a {solver} network'}, {boundary}"
        if not sheet.values["percolates"]:
            hint = " (as in most sections: `torchpore predict` gives the rock's values)" * (sheet.medium.ndim == 2)
            sheet.lines["solved"] = f"no pore path crosses the sample{hint}"
    return results


def _named(axes: Iterable[int]) -> str:
    return ", ".join(map(str, axes))
