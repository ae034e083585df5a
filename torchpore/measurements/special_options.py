"""The options of displacement and NMR. The command line imports this module, so it must not import torch."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Self

import pydantic

from torchpore.core import values
from torchpore.core.errors import InputError
from torchpore.core.options import File, Fraction, Options, Positive, Text, Written, option
from torchpore.core.units import parse_speed, parse_time

WETTABILITIES: dict[str, dict[str, Any]] = {
    "water-wet": {"contact_angle": (50, 60)},
    "strongly-water-wet": {"contact_angle": (0, 30)},
    "mixed-wet": {"contact_angle": (50, 60), "oil_wet_fraction": 0.5},
    "oil-wet": {"contact_angle": (120, 150)},
}


def _pressure(text: Any) -> float:
    from torchpore.morphology.capillary import parse_pressure

    return parse_pressure(text, name="the value")


def _bare(parse: Callable[[Any], float], most: float) -> Callable[[Any], float]:
    """Text without a unit is in SI units, unless it is so large that another must have been meant."""

    def parsed(text: Any) -> float:
        try:
            return parse(number if 0 < (number := values.number(text)) <= most else text)
        except InputError:
            return parse(text)

    return parsed


Pressure = Annotated[str | None, Written(lambda text: f"{_pressure(text):.12g}Pa", "PRESSURE")]
Speed = Annotated[float | None, Written(_bare(parse_speed, 1e-2), "SPEED")]
Time = Annotated[float | None, Written(_bare(parse_time, 5), "TIME")]


class SpecialCore(Options):
    """Displacement and NMR"""

    pressure_unit: Text = option("a table's psi, bar, MPa, kPa or Pa, where its heading has none", metavar="UNIT")
    bound_porosity: Fraction = option(
        "the porosity too fine to see, whose water is bound (default: the total porosity less the open one, "
        "or else 0.3 of the microporous phase)"
    )
    wettability: Annotated[tuple[str, ...], Written(str, "NAME", "+")] = option(
        f"{', '.join(WETTABILITIES)}; or the range of intrinsic contact angles (default: water-wet, 50 60)", ()
    )
    oil_wet_fraction: Fraction = option("the part of the pores that turns oil-wet (mixed-wet has 0.5)")
    oil_tension: Positive = option("between oil and water (default: 0.03)", metavar="N/M")
    max_pressure: Pressure = option("where drainage ends, such as 15psi (default: when every pore is entered)")
    drainage_curve: File = option("a laboratory's table of Sw with krw, kro, Pc or RI in drainage, to draw over")
    imbibition_curve: File = option("the same for the waterflood")
    relaxivity: Speed = option("the walls' surface relaxivity (default: 10um/s)")
    water_diffusivity: Positive = option("default: 2e-9", metavar="M2/S")
    bulk_time: Time = option("the water's own T2 (default: 3s)")
    t2_cutoff: Time = option("faster water counts as bound (default: 33ms; 92ms is usual for carbonates)")
    t2_curve: File = option("a laboratory's T2 distribution, to draw over")

    def wetting(self) -> dict[str, Any]:
        """The arguments of `displacement` that the wettability stands for."""
        text = " ".join(self.wettability).lower() or "water-wet"
        if match := re.fullmatch(r"(\d+\.?\d*)°?(?:(?:[\s,–:-]|to)+(\d+\.?\d*)°?)?", text):
            chosen: dict[str, Any] = {"contact_angle": tuple(sorted(map(float, match.groups(match[1]))))}
            if chosen["contact_angle"][1] > 180:
                raise InputError(f"wettability: contact angles are in degrees from 0 to 180, not {text!r}")
        else:
            name = re.sub(r"[\s_-]*(wet)?$", "-wet", text, count=1).replace(" ", "-")
            try:
                chosen = WETTABILITIES[values.choice(name, WETTABILITIES)]
            except InputError:
                names = ", ".join(WETTABILITIES)
                raise InputError(f"wettability: {text!r} is not one of {names}, or angles such as 30 50") from None
        return chosen | self.given("oil_wet_fraction")

    @pydantic.model_validator(mode="after")
    def _check_fluids(self) -> Self:
        self.wetting()
        if (tension := self.oil_tension or 0) >= 1:
            raise InputError(f"oil_tension is in N/m: for {tension:g} mN/m, write {tension / 1e3:g}")
        if (self.water_diffusivity or 0) > 1e-6:
            raise InputError(f"water_diffusivity is in m²/s, such as 2e-9, not {self.water_diffusivity:g}")
        return self
