"""What to measure, and how."""

from collections.abc import Sequence
from typing import Annotated, Literal

from torchpore.core import values
from torchpore.core.errors import InputError
from torchpore.core.options import (
    Area,
    Axes,
    Count,
    File,
    Length,
    Lengths,
    Number,
    Options,
    Positive,
    Tables,
    Written,
    option,
)
from torchpore.measurements.quantity import QUANTITIES
from torchpore.measurements.special_options import SpecialCore

DEFAULT = ("porosity", "connectivity", "permeability", "formation_factor")
GROUPS = {
    "statistics": ("porosity", "correlation", "surface", "profile", "representative_volume"),
    "serial": ("profile", "correlation", "moments", "representative_volume"),
}
Names = Annotated[tuple[str, ...], Written(lambda name: values.choice(name, [*QUANTITIES, *GROUPS]), "NAME", "+")]
Positives = Annotated[tuple[float, ...], Written(values.positive, "NUMBER", "+")]


class Asking(Options):
    """Measuring"""

    also: Names = option("further measurements, from the list below", ())
    axis: Axes = option("the axes to solve along (default: all; for intrusion and dispersion, 0)", ())


class Measuring(SpecialCore, Asking, Tables):
    """Measuring"""

    solver: Literal["stokes", "watershed", "skeleton"] = option(
        "solve on the voxels (default), or on a network", "stokes", key="method"
    )
    boundary: Literal["sealed", "periodic", "mirrored"] | None = option("default: sealed, as in a core holder")
    refine: Count = option("also solve with voxels split up to N times, and extrapolate")
    tolerance: Positive = option("the solvers' relative error (default: 0.001)")
    max_iterations: Count = option("a solve that needs more is an error")
    peclet: Positives = option("the Péclet numbers of dispersion", ())
    peclet_length: Length = option("the length in the Péclet number (default: the correlation length)")
    dispersion_method: Literal["closure", "walk"] = option("the closure problem (default), or random walks", "closure")
    breakthrough: File = option("a laboratory's tracer breakthrough table, to compare with")
    core_length: Length = option("the length of that core")
    injection: Literal["step", "pulse"] | None = option("how the tracer went in (default: step)")
    velocity: Positive = option("the mean pore velocity, for a table in pore volumes", metavar="M/S")
    diffusivity: Positive = option("the tracer's molecular diffusivity, such as 2e-9", metavar="M2/S")
    faces: Literal["low", "high", "both", "all"] | None = option("where mercury enters (default: the axis's low face)")
    tension: Positive = option("the interfacial tension (default: mercury's, 0.48)", metavar="N/M")
    contact_angle: Number = option("default: mercury's, 140", metavar="DEGREES")
    plug: Lengths = option("scale intrusion to a cube's side, or a plug's length and diameter", ())
    intrusion_curve: File = option("a laboratory's capillary-pressure table, to compare with")

    def requested(self, only: Sequence[str] = (), *, further: bool = False) -> list[str]:
        """The quantities that are asked for. An option that none of them reads adds those that do.

        ``further`` asks for those beside a prediction, which has solved K and F by ``solver`` itself.
        """
        asked = [*(only or (() if further else DEFAULT)), *self.also]
        names = {name for word in asked for name in GROUPS.get(word, (word,))}
        given = self.settings(Measuring).keys() - {"method"} if further else self.settings(Selecting).keys()
        for key in filter(given.__contains__, reversed(self.by_key())):  # the most particular first
            readers = [name for name, quantity in QUANTITIES.items() if key in quantity.options]
            if readers and not names.intersection(readers):
                if only:
                    raise InputError(f"{key} is an option of {readers[0]}, which 'only' leaves out: add it there")
                names.update([name for name in readers if name in DEFAULT] or readers[:1])
        if self.solver != "stokes" and (clash := list(self.given("boundary", "refine"))):
            raise InputError(f"{clash[0]} is for a solve on the voxels, not on a {self.solver} network: leave it out")
        return [name for name in QUANTITIES if name in names]

    def check(self, unit: str) -> None:
        """Refuse, before the long work, a laboratory's bad file and what does not suit a medium with this unit."""
        from torchpore.measurements.floods import laboratory_floods
        from torchpore.measurements.pores import laboratory_intrusion
        from torchpore.measurements.tracer import laboratory_breakthrough
        from torchpore.measurements.water import laboratory_t2

        sized = [*self.given("intrusion_curve", "breakthrough", "plug", "peclet_length", "max_pressure")]
        only = getattr(self, "only", ())
        for name in sized + ["nmr"] * ("nmr" in self.requested(only)) if unit != "m" else ():
            raise InputError(f"{name} needs the pixel size, and the input has none: give the spacing")
        if len(self.plug) > 2:
            raise InputError("plug takes a cube's side, or a cylinder's length and diameter")
        for read in (laboratory_intrusion, laboratory_breakthrough, laboratory_floods, laboratory_t2):
            read(self)


class Selecting(Measuring):
    """Measuring"""

    only: Names = option("these measurements and no others; 'statistics' solves nothing", ())
    micro_permeability: Area = option("the microporous phase's own K, such as 10mD (default: it is solid)")
    micro_formation_factor: Positive = option("its own formation factor (default: it is solid)", metavar="F")


def listed() -> str:
    """The names that ``also`` takes, for a command's help."""
    texts = {name: quantity.label for name, quantity in QUANTITIES.items()}
    texts |= {name: ", ".join(members) for name, members in GROUPS.items()}
    return "measurements:\n" + "\n".join(f"  {name:<23}{text}" for name, text in texts.items())
