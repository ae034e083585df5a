"""Write docs/api.md from the docstrings, and the flag tables of docs/command-line.md from the parsers."""

import argparse
import inspect
import itertools
import re
import textwrap
from collections import Counter
from collections.abc import Iterator
from typing import Any

import torchpore as tp
from experiments.common import page_path, write_table
from torchpore.cli.main import build_parser
from torchpore.io.atomic import write_text
from torchpore.workflows.measurements.registry import GROUPS, MEASUREMENTS

PACKAGES = {
    "workflows": "Workflows",
    "core": "Media, results and errors",
    "io": "Files",
    "imaging": "Images",
    "statistics": "Statistics",
    "morphology": "Morphology",
    "fields": "Random fields",
    "models": "Models",
    "geometry": "Packings, points and fractures",
    "networks": "Networks",
    "transport": "Transport",
    "linalg": "Linear algebra",
    "plots": "Pictures",
}
_LISTS = ("Parameters", "Attributes", "Returns", "Raises", "Warns", "Yields")
_INTRODUCTION = """# API reference

Every public name, after `import torchpore as tp`. The subpackages are internal.
`python -m experiments.reference` writes this page from the docstrings.
"""


def api_page() -> str:
    """The text of docs/api.md."""
    groups: dict[str, list[str]] = {title: [] for title in PACKAGES.values()}
    for name in sorted(tp.__all__, key=lambda name: (name[0].isupper(), name)):
        groups[PACKAGES[getattr(getattr(tp, name), "__module__", "torchpore.core").split(".")[1]]].append(name)
    index, body = ["| Topic | Names |", "|---|---|"], []
    for title, names in groups.items():
        if names:
            index.append(f"| {title} | {', '.join(f'[`{name}`](#tp{_anchor(name)})' for name in names)} |")
            body += [f"## {title}", *(part for name in names for part in _entry(name, getattr(tp, name)))]
    return "\n\n".join([_INTRODUCTION.rstrip(), "\n".join(index), *body]) + "\n"


def flag_tables() -> dict[str, list[tuple[str, str]]]:
    """Each command's flags and their help; those that commands have in common are under ``shared``."""
    commands = next(action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    tables = {
        name: [_flag(action) for action in command._actions if action.dest != "help"]
        for name, command in commands.choices.items()
    }
    shared = [row for row, times in Counter(itertools.chain(*tables.values())).items() if times >= 2]
    # A flag that means different things to different commands stays with each.
    shared = [row for row in shared if sum(other[0].split()[0] == row[0].split()[0] for other in shared) == 1]
    own = {name: [row for row in rows if row not in shared] for name, rows in tables.items()}
    for name, rows in tables.items():
        if common := [row[0].split()[0].rstrip("`") + "`" for row in rows if row in shared]:
            own[name].append((", ".join(common), "see [Shared flags](#shared-flags)"))
    return {"shared": shared} | own


def main() -> None:
    """Write both pages."""
    names = [(f"`{name}`", entry.help) for name, entry in MEASUREMENTS.items()]
    names += [(f"`{name}`", ", ".join(f"`{member}`" for member in members)) for name, members in GROUPS.items()]
    write_table("command-line", "measurements", ["Name", "What it gives"], names)
    write_text(page_path("api"), api_page(), overwrite=True)
    for key, rows in flag_tables().items():
        write_table("command-line", key, ["Argument", "Meaning"], rows)


def _anchor(name: str) -> str:
    """``tp.Intrusion`` comes after ``tp.intrusion``, and Markdown numbers the second of two like headings."""
    return name.lower() + "-1" * (name[0].isupper() and name.lower() in tp.__all__)


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### `tp.{name}`"
    if not callable(thing):
        yield f"The constant `{thing!r}`."
        return
    if not (inspect.isclass(thing) and issubclass(thing, BaseException)) and "\nAttributes\n" not in _own(thing):
        yield _signature(f"tp.{name}", thing)
    yield from _markdown(_own(thing))
    members = vars(thing) if inspect.isclass(thing) else {}
    lines = [
        f"- `.{key}{_arguments(getattr(thing, key)) if callable(getattr(thing, key)) else ''}`: "
        + _inline(_own(getattr(thing, key)).partition("\n\n")[0])
        for key, member in members.items()
        if not key.startswith("_")
        and isinstance(member, property | classmethod | type(main))
        and _own(getattr(thing, key))
    ]
    if lines:
        yield from ("**Methods and properties**", "\n".join(lines))


def _own(thing: Any) -> str:
    return inspect.cleandoc(thing.__doc__ or "")


def _arguments(function: Any) -> str:
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(parameters)))


def _signature(name: str, thing: Any) -> str:
    return f"```python notest\n{textwrap.fill(name + _arguments(thing), 110, subsequent_indent='    ')}\n```"


def _markdown(docstring: str) -> Iterator[str]:
    summary, *sections = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring, flags=re.MULTILINE)
    yield _text(summary)
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        if title == "Examples":
            yield f"```pycon\n{text.strip()}\n```"
        elif title in _LISTS:
            items = []
            for head, description in re.findall(r"^(\S.*)((?:\n(?: .*)?)*)", text.strip(), re.MULTILINE):
                name, _, kind = head.partition(" : ")
                words = _inline(description)
                items.append(f"- `{name}`" + f" ({_inline(kind)})" * bool(kind) + f": {words}" * bool(words))
            yield from (f"**{title}**", "\n".join(items))
        else:
            yield from (f"**{title}**", _text(text))


def _text(text: str) -> str:
    return re.sub(r"::$", ":", text.strip().replace("``", "`"), flags=re.MULTILINE)


def _inline(text: str) -> str:
    return " ".join(_text(text).split())


def _flag(action: argparse.Action) -> tuple[str, str]:
    choices = action.choices and "{" + ",".join(map(str, action.choices)) + "}"
    metavar = " ".join(action.metavar) if isinstance(action.metavar, tuple) else action.metavar
    value = (
        "" if action.nargs == 0 else (metavar or choices or action.dest.upper()) + "..." * (action.nargs in ("+", "*"))
    )
    meaning = (action.help or "") % vars(action)
    words = " ".join(["`, `".join(action.option_strings), str(value)])
    return f"`{words.strip()}`", meaning.replace("*", r"\*")


if __name__ == "__main__":
    main()
