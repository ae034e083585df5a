"""What `predict` returns."""

import torch

from torchpore.core.correlation import Correlation
from torchpore.core.medium import Medium
from torchpore.core.record import Record
from torchpore.core.results import Permeability
from torchpore.core.units import to_millidarcy
from torchpore.inference.evidence import DescriptorMatch
from torchpore.measurements.measure import Measurements
from torchpore.models.base import Model
from torchpore.prediction.bedding import Anisotropy
from torchpore.prediction.plug import PlugEstimate, PlugRock


class Estimate(Record):
    """A predicted property with its uncertainty.

    Attributes
    ----------
    value : 0-d tensor
        The mean over realisations and axes, in ``unit``. For F it is the inverse of the mean conductivity.
    unit : str
        ``"m²"``, ``"voxel²"``, or ``""`` for a formation factor.
    interval : (float, float)
        The 90 % interval.
    errors : dict
        The standard deviation of the logarithm that is due to ``"sections"``, ``"realisations"`` and ``"model"``.
    spread : float
        The standard deviation between realisations, in ``unit``.
    per_axis : (3,) tensor
        The mean over realisations along each axis.
    realisations : (n,) tensor
        The mean over axes of each realisation.
    """

    value: torch.Tensor
    unit: str
    interval: tuple[float, float]
    errors: dict[str, float]
    spread: float
    per_axis: torch.Tensor
    realisations: torch.Tensor

    @property
    def millidarcy(self) -> float:
        """A permeability in mD. Raises when there was no spacing."""
        return to_millidarcy(float(self.value), self.unit)

    def _summary(self) -> dict[str, str]:
        unit = f" {self.unit}".rstrip()
        note = f" ({self.millidarcy:.4g} mD)" if self.unit == "m²" else ""
        low, high = self.interval
        return {"value": f"{float(self.value):.4g}{unit}{note}", "interval": f"{low:.3g} to {high:.3g}{unit} (90 %)"}


class Prediction(Record):
    """A rock's 3-D properties, predicted from its sections or from a correlation table.

    Attributes
    ----------
    plug_permeability, plug_formation_factor : PlugEstimate or None
        What a laboratory would measure on the plug; None without a spacing.
    permeability, formation_factor : Estimate
        Those of the imaged rock: its open pores alone, on the image's grid.
    porosity : float
        The porosity of the realisations.
    connected_porosity : float
        The part of the volume that is pore and joins opposite faces.
    model : Model
        The fitted model; ``model.family`` names it.
    choice : str
        Why that family was used.
    method : str
        How flow was solved: ``"stokes"``, ``"watershed"`` or ``"skeleton"``.
    volume : Medium
        The first realisation. Its shape and spacing are the box and the resolution that were used.
    sections : tuple of Medium
        The input; empty for a table.
    measured_correlation, reconstructed_correlation : Correlation
        R_Z of the input and of ``volume``.
    matches : tuple of DescriptorMatch
        How well the model reproduces the sections; empty for a table.
    warnings : tuple of str
    seed : int
    voxel : float
        The side of the volume's voxels in the input's unit: metres, or input pixels when there was no spacing.
    flow : Permeability or None
        Stokes flow in ``volume`` along axis 0, with its velocity, if it was kept.
    means : Measurements or None
        The mean and the spread or the band, over the realisations, of the quantities in ``also``.
    plug_rock : PlugRock or None
        What the plug's estimates rest on, for a `Calibration` to learn from.
    kv_kh : Anisotropy or None
        If a section's ``normal`` shows that it holds axis 0, which is taken as vertical.
    """

    permeability: Estimate
    formation_factor: Estimate
    porosity: float
    connected_porosity: float
    model: Model
    choice: str
    method: str
    volume: Medium
    sections: tuple[Medium, ...]
    measured_correlation: Correlation
    reconstructed_correlation: Correlation
    matches: tuple[DescriptorMatch, ...]
    warnings: tuple[str, ...]
    seed: int
    voxel: float = 1.0
    flow: Permeability | None = None
    means: Measurements | None = None
    plug_permeability: PlugEstimate | None = None
    plug_formation_factor: PlugEstimate | None = None
    plug_rock: PlugRock | None = None
    kv_kh: Anisotropy | None = None

    def _summary(self) -> dict[str, str]:
        plug = {"plug_permeability": self.plug_permeability, "plug_formation_factor": self.plug_formation_factor}
        return {name: ", ".join(each._summary().values()) for name, each in plug.items() if each} | {
            "permeability": ", ".join(self.permeability._summary().values()),
            "formation_factor": ", ".join(self.formation_factor._summary().values()),
            "porosity": f"{self.porosity:.4g}",
            "model": self.model.family,
            "volume": repr(self.volume),
            "warnings": repr(list(self.warnings)),
        }
