"""One recipe for several fields of one rock."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchpore.core.segmentation import Segmentation


def pool(fields: Sequence[Segmentation]) -> Segmentation | None:
    """The median of the fields' automatic settings, or None if they cannot share one recipe."""
    if not fields or len({field.method for field in fields}) > 1:
        return None
    settings = _epoxy(fields) if fields[0].method == "epoxy" else _grey(fields) if fields[0].method == "grey" else None
    return None if settings is None else Segmentation(fields[0].method, settings, fields[0].open_range)


def _epoxy(fields: Sequence[Segmentation]) -> dict[str, Any] | None:
    """Fields count by their sure open pore, since one with little of it takes dyed clay for the clear epoxy."""
    dyed = [field for field in fields if field.settings["epoxy"] is not None]
    if not dyed:
        return None
    weights = [field.open_range[0] + 1e-6 for field in dyed]

    def middle(values: list[Any]) -> Any:
        return np.quantile(values, 0.5, axis=0, weights=weights, method="inverted_cdf").tolist()

    each = [field.settings for field in dyed]
    pooled = {name: middle([own[name] for own in each]) for name in ("epoxy", "open_depth", "despeckle")}
    pooled["white"] = middle([np.multiply(own["white"], each[0]["full_scale"] / own["full_scale"]) for own in each])
    return (
        each[0] | pooled | {name: bool(middle([int(own[name]) for own in each])) for name in ("clear_grains", "pale")}
    )


def _grey(fields: Sequence[Segmentation]) -> dict[str, Any] | None:
    """Fields with two clear peaks lend their threshold to the rest, unless they were exposed differently."""
    clear = [field.settings for field in fields if field.settings["contrast"]]
    if not clear:
        return None
    levels = np.array([own["threshold"] for own in clear])
    typical = clear[np.argsort(levels)[len(levels) // 2]]
    return typical if np.abs(levels - typical["threshold"]).max() < 0.15 * typical["contrast"] else None
