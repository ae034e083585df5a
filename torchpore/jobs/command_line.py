"""The command that repeats a job, from its options."""

import shlex
from collections.abc import Callable, Sequence
from typing import Any

from torchpore.core import values
from torchpore.core.options import Options, as_list, written
from torchpore.core.units import MILLIDARCY

_TEXTS: dict[Callable[[Any], Any], Callable[[Any], str]] = {
    values.length: lambda metres: f"{metres * 1e6:.12g}um",
    values.permeability: lambda area: f"{area / MILLIDARCY:.12g}mD",
    values.span: lambda ends: ":".join("" if end is None else str(end) for end in ends),
    values.phase: lambda phase: ",".join(map(str, phase)) if isinstance(phase, tuple) else str(phase),
}


def as_written(options: Options, part: type[Options] | None = None) -> dict[str, Any]:
    """The settings that were given as a config has them: each a text, or a list of texts."""
    found: dict[str, Any] = {}
    for key, value in options.settings(part).items():
        how = written(options.by_key()[key])
        text = _TEXTS.get(how.parse, str)
        found[key] = [text(item) for item in value] if how.many else value if how.nargs == 0 else text(value)
    return found


def command_line(name: str, paths: Sequence[str], options: Options, *, seed: int) -> str:
    """``torchpore NAME`` with these inputs and the options that were given, as a shell takes it."""
    words = ["torchpore", name, *paths]
    for key, value in (as_written(options) | {"seed": str(seed)}).items():
        if key == getattr(options, "unnamed", None) or key == "overwrite" or value is False:
            continue
        flag, texts = f"--{key.replace('_', '-')}", [] if value is True else as_list(value)
        words += [f"{flag}={texts[0]}"] if len(texts) == 1 and texts[0].startswith("-") else [flag, *texts]
    return shlex.join(words)
