"""The three tasks, from paths and settings to figures. The commands and the members of an ensemble both run these."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import torch

from torchpore.core.arguments import check_device, check_porosity, check_shape
from torchpore.core.caught import caught_warnings
from torchpore.core.correlation import Correlation
from torchpore.core.errors import InputError, TorchporeError, TorchporeWarning
from torchpore.core.medium import Medium
from torchpore.core.seeds import seed_value
from torchpore.imaging.align import Alignment
from torchpore.io.storage import load
from torchpore.jobs.settings import MEASURING
from torchpore.jobs.sources import MODEL_SUFFIX, Input, read_medium, read_sections
from torchpore.measurements.laboratory import read_laboratory
from torchpore.measurements.registry import GROUPS, requested
from torchpore.measurements.serial import add_alignment
from torchpore.measurements.sheet import Sheet
from torchpore.models.base import Model
from torchpore.prediction.records import Prediction
from torchpore.report.summary import describe_medium, describe_prediction
from torchpore.statistics.porosity import porosity

Settings = Mapping[str, Any]
Device = torch.device | str

DRAWING = ("shape", "resolution", *MEASURING)
"""The settings of the task ``generate`` that do not change its model."""
_KNOWN = ("porosity", "microporosity", "permeability", "formation_factor", "model")


@dataclasses.dataclass
class Outcome:
    """What a task found: ``values`` for JSON, ``lines`` for people, and ``further`` rows and results for a report."""

    values: dict[str, Any]
    lines: dict[str, str]
    further: dict[str, Any]
    medium: Medium
    seed: int
    warnings: Sequence[str] = ()
    inputs: Sequence[Input] = ()
    prediction: Prediction | None = None

    def result(self) -> dict[str, Any]:
        """The content of ``result.json``."""
        return self.values | {
            "seed": self.seed,
            "inputs": describe_inputs(self.inputs),
            "warnings": self.warnings,
        }


def describe_inputs(inputs: Sequence[Input]) -> list[dict[str, Any]]:
    """The name, porosity and grid of each input."""
    return [
        {
            "name": item.name,
            "porosity": porosity(item.data),
            **describe_medium(item.data)[0],
            "normal": item.data.normal,
        }
        if isinstance(item.data, Medium)
        else {"name": item.name, "porosity": item.data.porosity}
        for item in inputs
    ]


def measure_files(
    paths: Sequence[str], settings: Settings, *, seed: int, device: Device, pictures: bool = False
) -> Outcome:
    """Read one medium and measure it. With ``pictures`` the results that a report draws are kept."""
    names, device = requested(settings), check_device(device)
    with caught_warnings() as caught:
        source = read_medium(paths, settings)
        outcome = _measured(source.data.to(device), settings, names, seed_value(seed), pictures, source.alignment)
    return dataclasses.replace(outcome, lines={"input": source.name} | outcome.lines, warnings=caught, inputs=[source])


def predict_files(
    paths: Sequence[str],
    settings: Settings,
    *,
    seed: int,
    device: Device,
    pictures: bool = False,
    log_dir: str | None = None,
) -> Outcome:
    """Read sections or a table and predict. Further measurements are taken on the first realisation."""
    names = requested({name: value for name, value in settings.items() if name != "method"}, default=())
    device, seed = check_device(device), seed_value(seed)
    with caught_warnings() as caught:
        inputs = read_sections(paths, settings)
        curves = read_laboratory(settings, inputs[0].data.unit)
        stack = None
        if (alignment := inputs[0].alignment) is not None:
            add_alignment(stack := Sheet(alignment.medium, {}, seed, pictures), alignment)
            _measure_what_can_be(stack, GROUPS["serial"])
        options = {name: settings[name] for name in (*_KNOWN, "method", "realisations") if name in settings}
        from torchpore.prediction.predict import predict

        box = _box(settings, inputs[0].data)
        prediction = predict(
            _source(inputs), **options, **box, fields=pictures, seed=seed, device=device, log_dir=log_dir
        )
        sheet = Sheet(prediction.volume, settings, seed, pictures, shared=curves)
        _measure_what_can_be(sheet, names)
    values, lines = describe_prediction(prediction, [item.name for item in inputs])
    further: dict[str, Any] = {}
    for key, title, part in (("stack", "aligned stack", stack), ("realisation", "first realisation", sheet)):
        if part and part.values:
            values[key] = part.values
            lines |= {f"{key}: {label.strip()}": text for label, text in part.lines.items()}
            further |= {f"{label.strip()} ({title})": item for label, item in (part.lines | part.records).items()}
    notes = list(dict.fromkeys([*caught, *prediction.warnings]))
    return Outcome(values, lines, further, prediction.volume, seed, notes, inputs, prediction)


def fit_files(paths: Sequence[str], settings: Settings, *, seed: int, device: Device) -> Model:
    """The model fitted to sections or a table, or the one in a saved file."""
    if len(paths) == 1 and Path(paths[0]).suffix == MODEL_SUFFIX:
        if not isinstance(model := load(paths[0], device=device), Model):
            raise InputError(f"{paths[0]} holds a {type(model).__name__}, not a model")
        if fitted := [name for name in _KNOWN[2:] if name in settings]:
            raise InputError(f"{fitted[0]} is for a fit, and {paths[0]} is already fitted: leave it out")
        model.porosity = check_porosity(settings.get("porosity", model.porosity) - settings.get("microporosity", 0))
        return model
    from torchpore.inference.fit import fit

    options = {name: settings[name] for name in _KNOWN if name in settings}
    return fit(_source(read_sections(paths, settings)), **options, seed=seed, device=device)


def measure_realisation(model: Model, settings: Settings, *, seed: int) -> Outcome:
    """Draw one realisation and measure it."""
    with caught_warnings() as caught:
        volume = model.sample(**_box(settings, None), seed=seed)
        outcome = _measured(volume, settings, requested(settings), seed, pictures=False)
    return dataclasses.replace(outcome, values=outcome.values | {"model": model.family}, warnings=caught)


def _measured(
    medium: Medium, settings: Settings, names: list[str], seed: int, pictures: bool, alignment: Alignment | None = None
) -> Outcome:
    sheet = Sheet(medium, settings, seed, pictures, shared=read_laboratory(settings, medium.unit))
    if alignment is not None:
        add_alignment(sheet, alignment)
    sheet.measure(names)
    values, lines = describe_medium(medium)
    rows = {label.strip(): text for label, text in sheet.lines.items() if label != "porosity"}
    return Outcome(sheet.values | values, lines | sheet.lines, rows | sheet.records, medium, seed)


def _measure_what_can_be(sheet: Sheet, names: Sequence[str]) -> None:
    """A further measurement that is refused is no reason to throw a prediction away."""
    for name in names:
        try:
            sheet.measure([name])
        except TorchporeError as error:
            warnings.warn(f"{name} was not measured: {error}", TorchporeWarning, stacklevel=2)


def _source(inputs: Sequence[Input]) -> Any:
    return [item.data for item in inputs] if isinstance(inputs[0].data, Medium) else inputs[0].data


def _box(settings: Settings, source: Any) -> dict[str, Any]:
    """The realisations' shape and spacing. A table has no pixels, so a spacing given with it is their voxel size."""
    box: dict[str, Any] = {}
    if shape := settings.get("shape"):
        box["shape"] = check_shape(shape * 3 if len(shape) == 1 else shape, ndims=(3,))
    if isinstance(source, Correlation) and "spacing" in settings:
        box["spacing"] = settings["spacing"][0]
    return box | ({"spacing": settings["resolution"]} if "resolution" in settings else {})
