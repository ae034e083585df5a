"""What every generative model of pore space offers."""

import abc
import math
from collections.abc import Sequence
from typing import Any, ClassVar, Self, overload

import torch

from torchpore.core.arguments import check_count, check_porosity, check_shape
from torchpore.core.batch import Batch
from torchpore.core.errors import InputError
from torchpore.core.medium import Medium
from torchpore.core.record import register_class
from torchpore.core.seeds import Seed, spawn_seeds
from torchpore.core.tracing import Trace, slope, with_trace
from torchpore.core.units import Spacing, parse_length, parse_spacing
from torchpore.fields.threshold import graded_walls, threshold
from torchpore.models.micro_phase import MicroPhase

WALL = 0.4
"""The thickness in voxels of the layer in which a hard sample's gradient is taken. A thinner one is noisier."""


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
        self.porosity_logit: torch.nn.Parameter | None
        self.register_parameter("porosity_logit", None)
        self._precision: torch.Tensor  # its dtype follows .double() and .float()
        self.register_buffer("_precision", torch.zeros((), dtype=torch.float32))
        self.porosity = porosity
        self.spacing = None if spacing is None else parse_length(spacing, name="spacing")
        self.micro: MicroPhase | None = None

    @property
    def porosity(self) -> float:
        """The porosity of its samples."""
        return self._porosity if self.porosity_logit is None else round(self.porosity_logit.sigmoid().item(), 14)

    @porosity.setter
    def porosity(self, value: float) -> None:
        self._porosity = check_porosity(value)
        if self.porosity_logit is not None:
            self.porosity_logit.detach().fill_(math.log(self._porosity / (1 - self._porosity)))

    def learn_porosity(self) -> Self:
        """Add the porosity to the parameters, as ``porosity_logit``. `porosity` stays a float, and follows it.

        Returns
        -------
        Model
            This one.
        """
        if self.porosity_logit is None:
            self.porosity_logit = torch.nn.Parameter(self._precision.new_zeros((), dtype=torch.float64))
            self.porosity = self._porosity
        return self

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

    @overload
    def sample(
        self,
        shape: Sequence[int],
        *,
        spacing: Spacing = None,
        seed: Seed = None,
        porosity: float | None = None,
        softness: float = 0.0,
        differentiable: bool = False,
        batch: None = None,
    ) -> Medium: ...
    @overload
    def sample(
        self,
        shape: Sequence[int],
        *,
        spacing: Spacing = None,
        seed: Seed = None,
        porosity: float | None = None,
        softness: float = 0.0,
        differentiable: bool = False,
        batch: int,
    ) -> Batch: ...
    def sample(
        self,
        shape: Sequence[int],
        *,
        spacing: Spacing = None,
        seed: Seed = None,
        porosity: float | None = None,
        softness: float = 0.0,
        differentiable: bool = False,
        batch: int | None = None,
    ) -> Medium | Batch:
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
            0 gives a hard medium. More gives a soft one, as `threshold` does, whose throats are too open.
        differentiable : bool
            Give the hard medium as zeros and ones, whose K, F and descriptors have gradients with respect to the
            parameters. ``softness`` is then the thickness in voxels of the layer of wall that gives them (0.4).
        batch : int, optional
            Draw this many, as a `Batch`. The first ones do not depend on how many there are.

        Returns
        -------
        Medium or Batch
        """
        if batch is not None:
            how: dict[str, Any] = {"porosity": porosity, "softness": softness, "differentiable": differentiable}
            seeds = spawn_seeds(seed, check_count(batch, "batch", most=10**6))
            return Batch(self.sample(shape, spacing=spacing, seed=each, **how) for each in seeds)
        shape = check_shape(shape)
        lengths = parse_spacing(self.spacing if spacing is None else spacing, len(shape))
        if lengths is None:
            steps = (1.0,) * len(shape)
        elif self.spacing is None:
            raise InputError("this model is in voxel units, so spacing= has no meaning: fit sections with a spacing")
        else:
            steps = tuple(length / self.spacing for length in lengths)
        if not 0 <= softness < math.inf:
            raise InputError(f"softness must be 0 (hard) or a positive number such as 0.1, not {softness}")
        share: float | torch.Tensor = self.porosity if porosity is None else porosity
        if porosity is None and self.porosity_logit is not None:
            share = share + slope(self.porosity_logit.double().sigmoid())
        with torch.set_grad_enabled(torch.is_grad_enabled() and (softness > 0 or differentiable)):
            field = self(shape, steps, seed)
            pore = threshold(field, porosity=share, softness=0 if differentiable else softness).pore
        micro = self._place_micro(field, pore, steps, seed)
        if not (differentiable or pore.requires_grad):
            return Medium(pore, lengths, periodic=True, micro=micro)

        def cut(values: torch.Tensor, share: float | torch.Tensor) -> torch.Tensor:
            if differentiable:
                return graded_walls(values, pore, share, softness or WALL)
            return threshold(values, porosity=share, softness=softness).pore

        fractions = cut(field, share) if differentiable else pore
        medium = Medium(pore + slope(fractions) if differentiable else pore, lengths, periodic=True, micro=micro)
        if not fractions.requires_grad:
            return medium
        zoom = drift = field.new_zeros(())
        if (enlargement := self._enlargement(field, steps)) is not None:
            zoom, rate = enlargement
            drift = slope(cut(field.detach() + zoom * rate, self.porosity if porosity is None else porosity))
        graded = Medium(fractions.detach() + slope(medium.pore), lengths, periodic=True, micro=micro)
        return with_trace(medium, Trace(graded, differentiable, zoom, drift, []))

    def get_extra_state(self) -> Any:
        """The porosity and the spacing (0 for none), which ``state_dict`` carries."""
        return torch.tensor([self.porosity, self.spacing or 0.0], dtype=torch.float64)

    def set_extra_state(self, state: Any) -> None:
        """Take the porosity and the spacing of a ``state_dict``."""
        porosity, spacing = state.tolist()
        self._porosity, self.spacing = check_porosity(porosity), spacing or None

    @property
    def _dtype(self) -> torch.dtype:
        """Of its fields: float32, or float64 after ``.double()``."""
        return torch.promote_types(self._precision.dtype, torch.float32)

    def _enlargement(self, field: torch.Tensor, steps: Sequence[float]) -> tuple[torch.Tensor, torch.Tensor] | None:
        """If `forward` imitates a change of scale by adding ``zoom * rate`` to the field, those two."""
        return None

    def _place_micro(
        self, field: torch.Tensor, pore: torch.Tensor, steps: Sequence[float], seed: Seed
    ) -> torch.Tensor | None:
        """The microporous phase beside the open ``pore`` of the field that ``seed`` gave."""
        if self.micro is None:
            return None
        return self.micro(field.detach(), pore.detach() > 0.5, steps, spawn_seeds(seed, 3)[2])

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, local_metadata: dict[str, Any], *rest: Any, **more: Any
    ) -> None:
        """A state brings its microporous phase and a learnable porosity with it, and an older one lacks some keys."""
        assigned = local_metadata.get("assign_to_params_buffers", False)
        state_dict.setdefault(f"{prefix}_precision", self._precision.float() if assigned else self._precision)
        extra = state_dict.setdefault(f"{prefix}_extra_state", self.get_extra_state())
        if f"{prefix}porosity_logit" in state_dict:
            self.learn_porosity()
        elif self.porosity_logit is not None:
            state_dict[f"{prefix}porosity_logit"] = extra[0].logit().to(self.porosity_logit)
        if f"{prefix}micro.fraction" in state_dict and self.micro is None:
            self.micro = MicroPhase(0.0)
        super()._load_from_state_dict(state_dict, prefix, local_metadata, *rest, **more)
