"""MkDocs hooks: the references of names, flags and pictures come from the package when the site is built."""

import argparse
import html
import inspect
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import torchpore as tp
from torchpore.cli.main import build_parser
from torchpore.plots import dispatch

CONFIGS = Path(__file__).parents[1] / "configs"

# By subpackage, in the page's order. One that is missing here comes last, under its own name.
TOPICS = {
    "prediction": "Prediction",
    "inference": "Fitting",
    "measurements": "Measurements",
    "report": "Reports",
    "jobs": "Examples and ensembles",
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
    "scal": "Displacement and NMR",
    "plots": "Pictures",
}

# What a reader calls the protocols and the conditions that pictures are registered under.
SUBJECTS = {
    "Predicted": "Prediction",
    "Matched": "DescriptorMatch",
    "is_section": "Medium (section)",
    "is_volume": "Medium (volume)",
}


def on_files(files: Files, config: Any) -> Files:
    """Publish the example configs, which pages link to."""
    for path in sorted(CONFIGS.glob("*.yaml")):
        files.append(File.generated(config, f"configs/{path.name}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Fill in the references, point links at the published configs, and drop the mark that only the tests read."""
    for name, make in {"public names": public_names, "commands": commands, "pictures": pictures}.items():
        if (marker := f"<!-- {name} -->") in markdown:
            markdown = markdown.replace(marker, make())
    return markdown.replace("](../configs/", "](configs/").replace("```python notest", "```python")


def public_names() -> str:
    """An index of the public names by topic, then a mkdocstrings entry for each."""
    topics: dict[str, list[str]] = {title: [] for title in TOPICS.values()}
    for name in sorted(tp.__all__, key=lambda name: (name[0].isupper(), name)):
        package = getattr(getattr(tp, name), "__module__", "torchpore.core").split(".")[1]
        topics.setdefault(TOPICS.get(package, package.capitalize()), []).append(name)
    index, entries = ["| Topic | Names |", "|---|---|"], []
    for title, names in topics.items():
        if names:
            index.append(f"| {title} | {', '.join(f'[`{name}`](#torchpore.{name})' for name in names)} |")
            entries += [f"## {title}", *(f"::: torchpore.{name}" for name in names)]
    return "\n\n".join(["\n".join(index), *entries])


def commands() -> str:
    """Each command's description, flags and examples, as ``--help`` gives them."""
    chooser = next(action for action in build_parser()._actions if isinstance(action, argparse._SubParsersAction))
    parts = []
    for name, command in chooser.choices.items():
        rows = [_row(action) for action in command._actions if action.help != argparse.SUPPRESS]
        table = "\n".join(["| Argument | Meaning |", "|---|---|", *rows])
        parts += [f"### torchpore {name}", _literal(command.description), table]
        if command.epilog:
            parts.append(f"```text\n{command.epilog}\n```")
    return "\n\n".join(parts)


def pictures() -> str:
    """Every kind that `tp.plot` draws, with its docstring's first paragraph and its options."""
    dispatch._discover()
    rows = []
    for drawing in dispatch._DRAWINGS:
        types = drawing.subject if isinstance(drawing.subject, tuple) else (drawing.subject,)
        names = [SUBJECTS.get(kind.__name__, kind.__name__) for kind in types]
        subject = SUBJECTS.get(getattr(drawing.when, "__name__", ""), ", ".join(names)) + ", or a list" * drawing.many
        kind = f"`{drawing.kind}`" + " (default)" * drawing.default
        shows = _literal(inspect.getdoc(drawing.function).partition("\n\n")[0])
        options = ", ".join(f"`{name}`" for name in list(inspect.signature(drawing.function).parameters)[1:])
        rows.append(f"| {subject} | {kind} | {shows} | {options} |")
    return "\n".join(["| Object | Kind | Shows | Options |", "|---|---|---|---|", *sorted(rows)])


def _row(action: argparse.Action) -> str:
    choices = action.choices and "{" + ", ".join(map(str, action.choices)) + "}"
    metavar = " ".join(action.metavar) if isinstance(action.metavar, tuple) else action.metavar
    value = "" if action.nargs == 0 else metavar or choices or action.dest.upper()
    usage = f"{', '.join(action.option_strings)} {value}{'...' * (action.nargs in ('+', '*'))}"
    return f"| `{usage.strip()}` | {_literal((action.help or '') % vars(action))} |"


def _literal(text: str) -> str:
    return html.escape(" ".join(text.split()), quote=False).replace("*", r"\*").replace("|", r"\|")
