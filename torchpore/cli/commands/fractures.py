"""``torchpore fractures``: from a trace map, or from parameters, to a 3-D fracture network."""

import argparse
from pathlib import Path
from typing import Any

import torchpore as tp
from torchpore.cli import maps, options
from torchpore.cli.output import emit
from torchpore.core.errors import InputError
from torchpore.io.atomic import atomic_path, check_writable, write_text
from torchpore.report.results import plain, to_json

HELP = "describe a trace map and fit a 3-D fracture network to it, or draw a network from parameters"
EXAMPLES = """examples:
  torchpore fractures map.geojson --out site
  torchpore fractures fracpaq.txt --spacing 4mm --dip 80 90 --depth 1m --voxel 1cm --out joints
  torchpore fractures --box 100m 100m 50m --count 700 --diameter 12m 8m --fisher 80 120 30 --out synthetic"""

_FITTING = ("sizes", "dip", "depth", "min_length")
_READING = ("spacing", "crs", "join", "no_fit")
_DRAWING = ("box", "count", "intensity", "diameter", "fisher")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("map", nargs="?", metavar="MAP", help="traces as GeoJSON, FracPaQ text or CSV")
    add = maps.add_map_reading(parser).add_argument
    add("--spacing", type=options.length, metavar="LENGTH", help="what one unit of the coordinates measures")
    add = parser.add_argument_group("fitting a map").add_argument
    add("--no-fit", action="store_true", help="only describe the map")
    add("--sizes", choices=("log-normal", "power-law"), help="the law of the diameters (default: log-normal)")
    add("--dip", type=float, nargs="+", metavar="DEGREES", help="one dip or a range (default: isotropic)")
    add("--depth", type=maps.scale, metavar="LENGTH", help="the network's height (default: the map's shorter side)")
    add("--min-length", type=maps.scale, metavar="LENGTH", help="leave shorter traces out of the fit")
    add = parser.add_argument_group("without a map").add_argument
    add("--box", type=options.length, nargs=3, metavar="LENGTH", help="the sides along x, y and z")
    add("--count", type=options.count, metavar="N", help="the number of fractures")
    add("--intensity", type=float, metavar="P32", help="or their area per volume, in 1/m")
    add("--diameter", type=options.length, nargs="+", metavar="LENGTH", help="one size, or a mean and a deviation")
    add("--fisher", type=float, nargs=3, metavar=("DIP", "DIRECTION", "KAPPA"), help="one set (default: isotropic)")
    add = parser.add_argument_group("the network").add_argument
    processes = ("poisson", "box", "radial-unitary", "radial-equidistant")
    add("--method", choices=processes, default="poisson", help="the process of the centres (default: poisson)")
    add("--dimension", type=float, metavar="D", help="its fractal dimension (default for a map: from the traces)")
    add("--voxel", type=maps.scale, metavar="LENGTH", help="also write volume.tif, with voxels of this size")
    add("--aperture", type=maps.scale, metavar="LENGTH", help="the opening in volume.tif (default: the thinnest)")
    options.add_seed(parser)
    options.add_out(parser, "a folder for result.json, pictures, and the network as GeoJSON and VTK", metavar="DIR")
    options.add_printing(parser)


