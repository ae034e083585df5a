"""A prediction as the values of a JSON result and the lines of a summary."""

import statistics
from collections.abc import Sequence
from typing import Any

from torchpore.core.results import format_permeability
from torchpore.core.units import MILLIDARCY
from torchpore.measurements.flow import permeability_values
from torchpore.measurements.measure import Measurements, describe_grid
from torchpore.measurements.structure import curve_values
from torchpore.prediction.records import Estimate, Prediction
from torchpore.statistics.porosity import porosity


def describe_prediction(prediction: Prediction, names: Sequence[str]) -> Measurements:
    """The estimates with their intervals, and what was chosen to get them."""
    k, f, sections = prediction.permeability, prediction.formation_factor, prediction.sections
    grid, box = describe_grid(prediction.volume)
    seen = statistics.fmean(float(porosity(section)) for section in sections) if sections else None
    unit, scale, symbol = ("m2", MILLIDARCY, "mD") if k.unit == "m²" else ("voxel2", 1.0, k.unit)
    pixel = sections[0].spacing if sections else None
    values = {
        "porosity": prediction.porosity,
        **permeability_values(float(k.value), prediction.volume.spacing),
        "formation_factor": float(f.value),
        **({"permeability_millidarcy_interval": [end / scale for end in k.interval]} if unit == "m2" else {}),
        **_uncertainty(f"permeability_{unit}", k),
        **_uncertainty("formation_factor", f),
        "connected_porosity": prediction.connected_porosity,
        "section_porosity": seen,
        "model": prediction.model.family,
        "choice": prediction.choice,
        "method": prediction.method,
        "realisations": len(k.realisations),
        **grid,
        "correlation": {
            "measured": {"curve": curve_values(prediction.measured_correlation)},
            "reconstructed": {"curve": curve_values(prediction.reconstructed_correlation)},
        },
    }
    if unit != "m2":
        values["voxel_in_pixels"] = prediction.voxel
        shape = " × ".join(map(str, prediction.volume.shape))
        box = f"{shape} voxels of {prediction.voxel:.3g} input pixels (no spacing given)"
    else:  # in the input's pixels, as it is without a spacing
        values["permeability_voxel2"] = (
            permeability_values(float(k.value), pixel)["permeability_voxel2"] if pixel else None
        )
    low, high = (f"{float(f'{end / scale:.3g}'):g}" for end in k.interval)
    solver = "Stokes flow on the voxels" if prediction.method == "stokes" else f"a {prediction.method} network"
    lines = {
        "input": names[0] if len(names) == 1 else f"{len(names)} sections",
        "porosity": f"{prediction.porosity:.4f}"
        + (f" (the sections show {seen:.4f})" if seen and abs(seen - prediction.porosity) > 5e-4 else ""),
        "permeability": f"{format_permeability(k.value, k.unit)}; 90 % interval {low} to {high} {symbol}",
        "formation factor": f"{float(f.value):.4g}; 90 % interval {f.interval[0]:.3g} to {f.interval[1]:.3g}",
        "model": f"{prediction.model.family}: {prediction.choice}",
        "box": box,
        "solved": f"{len(k.realisations)} realisation{'s' * (len(k.realisations) > 1)}, by {solver}",
    }
    means = prediction.means or Measurements(prediction.volume)
    return Measurements(prediction.volume, prediction.seed, values=values | means.values, lines=lines | means.lines)


def _uncertainty(name: str, estimate: Estimate) -> dict[str, Any]:
    return {
        f"{name}_interval": estimate.interval,
        f"{name}_per_axis": dict(enumerate(estimate.per_axis.tolist())),
        f"{name}_spread": estimate.spread,
        f"{name}_errors": estimate.errors,
    }
