"""A laboratory's curves, read before the long work so that a bad file is refused at once."""

import functools
from collections.abc import Mapping
from typing import Any

from torchpore.core.errors import InputError
from torchpore.io.breakthrough import read_breakthrough
from torchpore.io.capillary import read_capillary_curve
from torchpore.transport.breakthrough import fit_breakthrough


def read_laboratory(settings: Mapping[str, Any], unit: str) -> dict[str, Any]:
    """Each curve under its setting's name; for a breakthrough, its fit, which still takes ``length=``.

    ``unit`` is that of the medium that it will be compared with.
    """
    curves: dict[str, Any] = {}
    for name in ("intrusion_curve", "breakthrough", "plug", "peclet_length", "resolution"):
        if name in settings and unit != "m":
            raise InputError(f"{name} needs the pixel size, and the input has none: give the spacing")
    if len(settings.get("plug", ())) > 2:
        raise InputError("plug takes a cube's side, or a cylinder's length and diameter")
    if "intrusion_curve" in settings:
        fluids = {name: settings[name] for name in ("tension", "contact_angle") if name in settings}
        path = settings["intrusion_curve"]
        curves["intrusion_curve"] = read_capillary_curve(path, unit=settings.get("pressure_unit"), **fluids)
    if "breakthrough" in settings:
        if "core_length" not in settings:
            raise InputError("a breakthrough curve needs the core's length: give it, as in --core-length 5cm")
        options = {
            name: settings[name] for name in ("core_length", "velocity", "diffusivity", "injection") if name in settings
        }
        curves["breakthrough"] = functools.partial(
            fit_breakthrough, read_breakthrough(settings["breakthrough"]), **options
        )
        curves["breakthrough"]()
    return curves
