"""The settings of ``measure``, ``predict`` and ensembles: each is both a flag and a config key.

The command line imports this module, so it must not import torch.
"""

import difflib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from torchpore.core import values
from torchpore.core.errors import InputError
from torchpore.measurements.registry import GROUPS, MEASUREMENTS, OPTIONS

EXAMPLES = ("section", "berea-26", "berea-310259", "berea-318238", "berea-32216", "berea-320220")


class Setting(NamedTuple):
    """How one setting is written. ``many`` takes a list, and a ``file`` is a path from the config's folder."""

    parse: Callable[[str], Any]
    metavar: str
    help: str
    many: bool = False
    file: bool = False


def _choice(*choices: Any, listed: bool = True) -> tuple[Callable[[str], Any], str]:
    def parse(text: str) -> Any:
        names = {str(choice).replace("_", "-"): choice for choice in choices}
        if (key := text.lower().replace("_", "-")) not in names:
            near = [f" Did you mean {names[name]}?" for name in difflib.get_close_matches(key, names, n=1)]
            raise InputError(f"{text!r} is not one of {', '.join(map(str, choices))}.{''.join(near)}")
        return names[key]

    return parse, "{" + ",".join(map(str, choices)) + "}" if listed else "NAME"


_AXIS = _choice(0, 1, 2)[0]
_NAME = _choice(*MEASUREMENTS, *GROUPS, listed=False)

READING = {
    "pore": Setting(values.phase, "PHASE", "which phase is pore: blue (epoxy), black, white, or a value such as 0"),
    "spacing": Setting(
        values.length,
        "LENGTH",
        "pixel size with its unit, such as 2.6um; one, or one an axis (default: the file's)",
        True,
    ),
    "threshold": Setting(values.number, "T", "the level between pore and solid (default: found from the image)"),
    "smoothing": Setting(values.number, "PIXELS", "the width of a blur before the cut (default: from the noise)"),
    "despeckle": Setting(values.whole, "PIXELS", "remove pores and islands up to this size (default: from the image)"),
    "shape": Setting(values.count, "N", "voxels along each axis of a raw file", True),
    "dtype": Setting(str, "TYPE", "the voxel type of a raw file, such as uint8 (default) or '>u2'"),
    "normal": Setting(_AXIS, "AXIS", "the axis of the rock that the sections cut; one, or one a section", True),
    "crop": Setting(
        values.span, "START:STOP", "the part to keep, one range an axis; :-40 drops the last 40 rows", True
    ),
    "mask": Setting(str, "FILE", "an image that is white where there is sample; or circle; or none", file=True),
    "key": Setting(str, "NAME", "the array to take from an npz, HDF5 or MAT file, or the member of an archive"),
}
_SOURCE = {
    "example": Setting(
        _choice(*EXAMPLES)[0],
        "NAME",
        f"in place of files: a synthetic section, or a published table ({', '.join(EXAMPLES[1:])})",
    ),
    "align": Setting(values.switch, "", "realign serial sections along axis 0 and keep their common part"),
    "fixed_frame": Setting(values.switch, "", "align sections that were each placed against one reference"),
}
_TABLE = {
    "column": Setting(str, "NAME", "the column of a correlation table that has several"),
    "unit": Setting(str, "UNIT", "the unit of a table's lags, such as um or voxel, where its heading has none"),
}
_MODEL = {
    "porosity": Setting(
        values.fraction, "FRACTION", "the porosity, where it is known better than the sections show it"
    ),
    "microporosity": Setting(values.fraction, "FRACTION", "the part of that porosity that the images cannot resolve"),
    "permeability": Setting(values.permeability, "K", "a plug's permeability for the model to honour, such as 500mD"),
    "formation_factor": Setting(values.positive, "F", "a plug's formation factor for the model to honour"),
    "model": Setting(str, "FAMILY", "the family of model, such as gaussian (default: auto)"),
    "resolution": Setting(values.length, "LENGTH", "the voxel size of the realisations (default: chosen)"),
    "realisations": Setting(values.count, "N", "how many volumes to draw and solve (default: chosen)"),
}
_MEASURING = {
    "also": Setting(*_NAME, "further measurements, from the list below", True),
    "only": Setting(*_NAME, "these measurements and no others; 'statistics' solves nothing", True),
    "axis": Setting(_AXIS, "AXIS", "the axes to solve along (default: all; for intrusion and dispersion, 0)", True),
    "method": Setting(*_choice("stokes", "watershed", "skeleton"), "solve on the voxels (default), or on a network"),
    "boundary": Setting(*_choice("sealed", "periodic", "mirrored"), "default: sealed, as in a core holder"),
    "refine": Setting(values.count, "N", "also solve with voxels split up to N times, and extrapolate"),
    "tolerance": Setting(values.positive, "T", "the solvers' relative error (default: 0.001)"),
    "max_iterations": Setting(values.count, "N", "a solve that needs more is an error"),
    "peclet": Setting(values.positive, "PE", "the Péclet numbers of dispersion", True),
    "peclet_length": Setting(
        values.length, "LENGTH", "the length in the Péclet number (default: the correlation length)"
    ),
    "dispersion_method": Setting(*_choice("closure", "walk"), "the closure problem (default), or random walks"),
    "breakthrough": Setting(str, "FILE", "a laboratory's tracer breakthrough table, to compare with", file=True),
    "core_length": Setting(values.length, "LENGTH", "the length of that core"),
    "injection": Setting(*_choice("step", "pulse"), "how the tracer went in (default: step)"),
    "velocity": Setting(values.positive, "M/S", "the mean pore velocity, for a table in pore volumes"),
    "diffusivity": Setting(values.positive, "M2/S", "the tracer's molecular diffusivity, such as 2e-9"),
    "faces": Setting(*_choice("low", "high", "both", "all"), "where mercury enters (default: the axis's low face)"),
    "tension": Setting(values.positive, "N/M", "the interfacial tension (default: mercury's, 0.48)"),
    "contact_angle": Setting(values.number, "DEGREES", "default: mercury's, 140"),
    "plug": Setting(values.length, "LENGTH", "scale intrusion to a cube's side, or a plug's length and diameter", True),
    "intrusion_curve": Setting(str, "FILE", "a laboratory's capillary-pressure table, to compare with", file=True),
    "pressure_unit": Setting(str, "UNIT", "that table's psi, bar, MPa, kPa or Pa, where its heading has none"),
}
SETTINGS = READING | _SOURCE | _TABLE | _MODEL | _MEASURING

