"""Figures of serial sections, and of how uniform a sample is."""

import torchpore as tp
from torchpore.measurements.quantity import quantity


@quantity("the porosity of each section, and of its halves", options=("axis",))
def profile(sheet: "tp.Measurements") -> None:
    result = tp.porosity_profile(sheet.medium, axis=sheet.axes[0])
    known = result.values[result.values.isfinite()]
    low, high, (left, right) = float(known.min()), float(known.max()), result.halves.nanmean(dim=0).tolist()
    curve = {f"position_{sheet.unit}": result.positions, "porosity": result.values, "halves": result.halves}
    halves = {"left": left, "right": right}
    sheet.values["profile"] = {"axis": result.axis, "low": low, "high": high, **halves, "curve": curve}
    sheet.lines["porosity of sections"] = f"{low:.4f} to {high:.4f}; left halves {left:.4f}, right halves {right:.4f}"
    sheet.results["Porosity of each section"] = result


@quantity("third- and fourth-order moments")
def moments(sheet: "tp.Measurements") -> None:
    result = tp.moments(sheet.medium)
    curve = {name: getattr(result, name) for name in ("second", "third", "fourth")}
    sheet.values["moments"] = {"curve": {f"lag_{sheet.unit}": result.lags, **curve}}
    middle = len(result.lags) // 4
    orders = ", ".join(f"{float(values[middle]):.3g}" for values in curve.values())
    sheet.lines["moments 2, 3, 4"] = f"{orders} at a lag of {sheet.length(result.lags[middle])}"
    sheet.results["Higher moments"] = result


@quantity("the scatter of porosity against the size of a cube")
def representative_volume(sheet: "tp.Measurements") -> None:
    """The edge at which porosity scatters by 5 % of itself."""
    result, unit = tp.representative_volume(sheet.medium), sheet.unit
    curve = {f"size_{unit}": result.sizes, "spread": result.spread, "low": result.low, "high": result.high}
    values = {f"size_{unit}": result.size, "tolerance": result.tolerance, "extrapolated": result.extrapolated}
    sheet.values["representative_volume"] = values | {"curve": curve}
    note = f"porosity within {100 * result.tolerance:g} %" + "; extrapolated" * result.extrapolated
    sheet.lines["representative edge"] = f"{sheet.length(result.size)} ({note})"
    sheet.results["Representative volume"] = result


def add_alignment(sheet: "tp.Measurements", alignment: "tp.Alignment") -> None:
    """What realigning the sheet's medium did."""
    before, after = float(alignment.before.mean()), float(alignment.after.mean())
    largest = int(alignment.shifts.abs().max())
    sheet.values["alignment"] = {
        "largest_shift": largest,
        "drift": alignment.drift,
        "correlation_before": before,
        "correlation_after": after,
        "curve": {"shifts": alignment.shifts},
    }
    sheet.lines["aligned"] = f"by up to {largest} pixels; neighbours' correlation rose from {before:.3f} to {after:.3f}"
    sheet.results["Alignment"] = alignment
