"""Further quantities, measured on every realisation and pooled."""

from collections.abc import Mapping, Sequence
from typing import Any

from torchpore.core.arguments import check_choice
from torchpore.core.errors import InputError, TorchporeError, warn
from torchpore.core.medium import Medium
from torchpore.core.options import as_list
from torchpore.inference.realisations import Box, draw
from torchpore.measurements import QUANTITIES
from torchpore.measurements.measure import Measurements
from torchpore.measurements.options import Measuring
from torchpore.models.base import Model


class Further:
    """Make it before long work: it refuses bad names, options and files. It is false when nothing is asked for."""

    def __init__(self, also: Sequence[str], options: Mapping[str, Any], total_porosity: float | None) -> None:
        pooled = {name: quantity for name, quantity in QUANTITIES.items() if quantity.pooled}
        names = [check_choice(name, pooled, name="quantity to pool over realisations") for name in as_list(also)]
        chosen = Measuring.of(also=names or None, **options)
        for key in options.keys() - pooled_options(pooled):
            raise InputError(f"{key} is an option of measure, which can take the prediction's volume")
        chosen.check("m")
        self._settings = chosen.settings() | {"total_porosity": total_porosity}
        self._found: dict[str, list[Any]] = {name: [] for name in chosen.requested(further=True) if name in pooled}
        self._refused: dict[str, list[str]] = {}

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, realisation: Medium, seed: int, larger: tuple[Model, Box] | None) -> None:
        """Measure one more, or one that is drawn ``larger``. A refusal is no reason to throw a prediction away."""
        own = self._sheet(realisation, seed)
        for name, found in self._found.items():
            try:
                sheet, side = own, QUANTITIES[name].side
                if larger and side > max(realisation.shape):
                    sheet = self._sheet(draw(larger[0], Box((side,) * 3, larger[1].voxel), seed, micro=True), seed)
                found.append(QUANTITIES[name].sample(sheet))
            except TorchporeError as error:
                self._refused.setdefault(name, []).append(str(error))

    def pooled(self, first: Medium, seed: int, permeability: float) -> Measurements | None:
        """The means, spreads and bands. It warns of what was refused. The imaged K is for estimates to stand beside."""
        sheet = self._sheet(first, seed)
        sheet.values.update({"permeability_m2": permeability} if first.spacing else {})
        for name, found in self._found.items():
            if refused := self._refused.get(name):
                which = f" on {len(refused)} of {len(refused) + len(found)} realisations" * bool(found)
                warn(f"{name} was not measured{which}: {refused[0]}")
            if found:
                QUANTITIES[name].record(sheet, found)
        sheet.values.pop("permeability_m2", None)
        return sheet if self else None

    def _sheet(self, realisation: Medium, seed: int) -> Measurements:
        return Measurements(realisation, seed, self._settings)


def pooled_options(names: Sequence[str] | Mapping[str, Any]) -> set[str]:
    """The options that these quantities read, if they are pooled."""
    return {key for name in names if QUANTITIES[name].pooled for key in QUANTITIES[name].options}
