"""The flags that commands share. Importing this module must not import torch."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

from torchpore.core import values
from torchpore.core.errors import InputError
from torchpore.jobs.settings import READING, SETTINGS, read_arguments
from torchpore.measurements.registry import GROUPS, MEASUREMENTS


def argument_type(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    """A ``type=`` from a function that raises `InputError`, whose message argparse would otherwise hide."""

    def convert(text: str) -> Any:
        try:
            return parse(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


length = argument_type(values.length)
count = argument_type(values.count)


def add_settings(parser: argparse.ArgumentParser, title: str, names: Iterable[str]) -> argparse._ArgumentGroup:
    """A group with a flag for each of these ``jobs.settings``."""
    group = parser.add_argument_group(title)
    for name in names:
        setting = SETTINGS[name]
        how: dict[str, Any] = {"type": argument_type(setting.parse), "metavar": setting.metavar}
        if setting.parse is values.switch:
            how = {"action": "store_const", "const": True}
        elif name == "example":
            how |= {"nargs": "?", "const": "section"}
        elif setting.many:
            how |= {"nargs": "+", "action": "extend"}
        group.add_argument(f"--{name.replace('_', '-')}", help=setting.help, **how)
    return group


def settings(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of these settings that were given."""
    given = {name: getattr(args, name, None) for name in names}
    return {
        name: tuple(value) if isinstance(value, list) else value for name, value in given.items() if value is not None
    }


def add_reading(parser: argparse.ArgumentParser, *, without: tuple[str, ...] = ()) -> None:
    """The flags that say how to read an image; `reading` turns them into arguments of ``tp.read``."""
    add_settings(parser, "reading images", [name for name in READING if name not in without])


def reading(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of ``tp.read`` that were given."""
    return read_arguments(settings(args, READING))


def measurement_list() -> str:
    """The names that ``--also`` takes, for a command's epilog."""
    texts = {name: entry.help for name, entry in MEASUREMENTS.items()}
    texts |= {name: ", ".join(members) for name, members in GROUPS.items()}
    return "measurements:\n" + "\n".join(f"  {name:<23}{text}" for name, text in texts.items())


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
