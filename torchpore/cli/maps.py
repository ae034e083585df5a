"""The flags of the commands that read trace maps. Importing this module must not import torch."""

import argparse

from torchpore.cli.options import length
from torchpore.core.errors import InputError


def add_map_reading(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    """``--crs`` and ``--join``."""
    group = parser.add_argument_group("reading trace maps")
    group.add_argument("--crs", help="the reference system, such as EPSG:4326, or local (default: from the file)")
    group.add_argument("--join", action="store_true", help="chain the lines that continue each other tip to tip")
    return group


def scale(text: str) -> str:
    """The ``type=`` of a length that may be a plain number when the data have no unit; see `in_unit`."""
    if not _is_plain(text):
        length(text)
    return text


def in_unit(text: str, unit: str, flag: str) -> float:
    """A `scale` in the unit of the data. It must have a unit exactly when they do."""
    if unit == "m" and _is_plain(text) and float(text) != 0:
        raise InputError(f"{flag} {text} needs a unit, such as {text}m or {text}um")
    if unit != "m" and not _is_plain(text):
        raise InputError(f"{flag} {text} has a unit but the data have none: give --spacing, or a number of {unit}s")
    return float(text) if _is_plain(text) else length(text)


def _is_plain(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
