"""Values as people type them on the command line or in a config. This module must not import torch."""

import math
import re

from torchpore.core.errors import InputError
from torchpore.core.units import MILLIDARCY, parse_length

_AREAS = {
    "m2": 1.0,
    "um2": 1e-12,
    "d": 1e3 * MILLIDARCY,
    "md": MILLIDARCY,
    "ud": MILLIDARCY / 1e3,
    "nd": MILLIDARCY / 1e6,
}


def length(text: str) -> float:
    """Metres, from text with a unit."""
    return parse_length(text, name="the value")


def permeability(text: str) -> float:
    """Square metres, from text with a unit such as ``500mD``."""
    plain = re.sub("[µμ]", "u", text).replace("²", "2").replace("^", "").lower().replace("darcy", "d")
    match = re.fullmatch(r"\s*([\d.]+(?:e[-+]?\d+)?)\s*([a-z]+2?)\s*", plain)
    if match is None or match[2] not in _AREAS:
        raise InputError(f"{text!r} is not a permeability: write a number and a unit (mD, D, um2 or m2), such as 500mD")
    return positive(match[1]) * _AREAS[match[2]]


def number(text: str) -> float:
    """A finite number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a number" + ": write it with a decimal point" * ("," in text))
    return value


def positive(text: str) -> float:
    """A number above zero."""
    if (value := number(text)) <= 0:
        raise InputError(f"{text!r} is not above zero")
    return value


def fraction(text: str) -> float:
    """A number from 0 up to 1, or a percentage with its sign."""
    value = number(text.rstrip("% ")) / 100 if text.endswith("%") else number(text)
    if not 0 <= value < 1:
        hint = f": for {value:g} %, write {value / 100:g}" if 1 < value < 100 and "%" not in text else ""
        raise InputError(f"{text!r} is not a fraction between 0 and 1{hint}")
    return value


def whole(text: str) -> int:
    """A whole number from 0 up."""
    if not text.isdecimal():
        raise InputError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def count(text: str) -> int:
    """A whole number from 1 up."""
    if not text.isdecimal() or int(text) < 1:
        raise InputError(f"{text!r} is not a positive whole number")
    return int(text)


def switch(text: str) -> bool:
    """True or false."""
    if text.lower() not in ("true", "false"):
        raise InputError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


def phase(text: str) -> str | int | float:
    """A pore phase: a number is a voxel value, anything else a name such as ``blue``."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def span(text: str) -> tuple[int | None, int | None]:
    """``START:STOP`` along one axis; either end may be left out."""
    try:
        start, stop = (int(end) if end else None for end in text.split(":"))
    except ValueError:
        raise InputError(f"{text!r} is not a range: write START:STOP, such as 0:200 or :-40") from None
    return start, stop
