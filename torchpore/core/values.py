"""Values as people type them, or as Python gives them in SI units. This module must not import torch."""

import difflib
import math
import os
import re
from collections.abc import Iterable
from typing import Any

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


def length(text: Any) -> float:
    """Metres, from text with a unit."""
    return parse_length(text, name="the value")


def permeability(text: Any) -> float:
    """Square metres, from text with a unit such as ``500mD``."""
    if not isinstance(text, str):
        return positive(text)
    plain = re.sub("[µμ]", "u", text).replace("²", "2").replace("^", "").lower().replace("darcy", "d")
    match = re.fullmatch(r"\s*([\d.]+(?:e[-+]?\d+)?)\s*([a-z]+2?)\s*", plain)
    if match is None or match[2] not in _AREAS:
        raise InputError(f"{text!r} is not a permeability: write a number and a unit (mD, D, um2 or m2), such as 500mD")
    return positive(match[1]) * _AREAS[match[2]]


def number(text: Any) -> float:
    """A finite number."""
    try:
        value = float(text)
    except (TypeError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not a number" + ": write it with a decimal point" * ("," in str(text)))
    return value


def positive(text: Any) -> float:
    """A number above zero."""
    if (value := number(text)) <= 0:
        raise InputError(f"{text!r} is not above zero")
    return value


def fraction(text: Any) -> float:
    """A number from 0 up to 1, or a percentage with its sign."""
    value = number(text.rstrip("% ")) / 100 if str(text).endswith("%") else number(text)
    if not 0 <= value < 1:
        hint = f": for {value:g} %, write {value / 100:g}" if 1 < value < 100 and "%" not in str(text) else ""
        raise InputError(f"{text!r} is not a fraction between 0 and 1{hint}")
    return value


def whole(text: Any, least: int = 0, most: int = 2**63 - 1) -> int:
    """A whole number within limits."""
    if not str(text).isdecimal() or float(str(text)) < least:
        raise InputError(f"{text!r} is not a whole number from {least} up")
    if float(str(text)) > 2 * most or int(text) > most:  # int refuses thousands of digits
        raise InputError(f"{str(text)[:20]} is above the limit of {most:,}")
    return int(text)


def count(text: Any, most: int = 2**63 - 1) -> int:
    """A whole number from 1 up."""
    return whole(text, 1, most)


def switch(text: Any) -> bool:
    """True or false."""
    if str(text).lower() not in ("true", "yes", "on", "false", "no", "off"):
        raise InputError(f"{text!r} is neither true nor false")
    return str(text).lower() in ("true", "yes", "on")


def phase(text: Any) -> Any:
    """A pore phase: a name such as ``blue``, a voxel value, or several values as a list or with commas."""
    if isinstance(text, list | tuple) or "," in str(text):
        return tuple(map(phase, text.strip("[]").split(",") if isinstance(text, str) else text))
    for kind in (int, float):
        try:
            return kind(str(text))
        except ValueError:
            continue
    return text


def choice(text: Any, choices: Iterable[Any]) -> Any:
    """One of ``choices``, in either case and with hyphens or underscores."""
    names = {str(each).lower().replace("_", "-"): each for each in choices}
    if (key := str(text).lower().replace("_", "-")) not in names:
        near = [f" Did you mean {names[name]}?" for name in difflib.get_close_matches(key, names, n=1)]
        raise InputError(f"{text!r} is not one of {', '.join(map(str, names.values()))}.{''.join(near)}")
    return names[key]


def path(text: Any) -> str:
    """A path, with ``~`` expanded."""
    return os.path.expanduser(text)  # noqa: PTH111 (a Path would drop a leading ./ from the user's names)


def span(text: Any) -> tuple[int | None, int | None]:
    """``START:STOP`` along one axis; either end may be left out."""
    try:
        start, stop = (int(end) if end else None for end in text.split(":"))
    except ValueError:
        raise InputError(f"{text!r} is not a range: write START:STOP, such as 0:200 or :-40") from None
    return start, stop
