"""`measure`, and the record that its quantities fill in."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

from torchpore.core.arguments import check_axis
from torchpore.core.caught import caught_warnings
from torchpore.core.curves import Curves
from torchpore.core.medium import Medium, MediumLike, as_medium
from torchpore.core.network import Network
from torchpore.core.progress import progress_bar
from torchpore.core.record import Record
from torchpore.core.results import format_permeability
from torchpore.core.sample import even_axes
from torchpore.core.seeds import Seed, seed_value
from torchpore.core.units import MILLIDARCY, format_length
from torchpore.measurements import QUANTITIES
from torchpore.measurements.options import Selecting
from torchpore.networks.extract import extract_network
from torchpore.statistics.porosity import porosity


class Measurements(Record):
    """What has been measured on a medium. ``record[key]`` is ``record.values[key]``.

    Attributes
    ----------
    medium : Medium
    seed : int
    settings : dict
        The options that were given, in SI units.
    fields : bool
        Whether the first axis's solves kept their fields.
    values : dict
        The content of ``result.json``. A key ends in its unit, and many values stand under a key ``curve``.
    lines : dict
        The labels and texts that the command prints.
    results : dict
        Under each heading of the report, the record or the list of records that it shows.
    warnings : list of str
    curves : dict of Curves
        Those of each quantity that traces some, under its name.
    """

    medium: Medium
    seed: int = 0
    settings: dict[str, Any] = dataclasses.field(default_factory=dict)
    fields: bool = False
    values: dict[str, Any] = dataclasses.field(default_factory=dict)
    lines: dict[str, str] = dataclasses.field(default_factory=dict)
    results: dict[str, Any] = dataclasses.field(default_factory=dict)
    warnings: list[str] = dataclasses.field(default_factory=list)
    curves: dict[str, Curves] = dataclasses.field(default_factory=dict)

    def __getitem__(self, key: str) -> Any:
        return self.values[key]

    def add(self, names: Sequence[str]) -> None:
        """Measure these quantities too. They are listed in this order, though the slow ones are measured last."""
        places = dict.fromkeys([*self.lines, *self.results], -1)
        with progress_bar(sorted(names, key=lambda name: QUANTITIES[name].slow), label="measuring") as bar:
            for name in bar:
                bar.set_postfix_str(name)
                QUANTITIES[name].measure(self)
                places = dict.fromkeys([*self.lines, *self.results], names.index(name)) | places
        for listing in (self.lines, self.results):
            listing.update({label: listing.pop(label) for label in sorted(listing, key=places.__getitem__)})

    def once(self, function: Callable[..., Any], **arguments: Any) -> Any:
        """``function(medium, **arguments)``, computed once for all the quantities that need it."""
        found, key = vars(self).setdefault("_found", {}), (function, *arguments.items())
        if key not in found:
            found[key] = function(self.medium, **arguments)
        return found[key]

    def length(self, value: Any) -> str:
        """A length for people to read."""
        return format_length(float(value), self.unit)

    def area(self, value: Any) -> str:
        """A permeability for people to read, in mD where its size is known."""
        return f"{float(value) / MILLIDARCY:.4g} mD" if self.unit == "m" else format_permeability(value, "voxel²")

    @functools.cached_property
    def options(self) -> Selecting:
        """The settings, typed and with their defaults."""
        return Selecting.of(**{key: value for key, value in self.settings.items() if key in Selecting.by_key()})

    @property
    def unit(self) -> str:
        """``"m"`` or ``"voxel"``."""
        return self.medium.unit

    @property
    def axes(self) -> list[int]:
        """The axes that were asked for; by default all."""
        ndim = self.medium.ndim
        return list(dict.fromkeys(check_axis(axis, ndim) for axis in self.options.axis or range(ndim)))

    @property
    def axis(self) -> int:
        """The first axis that was asked for; by default the first along which the sample is of even width."""
        return (self.axes if self.options.axis else even_axes(self.medium) or [0])[0]

    @property
    def porosity(self) -> float:
        """The medium's porosity."""
        return float(self.once(porosity))

    @property
    def network(self) -> Network:
        """The medium's pore network."""
        return self.once(extract_network, method="skeleton" if self.options.solver == "skeleton" else "watershed")

    def _summary(self) -> dict[str, str]:
        return {label.strip(): text for label, text in self.lines.items()}


def measure(
    medium: MediumLike,
    *,
    also: Sequence[str] = (),
    only: Sequence[str] = (),
    fields: bool = False,
    seed: Seed = 0,
    **options: Any,
) -> Measurements:
    """Measure a medium as ``torchpore measure`` does: porosity, connected porosity, K and F, and what else is asked.

    Parameters
    ----------
    medium : Medium or array
    also, only : sequence of str
        Quantities beside those four, or in their place. The command's ``--help`` lists them.
    fields : bool
        Whether the first axis's solves keep their fields, for a report to draw.
    seed : int or torch.Generator
    **options
        The command's flags for measuring, such as ``axis=0`` or ``method="watershed"``. Numbers are in SI units.

    Returns
    -------
    Measurements
        The command's result by its keys, and the record behind each figure. `write_report` takes it.

    Examples
    --------
    >>> import numpy as np, torchpore as tp
    >>> tp.measure(np.ones((4, 4, 4), bool), only=["porosity", "formation_factor"], axis=0)["porosity"]
    1.0
    """
    chosen = Selecting.of(also=also or None, only=only or None, **options)
    names = chosen.requested(chosen.only)
    sheet = Measurements(as_medium(medium), seed_value(seed), chosen.settings(), fields)
    values, sheet.lines["grid"] = describe_grid(sheet.medium)
    with caught_warnings() as caught:
        chosen.check(sheet.unit)
        sheet.add(names)
    sheet.values.update(values)
    sheet.warnings.extend(caught)
    return sheet


def describe_grid(medium: Medium) -> tuple[dict[str, Any], str]:
    """A medium's shape and spacing, for JSON and for people."""
    cells = "voxels" if medium.ndim == 3 else "pixels"
    steps = medium.steps if len(set(medium.steps)) > 1 else medium.steps[:1]
    size = f" of {' × '.join(map(format_length, steps))}" if medium.spacing else ", in voxel units (no spacing given)"
    text = f"{' × '.join(map(str, medium.shape))} {cells}{size}" + ", masked" * medium.masked
    return {"shape": medium.shape, "spacing_m": medium.spacing}, text
