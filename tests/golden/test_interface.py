"""No released name, argument, default, field, method or flag goes missing.

``expected/interface.json`` was written by running this file as a script under release 0.1.0.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import torchpore as tp
from torchpore.cli.main import build_parser

SNAPSHOT = Path(__file__).parent / "expected" / "interface.json"
CORRECTED = {("read_capillary_curve", "tension"), ("read_capillary_curve", "contact_angle")}
"""Defaults that gave a wrong result: what the file states comes first, and the released value second."""


def arguments(function):
    """How each argument is passed (its place, or "keyword"), and its default if it has one."""
    found = {}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            found[parameter.kind.name] = ["keyword", "empty"]
        else:
            default = "required" if parameter.default is parameter.empty else repr(parameter.default).split(" at 0x")[0]
            found[name] = ["keyword" if parameter.kind is parameter.KEYWORD_ONLY else place, default]
    return found


def names():
    found = {}
    for name in tp.__all__:
        item = getattr(tp, name)
        is_error = inspect.isclass(item) and issubclass(item, Exception)
        found[name] = arguments(item) if callable(item) and not is_error else {}
        if not inspect.isclass(item):
            continue
        if dataclasses.is_dataclass(item):
            found |= {f"{name}.{field.name}": {} for field in dataclasses.fields(item)}
        own = {key for cls in item.__mro__ if cls.__module__.startswith("torchpore") for key in vars(cls)}
        for key in sorted(key for key in own if not key.startswith("_")):
            found[f"{name}.{key}"] = arguments(getattr(item, key)) if callable(getattr(item, key)) else {}
    return found


def flags():
    """How many values each flag takes."""
    commands = next(action.choices for action in build_parser()._actions if isinstance(action.choices, dict))
    return {
        f"{command} {flag}": action.nargs
        for command, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings
    }


@pytest.fixture(scope="module")
def released():
    return json.loads(SNAPSHOT.read_text())


def test_released_calls_still_work(released):
    present = names()
    assert not released["names"].keys() - present.keys()
    for name, old in released["names"].items():
        new = present[name]
        for argument, (place, default) in old.items():
            assert argument in new, (name, argument)
            assert place in ("keyword", new[argument][0]), (name, argument)
            assert default in ("required", new[argument][1]) or (name, argument) in CORRECTED, (name, argument)
        assert not [key for key, (_, default) in new.items() if key not in old and default == "required"], name


def test_released_flags_still_take_their_values(released):
    present = flags()
    assert not released["flags"].keys() - present.keys()
    assert not [flag for flag, values in released["flags"].items() if present[flag] != values]


if __name__ == "__main__":
    parts = {"names": names(), "flags": flags()}
    lines = {part: ",\n".join(json.dumps({k: v})[1:-1] for k, v in found.items()) for part, found in parts.items()}
    SNAPSHOT.parent.mkdir(exist_ok=True)
    SNAPSHOT.write_text("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in lines.items()) + "}\n")
