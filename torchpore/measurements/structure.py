"""Statistics of the pore space, which need no solve."""

from typing import Any

from torchpore.core.correlation import Correlation
from torchpore.measurements.sheet import Sheet
from torchpore.morphology.clusters import connected_porosity
from torchpore.statistics.box_counting import box_dimension, information_dimension
from torchpore.statistics.correlation import autocorrelation, correlation_length
from torchpore.statistics.lacunarity import lacunarity
from torchpore.statistics.mass_scaling import mass_dimension
from torchpore.statistics.minkowski import minkowski_functionals
from torchpore.statistics.segments import chord_lengths, cluster_function, lineal_path
from torchpore.statistics.surface import specific_surface
from torchpore.statistics.surface_scaling import surface_dimension


def porosity(sheet: Sheet) -> None:
    """The pore fraction."""
    sheet.values["porosity"] = sheet.porosity
    sheet.lines["porosity"] = f"{sheet.porosity:.4f}"


def connectivity(sheet: Sheet) -> None:
    """The porosity that joins opposite faces along any axis."""
    sheet.values["connected_porosity"] = value = float(connected_porosity(sheet.medium))
    sheet.lines["connected porosity"] = f"{value:.4f}"


def correlation(sheet: Sheet) -> None:
    """R_Z over all directions, and its integral along each axis."""
    radial = autocorrelation(sheet.medium)
    length = float(correlation_length(radial))
    per_axis = {axis: float(correlation_length(sheet.medium, axis=axis)) for axis in range(sheet.medium.ndim)}
    sheet.values["correlation"] = {
        f"length_{sheet.unit}": length,
        f"length_{sheet.unit}_per_axis": per_axis,
        "curve": curve_values(radial),
    }
    along = ", ".join(map(sheet.length, per_axis.values()))
    sheet.lines["correlation length"] = f"{sheet.length(length)} (along the axes: {along})"
    sheet.show("Autocorrelation", radial)


def surface(sheet: Sheet) -> None:
    """Wall area per bulk volume."""
    sheet.values[f"specific_surface_per_{sheet.unit}"] = value = float(specific_surface(sheet.medium))
    sheet.lines["specific surface"] = f"{value / 1e3:.4g} per mm" if sheet.unit == "m" else f"{value:.4g} per voxel"


def descriptors(sheet: Sheet) -> None:
    """The curves that see more than two points."""
    medium, unit = sheet.medium, sheet.unit
    for name, function in (("lineal_path", lineal_path), ("cluster_function", cluster_function)):
        curve = function(medium)
        sheet.values[name] = {"curve": curve_values(curve)}
        sheet.show(name.replace("_", " ").capitalize(), curve)
    chords, functionals = chord_lengths(medium), minkowski_functionals(medium)
    euler = float(functionals.euler[functionals.radius.abs().argmin()])
    sheet.values["chords"] = {
        f"mean_{unit}": chords.mean,
        "curve": {f"length_{unit}": chords.lengths, "fraction": chords.values},
    }
    densities = {name: getattr(functionals, name) for name in ("volume", "surface", "curvature", "euler")}
    sheet.values["minkowski"] = {
        f"euler_per_{unit}{medium.ndim}": euler,
        "curve": {f"radius_{unit}": functionals.radius, **densities},
    }
    size, symbol = (1e-3, "mm") if unit == "m" else (1, unit)
    sheet.lines["mean pore chord"] = sheet.length(chords.mean)
    sheet.lines["Euler number"] = f"{euler * size**medium.ndim:.4g} per {symbol}{'²³'[medium.ndim - 2]}"
    sheet.show("Chord lengths", chords)
    sheet.show("Minkowski functionals", functionals)


def fractal(sheet: Sheet) -> None:
    """The fractal measures, at their default scales."""
    for function in (box_dimension, information_dimension, mass_dimension, surface_dimension, lacunarity):
        result = function(sheet.medium)
        sheet.values[function.__name__] = {
            "slope" if function is lacunarity else "value": result.value,
            "standard_error": result.standard_error,
            f"fit_range_{sheet.unit}": result.fit_range,
            "curve": {f"size_{sheet.unit}": result.sizes, "value": result.values},
        }
        label = "lacunarity slope" if function is lacunarity else function.__name__.replace("_", " ")
        scales = " to ".join(map(sheet.length, result.fit_range))
        sheet.lines[label] = f"{result.value:.3f} ± {result.standard_error:.3f}, from {scales}"
        sheet.show(function.__name__.replace("_", " ").capitalize(), result)


def curve_values(curve: Correlation) -> dict[str, Any]:
    """A function of lag, for JSON."""
    return {f"lag_{curve.unit}": curve.lags, "value": curve.values}
