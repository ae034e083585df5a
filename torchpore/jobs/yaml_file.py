"""YAML as editors on any system save it."""

import re
from collections.abc import Collection
from typing import Any

import yaml

from torchpore.core.errors import InputError
from torchpore.io.atomic import PathLike
from torchpore.io.text import read_text


class _Loader(yaml.SafeLoader):
    """A safe loader that refuses a repeated key, where YAML's own keeps the last in silence."""

    names: Collection[str] = ()

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, value in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"{key.value!r} is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
                if key.value in self.names and value.tag.endswith((":int", ":float", ":bool")):
                    value.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 5e-6 as text, 0:30 as the number 30, 010 as 8 and 2024-01-02 as a date. These are YAML 1.2's rules.
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in rules if not tag.endswith((":int", ":float", ":timestamp"))]
    for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver("tag:yaml.org,2002:int", re.compile(r"[-+]?\d[\d_]*$"), list("-+0123456789"))
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\.inf)$|\.nan$"),
    list("-+0123456789."),
)
_Loader.add_constructor("tag:yaml.org,2002:int", lambda loader, node: int(node.value))


def read_yaml(path: PathLike, *, names: Collection[str] = ()) -> dict[str, Any]:
    """The mapping in a YAML file, whatever its encoding and line ends, and with tabs or no-break spaces as spaces.

    The values of the keys in ``names`` stay text, so that a core called 007 or 1.10 keeps its name.
    """
    text = re.sub("[\u00a0\u3000]", " ", read_text(path)).replace("\u200b", "").expandtabs(2)
    if quoted := re.search(r'^[^#\n]*"([A-Za-z]:|\.*|[\w ]+)\\[^\\"\n]', text, re.MULTILINE):
        line = text.count("\n", 0, quoted.start()) + 1
        raise InputError(f"{path}, line {line}: a backslash between double quotes is an escape: use single quotes")
    if curly := re.search(r"^[^#\n]*[:,\[-] *[“”‘’]", text, re.MULTILINE):
        line = text.count("\n", 0, curly.start()) + 1
        raise InputError(f"{path}, line {line}: a word processor has curled the quotes: use straight ones")
    try:
        loader = _Loader(text)
        loader.names = names
        content = loader.get_single_data()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = ": put a value that starts with * in quotes" if "alias" in f"{error.context}{error.problem}" else ""
        raise InputError(f"{path}, line {line}: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError):
        raise InputError(f"{path} is not a YAML text file") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no settings: write one 'key: value' a line, with a space after the colon")
    return content