MODELLING = (*_TABLE, *_MODEL)
MEASURING = ("also", "only", *(name for name in _MEASURING if name in OPTIONS))
_FITTED = (*(name for name in READING if name != "dtype"), *_SOURCE, *MODELLING, *MEASURING)
TASKS = {
    "measure": (*READING, *_SOURCE, *MEASURING),
    "predict": tuple(name for name in _FITTED if name != "only"),
    "generate": tuple(name for name in _FITTED if name != "realisations"),
}
"""The settings of each task. Where a model is fitted, ``shape`` is that of its realisations."""


def as_list(value: Any) -> list[Any]:
    """A list as it is, and anything else as a list of one."""
    return list(value) if isinstance(value, list | tuple) else [value]


def parse_setting(name: str, written: Any) -> Any:
    """A config's value, read as the flag of that name would be. Several values are a list, or words with spaces."""
    setting = SETTINGS[name]
    try:
        if not setting.many:
            if isinstance(written, list | tuple | dict):
                raise InputError(f"expected one value, not {written}: to try several, put it under 'sweep'")
            return setting.parse(str(written))
        if isinstance(written, str) and setting.parse is not values.length:
            written = written.split()
        if not as_list(written):
            raise InputError("the list is empty")
        return tuple(setting.parse(str(item)) for item in as_list(written))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def read_arguments(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of ``tp.read`` among the settings."""
    given = {name: value for name, value in settings.items() if name in READING}
    return given | {name: given[name][0] for name in ("spacing", "normal") if len(given.get(name, ())) == 1}


def names_file(name: str, value: Any) -> bool:
    """Whether this value of a setting is a path."""
    return SETTINGS[name].file and not (name == "mask" and str(value).lower() in ("circle", "none", "false"))
