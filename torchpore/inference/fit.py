"""From sections or a correlation table to a model."""

import copy
import math
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from torchpore.core.arguments import check_choice, check_device, check_porosity
from torchpore.core.correlation import Correlation
from torchpore.core.errors import InputError, TorchporeWarning
from torchpore.core.medium import Medium, MediumLike, as_medium
from torchpore.core.seeds import Seed, spawn_seeds
from torchpore.fields.targets import as_autocorrelation
from torchpore.inference.choice import FAMILIES, Candidate, choose_family, fit_family
from torchpore.inference.evidence import Evidence, decay_length
from torchpore.inference.families.gaussian import fit_gaussian
from torchpore.inference.loss import fit_loss
from torchpore.inference.realisations import Box, choose_box
from torchpore.inference.steering import check_plug, honour_plug
from torchpore.io.atomic import PathLike
from torchpore.models.base import Model

Source = MediumLike | Sequence[MediumLike] | Correlation
Loss = Callable[[Medium], torch.Tensor]


class Fitted(NamedTuple):
    """A model with what it was fitted to: either ``evidence`` or a ``table``, and the plug if ``honoured``."""

    model: Model
    box: Box
    evidence: Evidence | None
    table: Correlation | None
    tried: list[Candidate]
    honoured: bool


def fit(
    sections: Source,
    *,
    model: str | Model = "auto",
    porosity: float | None = None,
    microporosity: float | None = None,
    permeability: float | None = None,
    formation_factor: float | None = None,
    loss: Loss | None = None,
    seed: Seed = None,
    device: torch.device | str | None = None,
    log_dir: PathLike | None = None,
    **training: Any,
) -> Model:
    """Fit a model of the 3-D pore space to sections of it.

    Parameters
    ----------
    sections : Medium, array, a sequence of them, or Correlation
        Sections of one rock, of any sizes. Those that know their ``normal`` can give an anisotropic model.
        A volume is cut into sections.
    model : {"auto", "grain", "gaussian", "foam"} or Model
        ``"auto"`` takes the family that matches the sections best; ``model.family`` of the result names it.
        A correlation gets the Gaussian model. With ``loss``, a `Model` is a start, and a copy of it is fitted.
    porosity : float, optional
        The plug's, where it is known better than the sections know it.
    microporosity : float, optional
        The part of ``porosity`` that is too fine for the image, as a fraction of the bulk volume. It is taken off.
    permeability, formation_factor : float, optional
        Measured on the plug, K in m² (in pixels² without a spacing). The model is moved until it honours them,
        by the change that the sections object to least.
    loss : function, optional
        Your own: from a sample to one number, by torch operations. It is lowered by gradient from the usual fit.
    seed : int or torch.Generator, optional
    device : optional
        Where the model is put; by default with the sections.
    log_dir : path, optional
        Losses, curves and slices go to TensorBoard there.
    **training
        For ``loss``: the ``shape`` (48³) and ``spacing`` of each sample, ``softness`` (0.2), ``max_iterations`` (150)
        and ``learning_rate`` (0.05).

    Examples
    --------
    >>> import torchpore as tp
    >>> section = tp.GaussianModel(porosity=0.3, spacing="4um").sample((200, 200), seed=0)
    >>> tp.fit([section], model="gaussian", seed=0).sample((20, 20, 20), seed=1)
    Medium(shape=20×20×20, porosity=0.3, spacing=4 µm, periodic=True)
    """
    if training and loss is None:
        raise InputError(f"fit has no use for {', '.join(training)}: check the spelling, or give the loss= it is for")
    known = {"porosity": porosity, "microporosity": microporosity}
    plug = {"permeability": permeability, "formation_factor": formation_factor}
    return fit_source(sections, model, known, plug, loss, training, seed=seed, device=device, log_dir=log_dir).model


