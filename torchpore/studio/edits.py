"""A sample's list of fields, and the changes that the page makes to it. Each is saved at once, and can be undone."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from torchpore.core import values
from torchpore.core.errors import InputError
from torchpore.imaging.strokes import CLASSES, MASKS
from torchpore.io.atomic import write_text
from torchpore.jobs.fields.listing import FIELDS_FILE, SCALES, WAYS, Field, parse_fields, read_entries
from torchpore.studio.workspace import HIDDEN, Workspace

_SETTABLE = ("pore", *SCALES, "crop", "mask", "threshold", "micro_threshold")
_MOST_UNDONE = 200
Entry = dict[str, Any]


class FieldList:
    """The fields of the sample with this ``id``."""

    def __init__(self, space: Workspace, id: str) -> None:
        self.space, self.path = space, space.inside("samples", id, FIELDS_FILE)
        self._history = space.inside(HIDDEN, "undo", id)

    def entries(self) -> list[Entry]:
        """The fields as they are written."""
        return read_entries(self.path) if self.path.exists() else []

    def fields(self, entries: list[Entry] | None = None) -> list[Field]:
        """The fields, unless one names a file beyond the folder."""
        fields = parse_fields(self.entries() if entries is None else entries, self.path.parent)
        for file in (file for field in fields for file in field.files()):
            if not self.space.inside(file).is_file():
                raise InputError(f"{file} is missing: put it back, or remove the sample")
        return fields

    def add(self, pictures: Sequence[tuple[Path, Entry]]) -> None:
        """List more pictures, each with its options."""
        with self._changing(undoable=self.path.exists()) as entries:
            for picture, options in pictures:
                name = Path(os.path.relpath(picture, self.path.parent)).as_posix()
                entries.append({"path": name} | options)

    def change(self, index: int, change: Mapping[str, Any]) -> None:
        """Change one field.

        The keys are ``set`` (options, for other ``fields`` if given), ``stroke``, ``clear`` (``"classes"`` or
        ``"mask"``), ``teach`` (the others follow this one) and ``remove``.
        """
        with self._changing() as entries:
            if not 0 <= index < len(entries):
                raise InputError("this photograph is no longer in the sample")
            entry = entries[index]
            for place, each in enumerate(entries):
                if place in change.get("fields", [index]):
                    _set(each, change.get("set", {}))
            if "stroke" in change:
                entry.setdefault("strokes", []).append(change["stroke"])
            if "clear" in change:
                _clear(entry, change["clear"])
            if change.get("teach"):
                _teach(entry, entries)
            if change.get("remove"):
                for each in entries:
                    if each.get("like") == entry["path"]:
                        del each["like"]
                del entries[index]

    def undo(self) -> None:
        """Go back one change."""
        with self.space.writing:
            for earlier in self.earlier()[-1:]:
                earlier.replace(self.path)

    def earlier(self) -> list[Path]:
        """The versions to go back to, from the oldest."""
        return [self.space.inside(file) for file in sorted(self._history.glob("[0-9]" * 8 + ".json"))]

    @contextmanager
    def _changing(self, *, undoable: bool = True) -> Iterator[list[Entry]]:
        with self.space.writing:
            yield (entries := self.entries())
            self.fields(entries)
            earlier = self.earlier()
            if undoable:
                number = int(earlier[-1].stem) + 1 if earlier else 0
                write_text(self._history / f"{number:08}.json", _text(self.entries()))
            for old in earlier[:-_MOST_UNDONE]:
                old.unlink()
            write_text(self.path, _text(entries), overwrite=True)


def _set(entry: Entry, options: Mapping[str, Any]) -> None:
    beaten = [*SCALES] * bool(options.keys() & SCALES) + [*WAYS] * ("pore" in options)
    beaten += ["like"] * bool(options.keys() & {"pore", *WAYS})
    for key in (*beaten, *options):
        entry.pop(key, None)
    entry |= {values.choice(key, _SETTABLE): value for key, value in options.items() if value is not None}


def _clear(entry: Entry, what: str) -> None:
    paints, keys = (MASKS, ["mask"]) if what == "mask" else (CLASSES, [*WAYS, "like"])
    kept = [stroke for stroke in entry.pop("strokes", []) if stroke["paint"] not in paints]
    for key in keys:
        entry.pop(key, None)
    entry |= {"strokes": kept} if kept else {}


def _teach(teacher: Entry, entries: list[Entry]) -> None:
    teacher.pop("like", None)
    for entry in entries:
        if entry["path"] != teacher["path"]:
            _set(entry, {"pore": teacher.get("pore")})
            entry["like"] = teacher["path"]


def _text(entries: list[Entry]) -> str:
    """JSON with a line for each field and each stroke."""
    lines = [json.dumps(entry).replace('{"paint"', '\n    {"paint"') for entry in entries]
    return '{"fields": [\n  ' + ",\n  ".join(lines) + "\n]}\n"
