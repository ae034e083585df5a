"""What a generative model looks like."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from torchpore.core.seeds import Seed
from torchpore.models.base import Model
from torchpore.plots.dispatch import draws
from torchpore.plots.sections import sections
from torchpore.plots.volumes import cutout


@draws(Model, "sample", default=True)
def sample(model: Model, *, shape: Sequence[int] = (320, 320), seed: Seed = 0) -> Figure:
    """One realisation at the model's own pixel size: a section or, for a 3-D ``shape``, a cut-out."""
    medium = model.sample(shape, seed=seed)
    return sections([medium]) if medium.ndim == 2 else cutout(medium)
