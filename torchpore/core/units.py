"""Lengths as people write them, and the constants between SI and oilfield units."""

import math
import re
from collections.abc import Sequence
from numbers import Real

from torchpore.core.errors import InputError

MILLIDARCY = 9.869233e-16
"""One millidarcy in m²."""

Length = float | str
Spacing = Length | Sequence[Length] | None

_METRES = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "micron": 1e-6, "microns": 1e-6, "nm": 1e-9}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "us": 1e-6}
_LENGTH = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z]+)")


def metres_per(unit: str) -> float | None:
    """The size of a unit of length such as ``"µm"``, or None when the text is no such unit."""
    return _METRES.get(_plain(unit))


def parse_length(length: Length, *, name: str = "length", allow_zero: bool = False) -> float:
    """A positive length in metres, from a number of metres or from text with a unit such as ``"2.6um"``."""
    if isinstance(length, str):
        match = _LENGTH.fullmatch(_plain(length))
        if match is None or match[2] not in _METRES:
            raise InputError(
                f"{name} {length!r} is not a length: write a number with a decimal point and a unit "
                "(nm, um, mm, cm or m), such as 2.6um"
            )
        # Rounding makes "5um" equal to 5e-6 and not one float beside it.
        metres = float(f"{float(match[1]) * _METRES[match[2]]:.15g}")
    else:
        try:
            metres = float(length)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number of metres or text such as '2.6um', not {length!r}") from None
    if not (math.isfinite(metres) and (metres > 0 or (allow_zero and metres == 0))):
        raise InputError(f"{name} must be positive and finite, not {length!r}")
    return metres


def seconds_per(unit: str) -> float | None:
    """The size of a short unit of time such as ``"ms"``, or None when the text is no such unit."""
    return _SECONDS.get(_plain(unit))


def parse_time(time: float | str, name: str = "the value") -> float:
    """Seconds, from a number of them or from text such as ``"33ms"``. It may be infinite."""
    if str(time).lower() in ("inf", "infinite", "infinity"):
        return math.inf
    return _with_unit(time, _SECONDS, f"{name} must be a positive time with its unit, such as 33ms or 3s")


def parse_speed(speed: float | str, name: str = "the value") -> float:
    """Metres a second, from a number of them or from text such as ``"10um/s"``."""
    units = {f"{length}/{time}": _METRES[length] / _SECONDS[time] for length in _METRES for time in _SECONDS}
    return _with_unit(speed, units, f"{name} must be a positive speed with its unit, such as 10um/s")


def _with_unit(value: float | str, units: dict[str, float], rule: str) -> float:
    if isinstance(value, str):
        match = re.fullmatch(_LENGTH.pattern.replace("a-z", "a-z/"), _plain(value))
        size = float(f"{float(match[1]) * units.get(match[2], 0):.15g}") if match else 0.0
    else:
        size = float(value) if isinstance(value, Real) else 0.0
    if not 0 < size < math.inf:
        raise InputError(f"{rule}, not {value!r}")
    return size


def parse_position(position: Length, *, name: str = "position") -> float:
    """A length of either sign, from a number or from text such as ``"-2.6um"``."""
    if not isinstance(position, str):
        return float(position)
    text = position.strip()
    return parse_length(text.removeprefix("-"), name=name, allow_zero=True) * (-1 if text.startswith("-") else 1)


def parse_spacing(spacing: Spacing, ndim: int) -> tuple[float, ...] | None:
    """One length in metres for each of ``ndim`` axes; None stays None and means voxel units."""
    if spacing is None:
        return None
    if isinstance(spacing, str | Real) or getattr(spacing, "ndim", None) == 0:
        return (parse_length(spacing, name="spacing"),) * ndim  # type: ignore[arg-type]
    lengths = tuple(parse_length(length, name="spacing") for length in spacing)  # type: ignore[union-attr]
    if len(lengths) not in (1, ndim):
        raise InputError(f"spacing has {len(lengths)} lengths but the medium has {ndim} axes: give one, or one an axis")
    return lengths * (ndim // len(lengths))


def format_length(length: float, unit: str = "m") -> str:
    """A length for people to read; ``unit`` is ``"m"`` or ``"voxel"``."""
    if unit != "m":
        return f"{length:.4g} {unit}"
    for symbol, size in (("m", 1.0), ("mm", 1e-3), ("µm", 1e-6)):
        if abs(length) >= size * (1 if symbol != "µm" else 0.1):
            return f"{length / size:.4g} {symbol}"
    return f"{length / 1e-9:.4g} nm"


def to_millidarcy(permeability: float, unit: str) -> float:
    """A permeability in mD. Raises when it is in voxel units, because its size is then unknown."""
    if unit != "m²":
        raise InputError("this permeability is in voxel² because the medium has no spacing: give spacing= to get mD")
    return permeability / MILLIDARCY


def _plain(text: str) -> str:
    return text.strip().lower().replace("µ", "u").replace("μ", "u")
