"""What a laboratory has measured on the plug. The command line imports this module, so it must not import torch."""

from typing import Self

import pydantic

from torchpore.core.errors import InputError
from torchpore.core.options import Area, Fraction, Options, Positive, option


class Plug(Options):
    """What is known of the plug."""

    porosity: Fraction = option("the porosity, where it is known better than the sections show it")
    microporosity: Fraction = option("the part of that porosity that the images cannot resolve")
    permeability: Area = option("a plug's permeability for the model to honour, such as 500mD")
    formation_factor: Positive = option("a plug's formation factor for the model to honour", metavar="F")

    @property
    def open_porosity(self) -> float | None:
        """The porosity that the image's resolution can see, if it is known."""
        if self.porosity is None and self.microporosity:
            raise InputError("microporosity is taken off the plug's porosity, so give porosity= too")
        return self.porosity and self.porosity - (self.microporosity or 0.0)

    @property
    def steers(self) -> bool:
        """Whether a model must be moved to a measured K or F."""
        return bool(self.permeability or self.formation_factor)

    @pydantic.model_validator(mode="after")
    def _check_plug(self) -> Self:
        if self.porosity == 0:
            raise InputError("porosity must be a fraction between 0 and 1, not 0")
        if self.porosity and (fine := self.microporosity or 0) >= self.porosity:
            raise InputError(f"microporosity must lie between 0 and the porosity, {self.porosity:g}, not {fine:g}")
        if self.formation_factor and self.formation_factor <= 1:
            raise InputError(f"formation_factor must be a number above 1, not {self.formation_factor:g}")
        return self
