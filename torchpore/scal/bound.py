"""The porosity that is too fine for the image, whose water is bound."""

from torchpore.core.errors import InputError
from torchpore.core.medium import Medium, micro_fraction

MICRO_POROSITY = 0.3
"""Of a microporous phase about which nothing is known."""


def bound_porosity_of(medium: Medium | None, open_porosity: float, given: float | None) -> float:
    """As a part of the bulk volume: as given, or else that of the medium's microporous phase."""
    if given is None:
        return 0.0 if medium is None else MICRO_POROSITY * micro_fraction(medium)
    if not 0 <= given <= 1 - open_porosity:
        raise InputError(
            f"bound_porosity must be a fraction from 0 to the {1 - open_porosity:.3g} of solid, not {given!r}"
        )
    return float(given)
