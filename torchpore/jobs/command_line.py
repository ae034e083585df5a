"""The command that repeats a job, from its options."""

import shlex
from collections.abc import Callable, Sequence
from typing import Any

from torchpore.core import values
from torchpore.core.options import Options, written
from torchpore.core.units import MILLIDARCY

_TEXTS: dict[Callable[[Any], Any], Callable[[Any], str]] = {
    values.length: lambda metres: f"{metres * 1e6:.12g}um",
    values.permeability: lambda area: f"{area / MILLIDARCY:.12g}mD",
    values.span: lambda ends: ":".join("" if end is None else str(end) for end in ends),
    values.phase: lambda phase: ",".join(map(str, phase)) if isinstance(phase, tuple) else str(phase),
}


def command_line(name: str, paths: Sequence[str], options: Options, *, seed: int) -> str:
    """``torchpore NAME`` with these inputs and the options that were given, as a shell takes it."""
    words, fields = ["torchpore", name, *paths], options.by_key()
    for key, value in (options.settings() | {"seed": seed}).items():
        how, flag = written(fields[key]) if key in fields else None, f"--{key.replace('_', '-')}"
        if key == getattr(options, "unnamed", None) or key == "overwrite" or value is False:
            continue
        text = _TEXTS.get(how.parse, str) if how else str
        texts = [] if value is True else [text(item) for item in (value if how and how.many else [value])]
        words += [f"{flag}={texts[0]}"] if len(texts) == 1 and texts[0].startswith("-") else [flag, *texts]
    return shlex.join(words)
