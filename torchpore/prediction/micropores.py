"""The permeability and formation factor of the microporous phase itself: given, from mercury, or by default."""

import math
from typing import NamedTuple

from torchpore.core.errors import warn
from torchpore.morphology.capillary import CapillaryCurve
from torchpore.transport.laws import katz_thompson, kozeny_carman

_PARTICLE, _PARTICLE_ERROR = 1e-6, math.log(3)
"""The diameter of the crystals of micrite or clay, and the standard deviation of its logarithm."""
_EXPONENT, _EXPONENT_ERROR = 2.0, 0.25
"""Archie's m within the phase, and its standard deviation."""
_MERCURY_ERROR = math.log(2.5)
_LEAST_REMAINDER = 0.03
"""Of the pore volume: a curve that enters less of the micropores than this says nothing of them."""


class Property(NamedTuple):
    """A value, the standard deviation of its logarithm, and whether it comes from this rock and not a default."""

    value: float
    error: float
    known: bool


def micro_formation_factor(porosity: float, given: float | None) -> Property:
    """By default from Archie's law at the phase's own ``porosity``."""
    if given is not None:
        return Property(given, 0.0, True)
    return Property(porosity**-_EXPONENT, -_EXPONENT_ERROR * math.log(porosity), False)


def micro_permeability(
    porosity: float, formation_factor: float, given: float | None, curve: CapillaryCurve | None, filled: float
) -> Property:
    """In m²; by default from Kozeny–Carman at the phase's own ``porosity``.

    Mercury fills the open pores first, up to the saturation ``filled``. Of the rest of the ``curve``, the throat
    that counts is the one at which the volume entered times its radius is greatest.
    """
    if given is not None:
        return Property(given, 0.0, True)
    if curve is not None:
        entered = curve.saturation - filled
        if entered.max() > _LEAST_REMAINDER:
            diameter = 2 * float(curve.radius[(entered * curve.radius).argmax()])
            value = katz_thompson(critical_diameter=diameter, formation_factor=formation_factor)
            return Property(value, _MERCURY_ERROR, True)
        warn(
            f"the mercury curve ends at a saturation of {float(curve.saturation.max()):.2f}, within the open pores, so "
            "the microporous phase keeps its default permeability"
        )
    return Property(kozeny_carman(porosity, grain_diameter=_PARTICLE), 2 * _PARTICLE_ERROR, False)
