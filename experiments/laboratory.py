"""Predictions against laboratory plugs: ``python -m experiments.laboratory`` writes the tables of docs/laboratory.md
and rebuilds the default calibration. Every score leaves its sample out of all that is fitted.
"""

import math
from collections.abc import Sequence

import torchpore as tp
from experiments.laboratory_samples import Sample
from torchpore.prediction.calibration import current_case, flow_case
from torchpore.prediction.regression import Law

_PAGE = "laboratory"
_FLOW_PRIOR = {
    "laboratory": (0.0, 0.0),
    "open pores": (0.0, 1.5),
    "solved": (0.0, 0.0),
    "solved porosity": (0.0, 0.0),
    "unresolved": (1.0, 3.0),
    "total porosity": (3.0, 1.0),
    "open porosity": (1.5, 1.0),
    "pore size": (2.0, 0.25),
}
"""Each coefficient before any plug, with its standard deviation: Kozeny–Carman's powers, and a factor on K."""
_CURRENT_PRIOR = {
    "laboratory": (0.0, 0.0),
    "solved": (0.0, 0.0),
    "unresolved": (0.0, 0.3),
    "total porosity": (0.0, 0.3),
}
_ELSEWHERE = ({"laboratory": 0.25, "unresolved": 0.4}, {"laboratory": 0.1})
"""The plugs come from three laboratories and few rocks, so another's ln K and ln F may differ by this much more."""

Plugs = Sequence[tuple[Sample, tp.PlugRock]]


def default_calibration(plugs: Plugs) -> tp.Calibration:
    """The default calibration, were these all the plugs that there are."""
    laws = []
    for prior, scatter, case, key, more in (
        (_FLOW_PRIOR, (0.35, 1.4), flow_case, "permeability", _ELSEWHERE[0]),
        (_CURRENT_PRIOR, (0.15, 0.3), current_case, "formation_factor", _ELSEWHERE[1]),
    ):
        zeros = ((0.0,) * len(prior),) * len(prior)
        law = Law({name: mean for name, (mean, _) in prior.items()}, zeros, scatter)
        law = law.loosened({name: error for name, (_, error) in prior.items()})
        known = [(case(rock), math.log(getattr(sample, key))) for sample, rock in plugs if getattr(sample, key)]
        laws.append((law.learn(*zip(*known, strict=True)) if known else law).loosened(more))
    return tp.Calibration(*laws)
