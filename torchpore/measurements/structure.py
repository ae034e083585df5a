"""Statistics of the pore space, which need no solve."""

from typing import Any

import torchpore as tp
from torchpore.measurements.quantity import quantity

_FRACTAL = ("box_dimension", "information_dimension", "mass_dimension", "surface_dimension", "lacunarity")


@quantity("the autocorrelation, and its length along each axis")
def correlation(sheet: "tp.Measurements") -> None:
    radial = tp.autocorrelation(sheet.medium)
    length = float(tp.correlation_length(radial))
    per_axis = {axis: float(tp.correlation_length(sheet.medium, axis=axis)) for axis in range(sheet.medium.ndim)}
    sheet.values["correlation"] = {
        f"length_{sheet.unit}": length,
        f"length_{sheet.unit}_per_axis": per_axis,
        "curve": curve_values(radial),
    }
    along = ", ".join(map(sheet.length, per_axis.values()))
    sheet.lines["correlation length"] = f"{sheet.length(length)} (along the axes: {along})"
    sheet.results["Autocorrelation"] = radial


@quantity(
    "specific surface",
    solve=lambda medium: tp.specific_surface(medium),
    unit="per_{length}",
    keys=("specific_surface_per_{length}",),
)
def surface(sheet: "tp.Measurements") -> None:
    sheet.values[f"specific_surface_per_{sheet.unit}"] = value = float(tp.specific_surface(sheet.medium))
    sheet.lines["specific surface"] = f"{value / 1e3:.4g} per mm" if sheet.unit == "m" else f"{value:.4g} per voxel"


@quantity("lineal path, chord lengths, cluster function and Minkowski functionals", keys=("chords", "minkowski"))
def descriptors(sheet: "tp.Measurements") -> None:
    medium, unit = sheet.medium, sheet.unit
    for name in ("lineal_path", "cluster_function"):
        curve = getattr(tp, name)(medium)
        sheet.values[name] = {"curve": curve_values(curve)}
        sheet.results[name.replace("_", " ").capitalize()] = curve
    chords, functionals = tp.chord_lengths(medium), tp.minkowski_functionals(medium)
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
    sheet.results["Chord lengths"] = chords
    sheet.results["Minkowski functionals"] = functionals


@quantity("box, information, mass and surface dimensions, and lacunarity", keys=_FRACTAL)
def fractal(sheet: "tp.Measurements") -> None:
    for name in _FRACTAL:
        result = getattr(tp, name)(sheet.medium)
        sheet.values[name] = {
            "slope" if name == "lacunarity" else "value": result.value,
            "standard_error": result.standard_error,
            f"fit_range_{sheet.unit}": result.fit_range,
            "curve": {f"size_{sheet.unit}": result.sizes, "value": result.values},
        }
        label = "lacunarity slope" if name == "lacunarity" else name.replace("_", " ")
        scales = " to ".join(map(sheet.length, result.fit_range))
        sheet.lines[label] = f"{result.value:.3f} ± {result.standard_error:.3f}, from {scales}"
        sheet.results[name.replace("_", " ").capitalize()] = result


@quantity("the grains' diameters by volume, and their sorting")
def grain_sizes(sheet: "tp.Measurements") -> None:
    sizes, unit = tp.grain_sizes(sheet.medium), sheet.unit
    diameters = {"median": sizes.median, "p10": sizes.quantile(0.1), "p90": sizes.quantile(0.9)}
    values: dict[str, Any] = {f"{name}_diameter_{unit}": value for name, value in diameters.items()}
    values.update(sorting_phi=sizes.sorting, count=sizes.count, correction=sizes.correction)
    sheet.values["grain_sizes"] = values | {"curve": {f"diameter_{unit}": sizes.diameter, "fraction": sizes.fraction}}
    sorting = f"sorting {sizes.sorting:.2f} φ ({sizes.sorting_class})"
    sheet.lines["median grain diameter"] = f"{sheet.length(sizes.median)} by volume; {sorting}"
    sheet.results["Grain sizes"] = sizes


def curve_values(curve: "tp.Correlation") -> dict[str, Any]:
    """A function of lag, for JSON."""
    return {f"lag_{curve.unit}": curve.lags, "value": curve.values}
