"""Corey's and the LET laws of relative permeability, fitted to a flood."""

import numpy as np
import torch
from scipy.optimize import least_squares

from torchpore.core.arguments import check_choice
from torchpore.core.arrays import to_numpy
from torchpore.core.curves import Curve
from torchpore.core.errors import InputError
from torchpore.core.record import Record, describe
from torchpore.scal.floods import Flood, as_curve

_LAWS = {"corey": {"n": (2, 0.5, 30)}, "let": {"L": (2, 0.5, 30), "E": (1, 0.01, 100), "T": (1, 0.2, 10)}}
"""Each parameter's start, least and greatest value."""


class RelativePermeabilityFit(Record):
    """A law of both relative permeabilities. Called with water saturations, it gives the water's and the oil's.

    With s rising from 0 to 1 over a phase's own mobile range, Corey's law is ``end sⁿ``, and the LET law
    ``end s^L / (s^L + E (1 − s)^T)``.

    Attributes
    ----------
    law : {"corey", "let"}
    saturation : (float, float)
        Of water: where it starts to flow, and where oil stops.
    wetting, nonwetting : dict
        ``end``, and ``n`` or ``L``, ``E`` and ``T``.
    error : float
        The root mean square distance from the points.
    """

    law: str
    saturation: tuple[float, float]
    wetting: dict[str, float]
    nonwetting: dict[str, float]
    error: float

    def __call__(self, saturation: object) -> tuple[torch.Tensor, torch.Tensor]:
        low, high = self.saturation
        share = np.clip((to_numpy(saturation) - low) / (high - low), 0, 1)
        water, oil = _law(share, *self.wetting.values()), _law(1 - share, *self.nonwetting.values())
        return torch.as_tensor(water), torch.as_tensor(oil)

    def _summary(self) -> dict[str, str]:
        return {"law": self.law} | {
            key: describe(getattr(self, key)) for key in ("saturation", "wetting", "nonwetting")
        }


def fit_relative_permeability(flood: Flood | Curve, law: str = "corey") -> RelativePermeabilityFit:
    """Fit a law for a reservoir simulator, by least squares. The end points are the flood's own.

    Parameters
    ----------
    flood : Flood or Curve
        Drainage or imbibition; or a table with ``saturation``, ``kr_wetting`` and ``kr_nonwetting``.
    law : {"corey", "let"}
        Corey's power law, or the three parameters of Lomeland, Ebeltoft and Thomas.

    Returns
    -------
    RelativePermeabilityFit

    Examples
    --------
    >>> import torch, torchpore as tp
    >>> s = torch.linspace(0, 1, 9)
    >>> table = tp.Curve({"saturation": 0.2 + 0.5 * s, "kr_wetting": 0.3 * s**4, "kr_nonwetting": (1 - s) ** 2})
    >>> tp.fit_relative_permeability(table)
    RelativePermeabilityFit(law=corey, saturation=(0.2, 0.7), wetting={end: 0.3, n: 4}, nonwetting={end: 1, n: 2})
    """
    law, curve = check_choice(str(law).lower(), _LAWS, name="law"), as_curve(flood)
    points = np.array([to_numpy(curve[key]) for key in ("saturation", "kr_wetting", "kr_nonwetting")])
    saturation, water, oil = points[:, np.isfinite(points).all(0)]
    if len(np.unique(saturation)) < 3:
        raise InputError("a fit needs both relative permeabilities at three or more saturations")
    low, high = float(saturation.min()), float(saturation.max())
    share, (start, least, most) = (saturation - low) / (high - low), np.log([*_LAWS[law].values()]).T
    order = np.argsort(share)
    weight = np.gradient(share[order])[np.argsort(order)] ** 0.5  # each stretch of saturation counts alike

    def fitted(own: np.ndarray, values: np.ndarray) -> tuple[dict[str, float], float]:
        end = float(values.max())
        found = least_squares(
            lambda x: weight * (_law(own, 1, *np.exp(x)) - values / (end or 1)), start, bounds=(least, most)
        )
        return {"end": end, **dict(zip(_LAWS[law], np.exp(found.x).tolist(), strict=True))}, 2 * found.cost * end**2

    (wetting, first), (nonwetting, second) = fitted(share, water), fitted(1 - share, oil)
    error = float((first + second) / (2 * weight @ weight)) ** 0.5
    return RelativePermeabilityFit(law, (low, high), wetting, nonwetting, error)


def _law(share: np.ndarray, end: float, power: float, *let: float) -> np.ndarray:
    rise = share**power
    return end * rise / (rise + let[0] * (1 - share) ** let[1] if let else 1)
