"""Images that are segmented already: which of their stored values are pore."""

import math

import numpy as np

from torchpore.core.errors import InputError
from torchpore.imaging.blocks import sample, slabs, tiles

MAX_LEVELS = 8
"""An image with no more distinct values than this is taken as already segmented."""


def levels(grey: np.ndarray, valid: np.ndarray | None) -> dict[float, float] | None:
    """Each value's share of the sample, in rising order; None if there are more than `MAX_LEVELS`."""
    counts: dict[float, int] = {}
    for rows in slabs(grey.shape):
        rest = grey[rows].ravel() if valid is None else grey[rows][valid[rows]]
        known = sum(counts.values())
        for value in counts:
            counts[value] += int(np.count_nonzero(rest == value))
        if sum(counts.values()) - known == rest.size:
            continue
        rest = rest[~np.isin(rest, list(counts))] if counts else rest
        while rest.size:
            if len(counts) == MAX_LEVELS:
                return None
            same = rest == rest[0]
            counts[rest[0].item()] = int(np.count_nonzero(same))
            rest = rest[~same]
    return {value: counts[value] / sum(counts.values()) for value in sorted(counts)}


def pore_level(shares: dict[float, float], pore: str | float | None) -> float:
    """The value that pores hold in a segmented image; NaN if it is all solid."""
    if len(shares) == 1:
        (value,) = shares
        is_black = value <= 0 or 1 < value < 128
        return value if pore in (value, "black" if is_black else "white") else math.nan
    if isinstance(pore, str):
        return min(shares) if pore == "black" else max(shares)
    for value in shares:
        if math.isclose(value, pore or 0, rel_tol=1e-7):
            return value
    raise InputError(f"no cell holds pore={pore:g}: the image holds {listed(shares)}")


def among(grey: np.ndarray, values: tuple[float, ...]) -> np.ndarray:
    """The cells that hold one of several labels, each of which must be in the image."""
    pore = np.zeros(grey.shape, bool)
    for value in values:
        if not (cells := grey == value).any():
            shares = levels(grey, None)
            raise InputError(
                f"no cell holds pore={value:g}" + (f": the image holds {listed(shares)}" if shares else "")
            )
        pore |= cells
    return pore


def dark_side(grey: np.ndarray, value: float, threshold: float | None, valid: np.ndarray | None) -> bool | None:
    """Whether a stored value names the dark side of an image of many values; None if it is one label among many."""
    if threshold is not None:
        return value <= threshold
    values = sample(grey.__getitem__, grey.shape, valid).astype(float)
    low, high = values.min(), values.max()
    # Labels cover patches, while noise and blurred walls change from cell to cell.
    pairs = [(grey[box][..., 1:], grey[box][..., :-1]) for box in tiles(grey.shape)]
    flat = np.concatenate([(this == last)[(this > low) & (this < high)] for this, last in pairs])
    if flat.size and flat.mean() > 0.6 and (values == value).any():
        return None
    ends = [np.abs(values - end) <= 0.2 * (high - low) for end in (low, high)]
    at_an_end = min(abs(value - low), abs(value - high)) <= 0.2 * (high - low)
    if at_an_end and (ends[0] | ends[1]).mean() > 0.8 and min(end.mean() for end in ends) > 0.005:
        return value < (low + high) / 2  # a mask that was compressed or rescaled
    raise InputError(
        f"pore={value:g} names one value, but the image has many grey levels, from {low:g} to {high:g}: "
        "use pore='black' or 'white', with threshold= if you know it"
    )


def unnamed(shares: dict[float, float] | None, colour: bool) -> str:
    """What to tell a user who did not say what is pore."""
    if shares is not None:
        return f"the image holds {listed(shares)}: say which is pore with pore= (--pore), or give 'black' or 'white'"
    choices = "'blue' for dyed epoxy, or 'black' or 'white'" if colour else "'black' or 'white'"
    return f"say what the pores look like: give pore= (--pore) {choices}"


def listed(shares: dict[float, float]) -> str:
    """Values and their shares, in words."""
    return " and ".join(f"{value:g} (fraction {share:.4g})" for value, share in shares.items())
