"""YAML 1.2, as editors on any system save it."""

import io
import itertools
import re
from collections.abc import Collection, Mapping
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from torchpore.core.errors import InputError
from torchpore.io.atomic import PathLike, write_text
from torchpore.io.text import opened_text

_DEEPEST, _MOST_VALUES, _LONGEST = 20, 500_000, 5_000_000
_SLIPS = {
    r'^[^#\n]*"([A-Za-z]:|\.*|[\w ]+)\\[^\\"\nu]': "a backslash between double quotes is an escape: use single quotes",
    r"^[^#\n]*[:,\[-] *[“”‘’]": "a word processor has curled the quotes: use straight ones",
}


def read_yaml(path: PathLike, *, names: Collection[str] = (), encoding: str | None = None) -> dict[str, Any]:
    """The mapping in a YAML file, whatever its line ends, and with tabs or no-break spaces as spaces.

    Dates stay text, and so do the values of the keys in ``names``: a core called 007 or 1.10 keeps its name.
    """
    with opened_text(path, encoding) as text:
        if len(text) > _LONGEST:
            raise InputError(f"{path} is too long for a config, which holds up to {_LONGEST:,} characters")
        text = re.sub("[\u00a0\u3000]", " ", text).replace("\u200b", "").expandtabs(2)
        for pattern, slip in _SLIPS.items():
            if found := re.search(pattern, text, re.MULTILINE):
                raise InputError(f"{path}, line {len(text[: found.end()].splitlines())}: {slip}")
        yaml = YAML(typ="safe", pure=True)
        try:
            # The parser takes seconds to find this out.
            if max(itertools.accumulate((mark in "[{") - (mark in "]}") for mark in text), default=0) > 10 * _DEEPEST:
                raise RecursionError
            if not isinstance(root := yaml.compose(text), MappingNode):
                raise InputError(
                    f"{path} holds no settings: write one 'key: value' a line, with a space after the colon"
                )
            if _count(root, names, 0) > _MOST_VALUES:
                raise InputError(f"{path} expands to more than the {_MOST_VALUES:,} values that a config may hold")
            return yaml.constructor.construct_document(root)
        except RecursionError:
            raise InputError(f"{path} nests deeper than the {_DEEPEST} levels that a config may have") from None
        except MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            hint = ": put a value that starts with * in quotes" if "alias" in f"{error.context}{error.problem}" else ""
            raise InputError(f"{path}, line {line}: {error.problem}{hint}") from None
        except InputError:
            raise
        except (YAMLError, ValueError, TypeError):
            raise InputError(f"{path} is not a YAML text file") from None


def write_yaml(path: PathLike, content: Mapping[str, Any]) -> None:
    """Replace a file by plain values, in their order."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(content, text)
    write_text(path, text.getvalue(), overwrite=True)


def _count(node: Node, names: Collection[str], depth: int, *, named: bool = False) -> int:
    """The values under a node once aliases are followed, or some number past the limit. Names are marked as text."""
    if depth > _DEEPEST:
        raise RecursionError
    if isinstance(node, ScalarNode):
        if str(node.tag).endswith((":timestamp", ":int", ":float", ":bool") if named else ":timestamp"):
            node.tag = "tag:yaml.org,2002:str"
        return 1
    total = 1
    for key, value in node.value if isinstance(node, MappingNode) else ((None, item) for item in node.value):
        named = named if key is None else isinstance(key, ScalarNode) and key.value in names
        total += _count(value, names, depth + 1, named=named) + (0 if key is None else _count(key, (), depth + 1))
        if total > _MOST_VALUES:
            break
    return total
