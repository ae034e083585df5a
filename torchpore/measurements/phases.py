"""How much of the sample is pore."""

import torchpore as tp
from torchpore.measurements.quantity import quantity


@quantity("the pore fraction")
def porosity(sheet: "tp.Measurements") -> None:
    sheet.values["porosity"] = sheet.porosity
    sheet.lines["porosity"] = f"{sheet.porosity:.4f}"


@quantity("the porosity that joins opposite faces", keys=("connected_porosity",))
def connectivity(sheet: "tp.Measurements") -> None:
    sheet.values["connected_porosity"] = value = float(tp.connected_porosity(sheet.medium))
    sheet.lines["connected porosity"] = f"{value:.4f}"
