"""What a quantity is, and their registry."""

import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import torchpore as tp

Fill = Callable[["tp.Measurements"], None]


@dataclass(frozen=True)
class Quantity:
    """Something to measure on a medium, for `register_quantity`. It needs ``solve`` or ``fill``.

    Attributes
    ----------
    name, label : str
        What ``also=`` takes, and what people read.
    solve : function, optional
        From a `Medium` to one number. `predict` averages such a quantity over its realisations.
    unit : str
        Of that number, as the end of its key. ``{length}`` stands for ``m`` or ``voxel``, as in ``"per_{length}"``.
    average : {"arithmetic", "harmonic"}
        Over axes, realisations and seeds. In a harmonic mean, an infinite value counts.
    fill : function, optional
        For more than one number: it is given the `Measurements`, and adds to them.
    keys : tuple of str
        The keys of the result that ``average`` applies to; by default the name and the unit.
    charted : tuple of str, optional
        The keys that an ensemble draws in TensorBoard, if they are not those.
    options : tuple of str
        The options that it reads. Giving one of them asks for the quantity.
    slow : bool
        Whether it is measured last, so that the refusal of another does not waste it.
    """

    name: str
    label: str
    solve: Callable[["tp.Medium"], Any] | None = None
    unit: str = ""
    average: Literal["arithmetic", "harmonic"] = "arithmetic"
    fill: Fill | None = None
    keys: tuple[str, ...] = ()
    charted: tuple[str, ...] | None = None
    options: tuple[str, ...] = ()
    slow: bool = False

    def mean(self, values: Iterable[float]) -> float:
        """The mean by its rule."""
        if self.average == "arithmetic":
            return statistics.fmean(values)
        return reciprocal(statistics.fmean(map(reciprocal, values)))

    def measure(self, sheet: "tp.Measurements") -> None:
        """Add it to the measurements of a medium."""
        if self.fill:
            self.fill(sheet)
        elif self.solve:
            self.record(sheet, [float(self.solve(sheet.medium))])

    def record(self, sheet: "tp.Measurements", values: Sequence[float]) -> None:
        """Add the value of one medium, or the mean and the spread of several realisations."""
        key, unit = self.spelt(sheet.unit)[0], self.unit.format(length=sheet.unit).replace("_", " ")
        sheet.values[key], sheet.lines[self.label] = (mean := self.mean(values)), f"{mean:.4g} {unit}".strip()
        if len(values) > 1:
            spread = statistics.stdev(values) if all(map(math.isfinite, values)) else math.nan
            sheet.values[f"{key}_spread"] = spread
            sheet.lines[self.label] += f" (the mean of {len(values)} realisations, which scatter by {spread:.2g})"

    def spelt(self, length: str, *, charted: bool = False) -> list[str]:
        """Its ``keys``, or those that are ``charted``, for a medium with this unit of length."""
        keys = self.charted if charted and self.charted is not None else self.keys or [f"{self.name}_{self.unit}"]
        return [key.format(length=length).rstrip("_") for key in keys]


QUANTITIES: dict[str, Quantity] = {}


def register_quantity(quantity: Quantity) -> Quantity:
    """Let `measure`, `predict`, ensembles and reports take a `Quantity` by its name.

    Returns
    -------
    Quantity
        The same one.
    """
    if not (quantity.solve or quantity.fill) or quantity.average not in ("arithmetic", "harmonic"):
        raise tp.InputError(f"{quantity.name} needs solve= or fill=, and an average that is arithmetic or harmonic")
    QUANTITIES[quantity.name] = quantity
    return quantity


def quantity(label: str, **traits: Any) -> Callable[[Fill], Quantity]:
    """Register a function as the ``fill`` of the quantity of its name."""
    return lambda fill: register_quantity(Quantity(fill.__name__, label, fill=fill, **traits))


def owner(path: Iterable[str], *, charted: bool = False) -> Quantity | None:
    """The quantity that has declared one of these nested keys of a result."""
    owners = {
        key: each
        for each in QUANTITIES.values()
        for unit in ("m", "voxel")
        for key in each.spelt(unit, charted=charted)
    }
    return next((owners[key] for key in path if key in owners), None)


def reciprocal(value: float) -> float:
    """One over a value that is not negative."""
    return 1 / value if value > 0 else math.inf
