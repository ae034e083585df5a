"""What every generative model of pore space offers."""

import abc
from collections.abc import Sequence
from typing import Any, ClassVar

import torch

from torchpore.core.arguments import check_porosity, check_shape
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.core.record import register_class
from torchpore.core.seeds import Seed, spawn_seeds
from torchpore.core.units import Spacing, parse_length, parse_spacing
from torchpore.fields.threshold import threshold
from torchpore.models.micro_phase import MicroPhase


class Model(torch.nn.Module, abc.ABC):
    """A random field whose highest values are pore.

    A model's lengths count pixels of size ``spacing``, which keeps its parameters near 1 whatever the rock's scale.

    Parameters
    ----------
    porosity : float
        The porosity of its samples.
    spacing : length, optional
        The size of the model's pixel. Without it the model is in voxel units.

    Attributes
    ----------
    micro : MicroPhase or None
        The microporous phase of its samples. `fit` sets it when the sections have one.
    """

    family: ClassVar[str] = "custom"
    """The name that ``model=`` takes."""
    _classes: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        register_class(cls._classes, cls)

    def __init__(self, *, porosity: float, spacing: float | str | None = None) -> None:
        super().__init__()
        self.porosity = check_porosity(porosity)
        self.spacing = None if spacing is None else parse_length(spacing, name="spacing")
        self.micro: MicroPhase | None = None

    @property
    def isotropic(self) -> bool:
        """Whether it is known to be alike along every axis: it has a ``stretch``, and that is None."""
        return getattr(self, "stretch", True) is None

    def config(self) -> dict[str, Any]:
        """Constructor arguments, as plain JSON values, for a model that can take this one's ``state_dict``."""
        return {"porosity": self.porosity, "spacing": self.spacing}

    @abc.abstractmethod
    def forward(self, shape: tuple[int, ...], steps: tuple[float, ...], seed: Seed) -> torch.Tensor:
        """One periodic realisation of the field, on a grid whose voxels measure ``steps`` model pixels.

        A 2-D shape is a plane section of the 3-D medium along axes 0 and 1. Gradients reach the parameters.
        """

    def sample(
        self,
        shape: Sequence[int],
        *,
        spacing: Spacing = None,
        seed: Seed = None,
        porosity: float | None = None,
        softness: float = 0.0,
    ) -> Medium:
        """Draw a periodic realisation with exactly the model's porosity.

        Parameters
        ----------
        shape : two or three ints
            Voxels along each axis.
        spacing : length or sequence of lengths, optional
            The size of a voxel; by default the model's own.
        seed : int or torch.Generator, optional
        porosity : float, optional
            In place of the model's.
        softness : float
            0 gives a hard medium; more gives a soft one through which gradients reach the parameters.

        Returns
        -------
        Medium
        """
        shape = check_shape(shape)
        lengths = parse_spacing(self.spacing if spacing is None else spacing, len(shape))
        if lengths is None:
            steps = (1.0,) * len(shape)
        elif self.spacing is None:
            raise InputError("this model is in voxel units, so spacing= has no meaning: fit sections with a spacing")
        else:
            steps = tuple(length / self.spacing for length in lengths)
        with torch.set_grad_enabled(torch.is_grad_enabled() and softness > 0):
            field = self(shape, steps, seed)
            cut = threshold(field, porosity=self.porosity if porosity is None else porosity, softness=softness)
        return Medium(cut.pore, lengths, periodic=True, micro=self._place_micro(field, cut.pore, steps, seed))

    def _place_micro(
        self, field: torch.Tensor, pore: torch.Tensor, steps: Sequence[float], seed: Seed
    ) -> torch.Tensor | None:
        """The microporous phase beside the open ``pore`` of the field that ``seed`` gave."""
        if self.micro is None:
            return None
        return self.micro(field.detach(), pore.detach() > 0.5, steps, spawn_seeds(seed, 3)[2])

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any, **more: Any) -> None:
        """A state brings its microporous phase with it."""
        if f"{prefix}micro.fraction" in state_dict and self.micro is None:
            self.micro = MicroPhase(0.0)
        super()._load_from_state_dict(state_dict, prefix, *rest, **more)
