"""``torchpore network``: extract or read a pore network, solve it, and export it."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from torchpore.cli import options
from torchpore.cli.output import emit
from torchpore.core.errors import InputError

if TYPE_CHECKING:
    from torchpore.core.network import Network

HELP = "Extract a pore network from a volume, solve flow and conduction on it, and export it."
EXAMPLES = """examples:
  torchpore network scan.tif --pore black --spacing 5.345um --out scan.vtp
  torchpore network scan.raw --shape 400 400 400 --pore 0 --spacing 5.345um --method skeleton --json
  torchpore network Berea_node1.dat --moran"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags of the command."""
    parser.add_argument("volume", metavar="VOLUME", help="a volume, a Statoil NAME_node1.dat, or a saved network (.tp)")
    parser.add_argument("--method", choices=("watershed", "skeleton"), help="how to extract (default: watershed)")
    parser.add_argument(
        "--axis", type=int, nargs="+", choices=(0, 1, 2), metavar="AXIS", help="the axes to solve along (default: all)"
    )
    parser.add_argument("--moran", action="store_true", help="also give Moran's I of the radii of connected pores")
    options.add_reading(parser, without=("normal",))
    options.add_out(parser, "write the network: .vtp (ParaView), .dat (Statoil) or .tp (for tp.load)", metavar="FILE")
    options.add_device(parser)
    options.add_printing(parser)


def run(args: argparse.Namespace) -> None:
    """Everything that can be refused is refused before the extraction."""
    from torchpore.core.arguments import check_device
    from torchpore.io.atomic import check_writable
    from torchpore.io.networks import check_network_path, write_network
    from torchpore.io.storage import save

    device, native = check_device(args.device), args.out and Path(args.out).suffix.lower() == ".tp"
    if args.out:
        (check_writable if native else check_network_path)(args.out, overwrite=args.overwrite)
    network = _network(args).to(device)
    result, lines = _describe(network)
    pore_data = _solve(network, args.axis, result, lines)
    if args.moran:
        from torchpore.statistics.moran import moran

        found = moran(network, pores="connected", permutations=0)
        result["moran"] = {"value": found.value, "z": found.z, "p": found.p}
        lines["Moran's I"] = f"{float(found.value):.3f} (z = {found.z:.1f})"
    if native:
        lines["written"] = save(network, args.out, overwrite=args.overwrite)
    elif args.out:
        extra = pore_data if Path(args.out).suffix.lower() == ".vtp" else None
        lines["written"] = write_network(network, args.out, pore_data=extra, overwrite=args.overwrite)
    emit(args, result, lines)


def _network(args: argparse.Namespace) -> "Network":
    from torchpore.core.medium import Medium
    from torchpore.core.network import Network
    from torchpore.io.networks import read_network
    from torchpore.io.read import read
    from torchpore.io.storage import load
    from torchpore.networks.extract import extract_network

    reading = options.reading(args)
    statoil = re.search(r"_(node|link)[12]\.dat$", args.volume, re.IGNORECASE)
    if statoil or args.volume.lower().endswith(".tp"):
        source = read_network(args.volume) if statoil else load(args.volume)
        if not isinstance(source, Network | Medium):
            raise InputError(f"{args.volume} holds a {type(source).__name__}, not a network or a volume")
        if unused := [*reading, *["method"] * (bool(args.method) and isinstance(source, Network))]:
            raise InputError(f"--{unused[0]} does not apply to {args.volume}: leave it out")
    else:
        source = read(args.volume, **reading)
    if isinstance(source, Network):
        return source
    if args.out and Path(args.out).suffix.lower() == ".dat" and source.spacing is None:
        raise InputError("Statoil files are in metres: give --spacing")
    return extract_network(source, method=args.method or "watershed")


def _describe(network: "Network") -> tuple[dict[str, Any], dict[str, object]]:
    from torchpore.core.units import format_length

    inner = ~network.boundary
    joined = inner & (network.coordination > 0)
    result: dict[str, Any] = {
        "pores": int(inner.sum()),
        "isolated_pores": int((inner & ~joined).sum()),
        "boundary_pores": int((~inner).sum()),
        "throats": len(network.throats),
        "porosity": network.porosity,
        "coordination": float(network.coordination[joined].double().mean()) if joined.any() else None,
    }
    lines: dict[str, object] = {
        "pores": f"{result['pores']:,} ({result['isolated_pores']:,} with no throat)",
        "throats": f"{result['throats']:,}",
        "porosity": f"{network.porosity:.4f}",
    }
    if joined.any():
        lines["coordination"] = f"{result['coordination']:.2f}"
    for name, radii in (("pore", network.pore_radius[joined]), ("throat", network.throat_radius)):
        result[f"median_{name}_radius_{network.unit}"] = float(radii.median()) if len(radii) else None
        if len(radii):
            lines[f"median {name} radius"] = format_length(float(radii.median()), network.unit)
    return result, lines


def _solve(
    network: "Network", axes: list[int] | None, result: dict[str, Any], lines: dict[str, object]
) -> dict[str, Any]:
    """Add K and F to ``result`` and ``lines``, and return the fields in the pores."""
    from torchpore.core.results import format_permeability
    from torchpore.transport.network_flow import network_formation_factor, network_permeability, solvable_axes

    axes = list(dict.fromkeys(axes or solvable_axes(network)))
    flows = [network_permeability(network, axis=axis) for axis in axes]
    currents = [network_formation_factor(network, axis=axis) for axis in axes]
    permeability = sum(float(flow.value) for flow in flows) / len(axes)
    conductivity = sum(1 / float(current.value) for current in currents) / len(axes)

    def entry(k: float, f: float | None) -> dict[str, Any]:
        key = "permeability_m2" if network.unit == "m" else "permeability_voxel2"
        return {"permeability_m2": None, key: k, "formation_factor": f}

    result |= entry(permeability, 1 / conductivity if conductivity else None) | {"axes": []}
    pore_data: dict[str, Any] = {}
    for axis, flow, current in zip(axes, flows, currents, strict=True):
        result["axes"].append({"axis": axis, **entry(float(flow.value), float(current.value))})
        text = f"K = {format_permeability(flow.value, flow.unit)}, F = {float(current.value):.4g}"
        lines[f"axis {axis}"] = text if flow.percolates else "sealed: no path crosses the sample"
        pore_data |= {f"pressure_{axis}": flow.pressure, f"potential_{axis}": current.potential}
    return pore_data
