"""The names of the measurements. The command line imports this module, so it must not import torch.

To add one, list it here and write a function of that name, taking a `Sheet`, in the module that it names.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from torchpore.core.errors import InputError


class Entry(NamedTuple):
    """Where a measurement's function is, what it gives, and the settings that it reads."""

    module: str
    help: str
    options: tuple[str, ...] = ()


_SOLVER = ("refine", "tolerance", "max_iterations")
_BREAKTHROUGH = ("breakthrough", "core_length", "injection", "velocity", "diffusivity")
_FLOW = ("axis", "method", "boundary", *_SOLVER)

MEASUREMENTS = {
    "porosity": Entry("structure", "the pore fraction"),
    "connectivity": Entry("structure", "the porosity that joins opposite faces"),
    "permeability": Entry("flow", "K along each axis", _FLOW),
    "formation_factor": Entry("flow", "F along each axis, the tortuosity and Archie's exponent", _FLOW),
    "tensors": Entry("flow", "the permeability and conductivity tensors, with principal axes", _SOLVER),
    "dispersion": Entry(
        "tracer",
        "Taylor dispersion against Péclet number",
        ("axis", "peclet", "peclet_length", "dispersion_method", *_BREAKTHROUGH),
    ),
    "intrusion": Entry(
        "pores",
        "mercury intrusion: the critical radius and the capillary-pressure curve",
        ("axis", "faces", "tension", "contact_angle", "plug", "intrusion_curve", "pressure_unit"),
    ),
    "pore_sizes": Entry("pores", "the pore-size distribution, by opening"),
    "laws": Entry("pores", "K from Kozeny–Carman, Katz–Thompson, Dullien, Chatzis and cut-and-rejoin; F from Archie"),
    "network": Entry("graph", "the counts, radii and coordination of the pore network", ("method",)),
    "moran": Entry("graph", "global and local Moran's I of the network's pore radii", ("method",)),
    "correlation": Entry("structure", "the autocorrelation, and its length along each axis"),
    "surface": Entry("structure", "the specific surface"),
    "descriptors": Entry("structure", "lineal path, chord lengths, cluster function and Minkowski functionals"),
    "fractal": Entry("structure", "box, information, mass and surface dimensions, and lacunarity"),
    "profile": Entry("serial", "the porosity of each section, and of its halves", ("axis",)),
    "moments": Entry("serial", "third- and fourth-order moments"),
    "representative_volume": Entry("serial", "the scatter of porosity against the size of a cube"),
}
DEFAULT = ("porosity", "connectivity", "permeability", "formation_factor")
GROUPS = {
    "statistics": ("porosity", "correlation", "surface", "profile", "representative_volume"),
    "serial": ("profile", "correlation", "moments", "representative_volume"),
}
OPTIONS = tuple(dict.fromkeys(option for entry in MEASUREMENTS.values() for option in entry.options))


def requested(settings: Mapping[str, Any], default: Sequence[str] = DEFAULT) -> list[str]:
    """The measurements that ``only`` and ``also`` ask for. An option that none of them reads adds those that do."""
    asked = [*settings.get("only", default), *settings.get("also", ())]
    names = {name for word in asked for name in GROUPS.get(word, (word,))}
    for option in reversed(OPTIONS):  # the most particular first
        readers = [name for name, entry in MEASUREMENTS.items() if option in entry.options]
        if option in settings and not names.intersection(readers):
            if "only" in settings:
                raise InputError(f"{option} is an option of {readers[0]}, which 'only' leaves out: add it there")
            names.update([name for name in readers if name in DEFAULT] or readers)
    if settings.get("method", "stokes") != "stokes" and (
        clash := [key for key in ("boundary", "refine") if key in settings]
    ):
        raise InputError(
            f"{clash[0]} is for a solve on the voxels, not on a {settings['method']} network: leave it out"
        )
    return [name for name in MEASUREMENTS if name in names]
