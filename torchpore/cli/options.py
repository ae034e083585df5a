"""The flags that commands share. Importing this module must not import torch."""

import argparse
from typing import Any

from torchpore.core.errors import InputError
from torchpore.core.units import parse_length

READING = ("pore", "spacing", "threshold", "shape", "dtype", "normal", "crop", "mask", "key")


def length(text: str) -> float:
    """The ``type=`` of a length: text with a unit, as metres."""
    try:
        return parse_length(text, name="the value")
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def count(text: str) -> int:
    """The ``type=`` of a positive whole number."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def phase(text: str) -> str | int | float:
    """The ``type=`` of a pore phase: a number is a voxel value, anything else a name such as ``blue``."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def span(text: str) -> tuple[int | None, int | None]:
    """The ``type=`` of ``START:STOP`` along one axis; either end may be left out."""
    try:
        start, stop = (int(end) if end else None for end in text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a range: write START:STOP, such as 0:200 or :-40") from None
    return start, stop


def add_reading(parser: argparse.ArgumentParser, *, without: tuple[str, ...] = ()) -> None:
    """The flags that say how to read an image; `reading` turns them into arguments of ``tp.read``."""
    flags: dict[str, dict[str, Any]] = {
        "pore": {"type": phase, "help": "which phase is pore: blue (epoxy), black, white, or a voxel value such as 0"},
        "spacing": {
            "type": length,
            "nargs": "+",
            "metavar": "LENGTH",
            "help": "pixel size with its unit, such as 2.6um; one, or one an axis (default: from the file, or none)",
        },
        "threshold": {"type": float, "metavar": "T", "help": "the level between pore and solid (default: automatic)"},
        "shape": {"type": count, "nargs": "+", "metavar": "N", "help": "voxels along each axis of a raw file"},
        "dtype": {"help": "the voxel type of a raw file, such as uint8 or '>u2'"},
        "normal": {
            "type": int,
            "nargs": "+",
            "choices": (0, 1, 2),
            "metavar": "AXIS",
            "help": "the axis of the rock that the sections cut; one, or one a section",
        },
        "crop": {
            "type": span,
            "nargs": "+",
            "metavar": "START:STOP",
            "help": "the part to keep, one range an axis, such as :-40 : to drop the last 40 rows",
        },
        "mask": {"metavar": "FILE", "help": "an image that is white (non-zero) where there is sample"},
        "key": {"help": "the array to take from an npz, HDF5 or MAT file"},
    }
    group = parser.add_argument_group("reading images")
    for name in READING:
        if name not in without:
            group.add_argument(f"--{name}", **flags[name])


def reading(args: argparse.Namespace, *, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """The keyword arguments of ``tp.read`` that were given."""
    given = {name: getattr(args, name) for name in READING if name not in without and hasattr(args, name)}
    for name in ("spacing", "normal"):
        if len(given.get(name) or ()) == 1:
            given[name] = given[name][0]
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in given.items() if value is not None
    }


def add_device(parser: argparse.ArgumentParser) -> None:
    """``--device``; check it with ``core.arguments.check_device`` before long work."""
    parser.add_argument("--device", default="cpu", help="cpu (default), cuda or cuda:N")


def add_seed(parser: argparse.ArgumentParser) -> None:
    """``--seed``, 0 by default so that a command repeats."""
    parser.add_argument("--seed", type=int, default=0, help="the seed of every random draw (default: 0)")


def add_out(parser: argparse.ArgumentParser, help: str, *, required: bool = False, metavar: str = "PATH") -> None:
    """``--out`` and ``--overwrite``."""
    parser.add_argument("--out", required=required, metavar=metavar, help=help)
    parser.add_argument("--overwrite", action="store_true", help="replace output that exists")


def add_printing(parser: argparse.ArgumentParser) -> None:
    """``--json`` and ``--quiet``, which ``cli.output.emit`` honours."""
    parser.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else, on stdout")
    parser.add_argument("--quiet", action="store_true", help="print no progress bar and no summary")
