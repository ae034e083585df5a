"""The reasons to doubt a prediction, in plain words."""

import math
from collections.abc import Iterator

import numpy as np

from torchpore.inference.evidence import REPRESENTATIVE, Evidence
from torchpore.inference.fit import GOOD_MISFIT, Fitted
from torchpore.prediction.calibration import MOST_POROUS
from torchpore.prediction.plug import PlugRock

_LEAST_BOX = 12
"""The side of a box in decay lengths: about three grains."""
_THROAT = 2.0
"""A throat's radius in pixels, below which the grid decides the flow."""


def cautions(
    fitted: Fitted, misfit: float | None, permeability: float, factor: float, rock: PlugRock | None
) -> Iterator[str]:
    """Each warning that applies to these mean values of K and F."""
    model, evidence = fitted.model, fitted.evidence
    if doubt := fitted.family.caution(model, won=bool(fitted.tried)):
        yield doubt
    if misfit is not None and misfit > GOOD_MISFIT:
        yield (
            f"the model misses the sections' descriptors by {misfit:.1f} standard errors, so this material lies "
            "outside what has been validated. The interval is widened, but may still be too narrow."
        )
    if evidence is not None:
        yield from _about_sections(evidence)
    if (side := min(fitted.box.shape) * fitted.box.voxel / fitted.decay_length) < _LEAST_BOX:
        yield (
            f"the box is too small for the grains: it is {side:.2g} decay lengths of the correlation wide, and "
            f"{_LEAST_BOX} (about three grains) are the least that is typical. Give a larger shape, or none."
        )
    if rock is not None and rock.resolved < 0.9:
        yield (
            "the picture cannot resolve the throats that join its pores, or shows too few of them, so the plug's "
            f"estimate rests {'partly ' * (rock.resolved > 0.1)}on porosity and pore size, and its interval is wide. "
            "Give more fields at a higher magnification, a mercury curve or measured plugs."
        )
        if rock.total_porosity > MOST_POROUS:
            yield f"that law was set on porosities up to {MOST_POROUS}, and is extrapolated to this plug's."
    if permeability == 0:
        yield "no realisation conducts: the open pores are sealed at this resolution; the rock may not be."
    else:
        # The radius of the tubes that would have this K and this F.
        radius, pixel = math.sqrt(8 * permeability * factor), max(fitted.box.voxel, evidence.pixel if evidence else 0)
        if radius < _THROAT * pixel:
            yield (
                f"throats are under-resolved: their radius is about {radius / pixel:.1f} pixels, so K and F depend on "
                "the grid. Use a higher magnification."
            )
    if model.spacing is None:
        yield "there is no spacing, so K is in pixels² of the input: give the pixel size to get mD, and the plug's K."


def _about_sections(evidence: Evidence) -> Iterator[str]:
    if (covered := evidence.coverage) < REPRESENTATIVE:
        yield (
            f"the field of view is too small to be representative: it covers {covered:,.0f} squared decay lengths of "
            f"the correlation, and {REPRESENTATIVE:,} are wanted. Add sections, or use a lower magnification."
        )
    scores = np.abs(evidence.porosities - evidence.porosity) / evidence.chance_scatter(evidence.areas)
    if len(scores) > 1 and (scores.max() > 5 or np.mean(scores**2) > 9):
        yield (
            f"the sections disagree: their porosities run from {evidence.porosities.min():.3f} to "
            f"{evidence.porosities.max():.3f}, more than chance explains. They may be different rocks or layers."
        )
    if evidence.stretch is None and (ratio := evidence.unoriented_stretch()) > 1.15:
        yield (
            f"the pores are {ratio:.2f} times longer one way than the other, but the model is isotropic: "
            "give each section's normal."
        )