def fit_source(
    source: Source,
    family: str | Model,
    known: dict[str, float | None],
    plug: dict[str, float | None],
    loss: Loss | None,
    training: dict[str, Any],
    *,
    seed: Seed,
    device: torch.device | str | None,
    log_dir: PathLike | None,
    grid: dict[str, Any] | None = None,
) -> Fitted:
    """The work of `fit`, with what `predict` needs to know about it. ``grid`` overrides the box."""
    fit_seed, loss_seed, plug_seed = spawn_seeds(seed, 3)
    targets = check_plug(**plug)
    if targets and loss is not None:
        raise InputError("give either loss= or the plug's measurements: a loss can hold tp.permeability itself")
    if not isinstance(family, Model):
        check_choice(family, FAMILIES, name="model")
    elif loss is None:
        raise InputError("model= names a family; a Model is taken only as the start for loss=")
    evidence = table = chosen = None
    tried: list[Candidate] = []
    if isinstance(source, Correlation):
        if family in ("grain", "foam"):
            raise InputError(f"a correlation alone cannot fix a {family} model: give sections, or model='gaussian'")
        table, porosity = as_autocorrelation(source, _visible(source.porosity, **known))
        place = check_device(device or source.values.device)
        pixel, length = float(table.lags.diff().median()), decay_length(table)
    else:
        media = _media(source)
        place = check_device(device or media[0].device)
        evidence = Evidence(media)
        porosity = _visible(evidence.porosity, **known) or evidence.porosity
        _compare_porosity(porosity, evidence)
        pixel, length = evidence.pixel, evidence.length

    if isinstance(family, Model):
        model = copy.deepcopy(family)
        model.porosity = porosity
    elif evidence is None:
        model = fit_gaussian(source, porosity=porosity, seed=fit_seed, log_dir=log_dir)  # type: ignore[arg-type]
    else:
        if family == "auto":
            chosen, tried = choose_family(evidence, porosity, seed=fit_seed, log_dir=log_dir)
        else:
            chosen = fit_family(evidence, family, porosity, seed=fit_seed, log_dir=log_dir)
        model = chosen.model
    box = choose_box(model, pixel, length, table=evidence is None, **(grid or {}))
    model = model.to(place)
    if loss is not None:
        model = fit_loss(model, loss, seed=loss_seed, log_dir=log_dir, **training)
    honoured = False
    if targets:
        model, honoured = honour_plug(model, chosen, box, targets, seed=plug_seed, log_dir=log_dir)
    return Fitted(model, box, evidence, table, tried, honoured)


def _media(source: MediumLike | Sequence[MediumLike]) -> list[Medium]:
    several = isinstance(source, list | tuple) and not (source and _is_row(source[0]))
    items: Sequence[Any] = source if several else [source]  # type: ignore[assignment]
    if any(isinstance(item, str | os.PathLike) for item in items):
        raise InputError("sections must be media or arrays, not file names: open each with tp.read first")
    if any(isinstance(item, Correlation) for item in items):
        raise InputError("give one Correlation by itself, not in a list")
    media = [as_medium(item) for item in items]
    if len({medium.unit for medium in media}) != 1:
        raise InputError("give one section or more, and either all with a spacing or all without")
    return media


def _is_row(item: Any) -> bool:
    return isinstance(item, list | tuple) and np.ndim(item) == 1


def _visible(own: float | None, porosity: float | None, microporosity: float | None) -> float | None:
    """The porosity that the image's resolution can see."""
    if porosity is None:
        if microporosity:
            raise InputError("microporosity is taken off the plug's porosity, so give porosity= too")
        return own
    total, fine = check_porosity(porosity), microporosity or 0.0
    if not 0 <= fine < total:
        raise InputError(f"microporosity must lie between 0 and the porosity, {total:g}, not {fine:g}")
    return total - fine


def _compare_porosity(porosity: float, evidence: Evidence) -> None:
    if abs(math.log(porosity / evidence.porosity)) > max(3 * evidence.porosity_error, 0.1):
        cause = "A helium porosity includes micropores, which inflate K: take them off with microporosity"
        warnings.warn(
            f"the given porosity, {porosity:.3f}, is far from the sections' own, {evidence.porosity:.3f}. "
            + (f"{cause}." if porosity > evidence.porosity else "Check the segmentation, and that they are one rock."),
            TorchporeWarning,
            stacklevel=4,
        )
