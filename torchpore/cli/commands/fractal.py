"""``torchpore fractal``: the fractal measures of an image, a volume, points or traces."""

import argparse
import functools
import warnings
from pathlib import Path
from typing import Any

import torchpore as tp
from torchpore.cli import maps, options
from torchpore.cli.output import emit
from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.core.units import format_length, metres_per
from torchpore.io.atomic import atomic_path, check_writable, write_text
from torchpore.report.results import to_json

HELP = "fractal dimensions and lacunarity of an image, a volume, points or a trace map"
EXAMPLES = """examples:
  torchpore fractal rock.tif --pore 0 --spacing 5um --out fractal
  torchpore fractal map.geojson --measure box information
  torchpore fractal centres.csv --points"""

_MEASURES = ("box", "information", "mass", "lacunarity", "ball-lacunarity", "surface")
_MAP_SUFFIXES = (".geojson", ".json", ".txt", ".csv", ".tsv", ".wkt", ".shp", ".gpkg", ".kml")
_FILES = ("result.json", "curves.csv", "curves.png")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command's flags."""
    parser.add_argument("file", metavar="FILE", help="an image or a volume; or a trace map (.geojson, .txt, .csv)")
    parser.add_argument("--points", action="store_true", help="FILE is a table of points: x, y and perhaps z")
    parser.add_argument("--measure", nargs="+", choices=_MEASURES, help="what to measure (default: all that apply)")
    parser.add_argument("--sizes", type=maps.scale, nargs="+", metavar="SIZE", help="the scales (default: automatic)")
    parser.add_argument("--fit-range", type=maps.scale, nargs=2, metavar=("LOW", "HIGH"), help="the scales to fit")
    options.add_reading(parser, without=("normal",))
    maps.add_map_reading(parser).add_argument("--centres", action="store_true", help="measure the traces' centres")
    options.add_out(parser, f"a folder for {', '.join(_FILES)}", metavar="DIR")
    options.add_printing(parser)


def run(args: argparse.Namespace) -> None:
    """Measure, print and save."""
    paths = [check_writable(Path(args.out, name), overwrite=args.overwrite) for name in _FILES] if args.out else []
    data = _read(args)
    functions: dict[str, Any] = {
        "box": tp.box_dimension,
        "information": tp.information_dimension,
        "mass": tp.mass_dimension,
        "lacunarity": tp.lacunarity,
        "ball-lacunarity": functools.partial(tp.lacunarity, method="ball"),
        "surface": tp.surface_dimension,
    }
    scales = {
        name: [maps.in_unit(text, data.unit, flag) for text in texts]
        for name, flag, texts in (("sizes", "--sizes", args.sizes), ("fit_range", "--fit-range", args.fit_range))
        if texts
    }
    results, refusals = {}, {}
    for name in args.measure or _MEASURES[: None if isinstance(data, tp.Medium) else -1]:
        try:
            results[name.replace("-", "_")] = functions[name](data, **scales)
        except InputError as error:
            refusals[name] = error
    if refusals and (args.measure or not results):
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        warnings.warn(f"left out {name}: {refusal}", TorchporeWarning, stacklevel=1)
    if paths:
        _save(results, paths, args.overwrite)
    lines = {
        result.measure: f"{result.value:6.3f} ± {result.standard_error:.3f}   from "
        + " to ".join(format_length(size, result.unit) for size in result.fit_range)
        for result in results.values()
    }
    emit(args, results, lines | ({"saved": args.out} if paths else {}))


def _read(args: argparse.Namespace) -> Any:
    from torchpore.geometry.traces import MAP_UNIT
    from torchpore.io.trace_tables import table_points

    reading, is_map = options.reading(args), not args.points and Path(args.file).suffix.lower() in _MAP_SUFFIXES
    unused = [] if is_map else [name for name in ("crs", "join", "centres") if getattr(args, name)]
    if is_map or args.points:
        unused += [name for name in reading if name != "spacing"]
        if isinstance(reading.get("spacing"), tuple):
            raise InputError("points and traces take one --spacing: the length of one unit of their coordinates")
    if unused:
        kind = "a trace map" if is_map else "points" if args.points else "an image"
        raise InputError(f"--{unused[0]} does not apply to {args.file}, which is read as {kind}: leave it out")
    if args.points:
        points, unit = table_points(Path(args.file))
        metres = reading.get("spacing") or metres_per(unit)
        return tp.PointCloud(points * (metres or 1), unit="m" if metres else MAP_UNIT)
    if not is_map:
        return tp.read(args.file, **reading)
    traces = tp.read_traces(args.file, crs=args.crs, join=args.join, **reading)
    return tp.PointCloud(traces.centres, unit=traces.unit) if args.centres else traces


def _save(results: dict[str, Any], paths: list[Path], overwrite: bool) -> None:
    from torchpore.io.spreadsheets import write_csv

    with atomic_path(paths[2], overwrite=overwrite) as scratch:
        tp.plot(list(results.values())).savefig(scratch)
    rows = [
        (name, size, result.unit, value, int(result.fit_range[0] <= size <= result.fit_range[1]))
        for name, result in results.items()
        for size, value in zip(result.sizes.tolist(), result.values.tolist(), strict=True)
    ]
    write_csv(paths[1], ("measure", "size", "unit", "value", "fitted"), rows, overwrite=overwrite)
    write_text(paths[0], to_json(results), overwrite=overwrite)
