"""``torchpore fractures``."""

from typing import Annotated, Any, Literal

import torchpore as tp
from torchpore.core import values
from torchpore.core.errors import InputError
from torchpore.core.options import Count, File, Length, Lengths, Number, Options, Switch, Written, option
from torchpore.io.atomic import write_text
from torchpore.jobs.folder import RESULT, Folder
from torchpore.jobs.job import SEED, Job, Reply, Seed
from torchpore.jobs.maps import MapReading, Scale, in_unit
from torchpore.report.results import plain, to_json

_Numbers = tuple[float, ...] | None


class Fitting(Options):
    """Fitting a map"""

    sizes: Literal["log-normal", "power-law"] = option("the law of the diameters (default: log-normal)", "log-normal")
    dip: Annotated[_Numbers, Written(values.number, "DEGREES", "+")] = option("one or a range (default: isotropic)")
    depth: Scale = option("the network's height (default: the map's shorter side)")
    min_length: Scale = option("leave shorter traces out of the fit", "0")


class Drawing(Options):
    """Without a map"""

    box: Annotated[tuple[float, ...], Written(values.length, "LENGTH", 3)] = option("the sides along x, y and z", ())
    count: Count = option("the number of fractures")
    intensity: Number = option("or their area per volume, in 1/m", metavar="P32")
    diameter: Lengths = option("one size, or a mean and a deviation", ())
    fisher: Annotated[_Numbers, Written(values.number, "NUMBER", 3)] = option("one set's dip, direction and kappa")


class Fractures(Drawing, Fitting, MapReading, Job):
    """Describe a trace map and fit a 3-D fracture network to it, or draw a network from parameters."""

    unnamed = "map"
    examples = """examples:
  torchpore fractures map.geojson --out site
  torchpore fractures fracpaq.txt --spacing 4mm --dip 80 90 --depth 1m --voxel 1cm --out joints
  torchpore fractures --box 100m 100m 50m --count 700 --diameter 12m 8m --fisher 80 120 30 --out synthetic"""

    map: File = option("traces as GeoJSON, FracPaQ text or CSV", metavar="MAP")
    spacing: Length = option("what one unit of the map's coordinates measures")
    no_fit: Switch = option("only describe the map", False)
    process: Literal["poisson", "box", "radial-unitary", "radial-equidistant"] = option(
        "the process of the centres (default: poisson)", "poisson", key="method"
    )
    dimension: Number = option("its fractal dimension (default for a map: from the traces)", metavar="D")
    voxel: Scale = option("also write volume.tif, with voxels of this size")
    aperture: Scale = option("the opening in volume.tif (default: the thinnest)")
    seed: Seed = SEED
    out: File = option("a folder for result.json, pictures, and the network as GeoJSON and VTK", metavar="DIR")

    def run(self) -> Reply:
        self._check()
        exports = [] if self.no_fit else ["network.geojson", "network.vtp"]
        names = ["map.png", "traces.png"] * bool(self.map) + ["fit.png"] * bool(self.map and exports)
        names += [*exports, *["network.png"] * bool(exports), *["volume.tif"] * bool(self.voxel)]
        folder = self.out and Folder(self.out, names, overwrite=bool(self.overwrite))
        result: dict[str, Any] = {}
        lines: dict[str, str] = {}
        pictures: dict[str, Any] = {}
        network = self._from_map(self.map, result, lines, pictures) if self.map else self._from_parameters()
        if network is not None:
            pictures["network.png"] = network
            result["network"] = {"count": len(network), "box": network.box, "intensity": network.intensity}
            result["network"] |= {"unit": network.unit, "seed": self.seed}
            lines |= {f"network {name}": text for name, text in network._summary().items()}
        if not folder:
            return Reply(result, lines)
        with folder.writing() as scratch:
            if self.voxel:
                aperture = in_unit(self.aperture, network.unit, "--aperture")
                volume = tp.voxelise(network, spacing=in_unit(self.voxel, network.unit, "--voxel"), aperture=aperture)
                tp.write(volume, scratch / "volume.tif")
                lines["volume"] = repr(volume)
            for name, subject in pictures.items():
                tp.plot(subject).savefig(scratch / name)
            for name in exports:
                tp.write_fractures(network, scratch / name)
            write_text(scratch / RESULT, to_json(result))
        return Reply(result, lines | {"saved": self.out})

    def _check(self) -> None:
        if not self.map and not (self.box and self.diameter and (self.count is None) != (self.intensity is None)):
            raise InputError("name a trace map, or give --box, --diameter and one of --count and --intensity")
        for applies, names, reason in (
            (self.map, Drawing.by_key(), "is for a network without a map"),
            (not self.map, (*Fitting.by_key(), "spacing", *MapReading.by_key(), "no_fit"), "needs a trace map"),
            (self.no_fit, (*Fitting.by_key(), "dimension", "voxel"), "has no effect with --no-fit"),
            (not self.voxel, ("aperture",), "needs --voxel"),
            (not self.out, ("voxel",), "needs --out"),
        ):
            for name in self.given(*names) if applies else ():
                raise InputError(f"--{name.replace('_', '-')} {reason}")

    def _from_parameters(self) -> Any:
        if len(self.diameter) > 2:
            raise InputError("--diameter takes one size, or the mean and the deviation of log-normal sizes")
        sizes, orientations = tp.LogNormal(*[*self.diameter, 0][:2]), tp.Fisher(*self.fisher) if self.fisher else None
        given = self.given("count", "intensity", "dimension")
        given.update(method=self.process, seed=self.seed)
        return tp.fracture_network(self.box, sizes=sizes, orientations=orientations, **given)

    def _from_map(self, path: str, result: dict[str, Any], lines: dict[str, str], pictures: dict[str, Any]) -> Any:
        """The fitted network, or None under --no-fit. What there is to report goes into the three dicts."""
        traces = tp.read_traces(path, spacing=self.spacing, **self.settings(MapReading))
        statistics = tp.trace_statistics(traces)
        result["traces"] = {key: value for key, value in plain(statistics).items() if not isinstance(value, list)}
        result["traces"]["crs"] = traces.crs
        lines |= {name.replace("count", "traces"): text for name, text in statistics._summary().items()}
        pictures |= {"map.png": traces, "traces.png": statistics}
        if self.no_fit:
            return None
        fit = tp.fit_fractures(
            traces,
            depth=in_unit(self.depth, traces.unit, "--depth"),
            min_length=in_unit(self.min_length, traces.unit, "--min-length"),
            method=self.process,
            seed=self.seed,
            **self.given("sizes", "dip", "dimension"),
        )
        fields = ("density", "intensity", "method", "dimension", "length_distance")
        result["fit"] = {"sizes": {"law": self.sizes, **plain(fit.sizes)}, "dip": fit.orientations.dip}
        result["fit"] |= {name: getattr(fit, name) for name in fields}
        lines |= {name: text for name, text in fit._summary().items() if name != "network"}
        pictures["fit.png"] = fit
        return fit.network
