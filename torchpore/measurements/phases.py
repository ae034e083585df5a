"""How much of the sample is pore."""

import torchpore as tp
from torchpore.measurements.quantity import quantity


@quantity("the pore fraction")
def porosity(sheet: "tp.Measurements") -> None:
    sheet.values["porosity"] = sheet.porosity
    sheet.lines["porosity"] = f"{sheet.porosity:.4f}"
    if sheet.medium.micro is not None:
        from torchpore.core.medium import micro_fraction

        sheet.values["microporous_fraction"] = fraction = micro_fraction(sheet.medium)
        sheet.lines["microporous phase"] = f"{fraction:.4f} of the sample, which the porosity leaves out"


@quantity("the porosity that joins opposite faces", keys=("connected_porosity",))
def connectivity(sheet: "tp.Measurements") -> None:
    sheet.values["connected_porosity"] = value = float(tp.connected_porosity(sheet.medium))
    sheet.lines["connected porosity"] = f"{value:.4f}"
