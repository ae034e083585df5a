"""Figures of the pore network."""

import torchpore as tp
from torchpore.measurements.quantity import quantity


@quantity("the counts, radii and coordination of the pore network", options=("method",))
def network(sheet: "tp.Measurements") -> None:
    """Counts as ``torchpore network`` gives them, and mean radii without what only marks a face."""
    net = sheet.network
    inner = ~net.boundary
    throats = inner[net.throats].all(dim=1)
    sheet.values["network"] = values = {
        "pores": int(inner.sum()),
        "throats": len(net.throats),
        "coordination": float(net.coordination[inner & (net.coordination > 0)].double().mean()),
        f"mean_pore_radius_{sheet.unit}": (pore := float(net.pore_radius[inner].mean())),
        f"mean_throat_radius_{sheet.unit}": (throat := float(net.throat_radius[throats].mean())),
    }
    sheet.lines["network"] = "{pores:,} pores, {throats:,} throats, coordination {coordination:.3g}".format(**values)
    sheet.lines["  mean radii"] = f"pores {sheet.length(pore)}, throats {sheet.length(throat)}"
    sheet.results["Pore network"] = net


@quantity("global and local Moran's I of the network's pore radii", options=("method",))
def moran(sheet: "tp.Measurements") -> None:
    """Whether large pores neighbour large pores. Pores with no throat are left out."""
    overall = tp.moran(sheet.network, pores="connected", seed=sheet.seed)
    local = tp.local_moran(sheet.network, pores="connected", permutations=0)
    significant = local.counts(0.05)
    sheet.values["moran"] = {name: getattr(overall, name) for name in ("value", "z", "p", "p_permutation")}
    sheet.values["moran"]["significant"] = significant
    sheet.lines["Moran's I"] = f"{float(overall.value):.3f} (z = {overall.z:.3g}, p = {overall.p:.2g})"
    sheet.lines["  significant pores"] = ", ".join(f"{count} {name}" for name, count in significant.items())
    sheet.results["Local Moran's I"] = local
