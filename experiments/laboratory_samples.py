"""The public samples that have pictures and laboratory values, and what physics makes of each."""

import csv
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import torchpore as tp
from experiments.common import DATA
from torchpore.prediction.budget import pictured

_LAB = DATA / "lab"
_PHOTOGRAPHS = {"berea500": (2.6e-6, 0.225, 500), "tight": (4.545e-6, 0.148, 2), "oolite": (None, 0.262, 441)}
"""The pixel in metres, the helium porosity, and K in mD."""


class Sample(NamedTuple):
    """A plug and its pictures. ``group`` is its folder, and K is in m²."""

    name: str
    group: str
    paths: list[Path]
    spacing: float | None
    porosity: float
    permeability: float
    formation_factor: float | None = None

    def read(self, scale: float = 1.0) -> list[tp.Medium]:
        """Its sections, with no settings but the pixel, times ``scale``; none if the picture shows no epoxy."""
        pore = "black" if self.group == "sandstones" else "blue"
        try:
            return tp.read_fields(self.paths, pore=pore, spacing=self.spacing and scale * self.spacing)
        except tp.NoEpoxyError:
            return []


def samples() -> Iterator[Sample]:
    """The seven CT slices, the three sets of photographs and the 39 carbonates."""
    for group in ("sandstones", "photographs", "arab_d"):
        if group == "photographs":
            for name, (pixel, total, flow) in _PHOTOGRAPHS.items():
                paths = sorted((_LAB / group / name).glob("*.png"))
                yield Sample(name, group, paths, pixel, total, flow * tp.MILLIDARCY)
            continue
        for row in csv.DictReader((_LAB / group / "core.csv").read_text(encoding="utf-8").splitlines()):
            yield Sample(
                row["Sample"],
                group,
                [_LAB / group / row["Image"]],
                float(row["Pixel size (um)"]) * 1e-6,
                float(row["Porosity"]) if "Porosity" in row else float(row["Porosity (%)"]) / 100,
                float(row["Permeability (mD)"]) * tp.MILLIDARCY,
                float(row["Formation factor"]) if row.get("Formation factor") else None,
            )


def solved(sample: Sample, *, total: bool = True, scale: float = 1.0, **options: Any) -> dict[str, Any]:
    """The sample's `tp.PlugRock` and fitted model, from `tp.predict`, and Kozeny–Carman's K on its pictures."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tp.TorchporeWarning)
        sections = sample.read(scale)
        seen, model = pictured(sections, sample.porosity), None
        try:
            result = tp.predict(sections, total_porosity=sample.porosity if total else None, seed=0, **options)
            rock, model = result.plug_rock, result.model
        except tp.InputError:
            if seen.open_porosity > 0.01:  # only a picture with next to no pore may be refused
                raise
            rock = seen
    surface = 4 * seen.open_porosity / seen.pore_size if seen.pore_size else math.nan
    return {"rock": rock, "model": model, "Kozeny–Carman": seen.open_porosity**3 / (5 * surface**2)}
