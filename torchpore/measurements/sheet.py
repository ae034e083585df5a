"""What the measurements of one medium read and fill in."""

import functools
import importlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from torchpore.core.arguments import check_axis
from torchpore.core.medium import Medium
from torchpore.core.network import Network
from torchpore.core.progress import progress_bar
from torchpore.core.results import format_permeability
from torchpore.core.units import MILLIDARCY, format_length
from torchpore.measurements.registry import MEASUREMENTS
from torchpore.networks.extract import extract_network
from torchpore.statistics.porosity import porosity

_LAST = ("permeability", "formation_factor", "laws")


@dataclass
class Sheet:
    """A medium with what has been measured on it.

    ``values`` is for JSON and tables, ``lines`` for people, and ``records`` for the report, which draws them.
    A key of ``values`` ends in its unit, and a list of many values stands under a key ``curve``.
    Records are kept only with ``pictures``, since some hold whole fields.
    """

    medium: Medium
    settings: Mapping[str, Any]
    seed: int = 0
    pictures: bool = False
    values: dict[str, Any] = field(default_factory=dict)
    lines: dict[str, str] = field(default_factory=dict)
    records: dict[str, Any] = field(default_factory=dict)
    shared: dict[str, Any] = field(default_factory=dict)

    def measure(self, names: Sequence[str]) -> "Sheet":
        """Take these measurements. K and F come last, so that a refusal of another does not waste their solves."""
        places = dict.fromkeys([*self.lines, *self.records], -1)
        with progress_bar(sorted(names, key=lambda name: name in _LAST), label="measuring") as bar:
            for name in bar:
                bar.set_postfix_str(name)
                getattr(importlib.import_module(f"{__package__}.{MEASUREMENTS[name].module}"), name)(self)
                places = dict.fromkeys([*self.lines, *self.records], names.index(name)) | places
        self.lines = dict(sorted(self.lines.items(), key=lambda item: places[item[0]]))
        self.records = dict(sorted(self.records.items(), key=lambda item: places[item[0]]))
        return self

    def options(self, *names: str) -> dict[str, Any]:
        """Those of these settings that were given."""
        return {name: self.settings[name] for name in names if name in self.settings}

    def show(self, heading: str, record: Any) -> None:
        """Put a result, or a list of them, in the report."""
        if self.pictures:
            self.records[heading] = record

    def length(self, value: Any) -> str:
        """A length for people to read."""
        return format_length(float(value), self.unit)

    def area(self, name: str, value: Any) -> dict[str, float]:
        """A permeability under a key with its unit."""
        return (
            {f"{name}_millidarcy": float(value) / MILLIDARCY} if self.unit == "m" else {f"{name}_voxel2": float(value)}
        )

    def permeability(self, value: Any) -> str:
        """A permeability for people to read, in mD where its size is known."""
        return f"{float(value) / MILLIDARCY:.4g} mD" if self.unit == "m" else format_permeability(value, "voxel²")

    @property
    def unit(self) -> str:
        """``"m"`` or ``"voxel"``."""
        return self.medium.unit

    @property
    def axes(self) -> list[int]:
        """The axes that were asked for; by default all."""
        given = self.settings.get("axis", range(self.medium.ndim))
        return list(dict.fromkeys(check_axis(axis, self.medium.ndim) for axis in given))

    @functools.cached_property
    def porosity(self) -> float:
        """The medium's porosity."""
        return float(porosity(self.medium))

    @functools.cached_property
    def network(self) -> Network:
        """The medium's network, extracted once for all the measurements that need it."""
        return extract_network(
            self.medium, method="skeleton" if self.settings.get("method") == "skeleton" else "watershed"
        )
