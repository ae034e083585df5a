"""Contact angles, from degrees as people give them to the advancing angle of each element."""

import numpy as np

from torchpore.core.arguments import check_choice
from torchpore.core.errors import InputError

Angles = float | tuple[float, float]


def angle_range(angles: Angles, name: str) -> tuple[float, float]:
    """The least and the greatest, in degrees, from one angle or two."""
    try:
        low, high = np.broadcast_to(np.asarray(angles, float), 2).tolist()
    except (TypeError, ValueError):
        low = high = np.nan
    if not 0 <= low <= high <= 180:
        raise InputError(f"{name} must be one angle or a rising pair, in degrees from 0 to 180, not {angles!r}")
    return low, high


def has_hysteresis(hysteresis: str | bool | None) -> bool:
    """Whether Morrow's is asked for."""
    name = {True: "morrow", False: "none", None: "none"}.get(hysteresis, str(hysteresis).lower())  # type: ignore[arg-type]
    return check_choice(name, ("morrow", "none"), name="hysteresis") == "morrow"


def morrow(intrinsic: np.ndarray) -> np.ndarray:
    """The advancing angle on a rough wall, in degrees: Morrow's class III, as pnflow fits it."""
    steep, levelling = 2 * (intrinsic - 21.97), 181.5 - 4051 * np.exp(-0.05 * intrinsic)
    return np.where(intrinsic < 92.4, steep, levelling).clip(0, 180)


def intrinsic_angles(
    pores: int,
    ends: np.ndarray,
    usual: tuple[float, float],
    oil_wet: tuple[float, float],
    fraction: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each pore draws its angle, and each throat takes that of one of its two pores."""
    low, high = np.where(rng.random((pores, 1)) < fraction, oil_wet, usual).T
    angles = rng.uniform(low, high)
    return np.concatenate([angles, angles[ends[np.arange(len(ends)), rng.integers(2, size=len(ends))]]])
