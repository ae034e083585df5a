"""A Griffe extension for parameters that share one docstring entry, as in ``seed, device``."""

import re
from typing import Any

import griffe


class SharedEntries(griffe.Extension):
    """Show each entry as it is written. Griffe would give all its names the type and the default of the first."""

    def on_object(self, *, obj: griffe.Object, **_: Any) -> None:
        for section in obj.docstring.parsed if obj.docstring else ():
            if section.kind is griffe.DocstringSectionKind.parameters:
                heads = re.findall(r"^([*\w]+(?:, [*\w]+)*)(?: : (.*))?$", obj.docstring.value, re.MULTILINE)
                by_first = {names.split(", ")[0]: (names, kind) for names, kind in reversed(heads)}
                section.value = [entry for entry in section.value if entry.name in by_first]
                for entry in section.value:
                    names, kind = by_first[entry.name]
                    entry.name, entry.annotation, entry.value = names, kind or None, None