def run(args: argparse.Namespace) -> None:
    """Read or draw, fit, print and save."""
    _check_flags(args)
    names = ["result.json", *(["map.png", "traces.png"] if args.map else [])]
    if not args.no_fit:
        names += ["network.geojson", "network.vtp", "network.png", *(["fit.png"] if args.map else [])]
    for name in [*names, *(["volume.tif"] if args.voxel else [])] if args.out else []:
        check_writable(Path(args.out, name), overwrite=args.overwrite)
    result: dict[str, Any] = {}
    lines: dict[str, str] = {}
    pictures: dict[str, Any] = {}
    network = _from_map(args, result, lines, pictures) if args.map else _from_parameters(args)
    if network is not None:
        pictures["network.png"] = network
        result["network"] = {"count": len(network), "box": network.box, "intensity": network.intensity}
        result["network"] |= {"unit": network.unit, "seed": args.seed}
        lines |= {f"network {name}": text for name, text in network._summary().items()}
    if args.voxel:
        aperture = args.aperture and maps.in_unit(args.aperture, network.unit, "--aperture")
        volume = tp.voxelise(network, spacing=maps.in_unit(args.voxel, network.unit, "--voxel"), aperture=aperture)
        tp.write(volume, Path(args.out, "volume.tif"), overwrite=args.overwrite)
        lines["volume"] = repr(volume)
    if args.out:
        for name in names[1:]:
            if name in pictures:
                with atomic_path(Path(args.out, name), overwrite=args.overwrite) as scratch:
                    tp.plot(pictures[name]).savefig(scratch)
            else:
                tp.write_fractures(network, Path(args.out, name), overwrite=args.overwrite)
        write_text(Path(args.out, names[0]), to_json(result), overwrite=args.overwrite)
        lines["saved"] = args.out
    emit(args, result, lines)


def _check_flags(args: argparse.Namespace) -> None:
    if not args.map and not (args.box and args.diameter and (args.count is None) != (args.intensity is None)):
        raise InputError("name a trace map, or give --box, --diameter and one of --count and --intensity")
    for applies, names, reason in (
        (bool(args.map), _DRAWING, "is for a network without a map"),
        (not args.map, _FITTING + _READING, "needs a trace map"),
        (args.no_fit, (*_FITTING, "dimension", "voxel"), "has no effect with --no-fit"),
        (not args.voxel, ("aperture",), "needs --voxel"),
        (not args.out, ("voxel",), "needs --out"),
    ):
        for name in names if applies else ():
            if getattr(args, name) is not None and getattr(args, name) is not False:
                raise InputError(f"--{name.replace('_', '-')} {reason}")


def _from_parameters(args: argparse.Namespace) -> Any:
    if len(args.diameter) > 2:
        raise InputError("--diameter takes one size, or the mean and the deviation of log-normal sizes")
    return tp.fracture_network(
        args.box,
        sizes=tp.LogNormal(*[*args.diameter, 0][:2]),
        count=args.count,
        intensity=args.intensity,
        orientations=args.fisher and tp.Fisher(*args.fisher),
        method=args.method,
        dimension=args.dimension,
        seed=args.seed,
    )


def _from_map(args: argparse.Namespace, result: dict[str, Any], lines: dict[str, str], pictures: dict[str, Any]) -> Any:
    """The fitted network, or None under --no-fit. What there is to report goes into the three dicts."""
    traces = tp.read_traces(args.map, spacing=args.spacing, crs=args.crs, join=args.join)
    statistics = tp.trace_statistics(traces)
    result["traces"] = {key: value for key, value in plain(statistics).items() if not isinstance(value, list)}
    result["traces"]["crs"] = traces.crs
    lines |= {name.replace("count", "traces"): text for name, text in statistics._summary().items()}
    pictures |= {"map.png": traces, "traces.png": statistics}
    if args.no_fit:
        return None
    fit = tp.fit_fractures(
        traces,
        sizes=args.sizes or "log-normal",
        dip=args.dip,
        depth=args.depth and maps.in_unit(args.depth, traces.unit, "--depth"),
        min_length=maps.in_unit(args.min_length or "0", traces.unit, "--min-length"),
        method=args.method,
        dimension=args.dimension,
        seed=args.seed,
    )
    fields = ("density", "intensity", "method", "dimension", "length_distance")
    result["fit"] = {"sizes": {"law": args.sizes or "log-normal", **plain(fit.sizes)}, "dip": fit.orientations.dip}
    result["fit"] |= {name: getattr(fit, name) for name in fields}
    lines |= {name: text for name, text in fit._summary().items() if name != "network"}
    pictures["fit.png"] = fit
    return fit.network
