"""The JSON file that lists a rock's fields. The commands take it in place of the pictures, and the studio keeps it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from torchpore.core import values
from torchpore.core.errors import InputError
from torchpore.imaging.strokes import CLASSES, MASKS, Stroke
from torchpore.io.text import read_text
from torchpore.jobs.options import Reading, names_file

FIELDS_FILE = "fields.json"
WAYS = ("threshold", "micro_threshold", "labels", "recipe")
"""The options that replace the automatic segmentation."""
SCALES = ("spacing", "scale_bar")
_FARTHEST = 1e6


class Field(NamedTuple):
    """A picture, the arguments of ``tp.read`` for it, its strokes, and the picture whose recipe it follows."""

    path: Path
    options: tuple[tuple[str, Any], ...]
    strokes: tuple[Stroke, ...] = ()
    like: Path | None = None

    @property
    def reading(self) -> dict[str, Any]:
        """The options as keyword arguments."""
        return dict(self.options)

    def files(self) -> list[Path]:
        """Every file that reading it opens."""
        return [self.path, *(Path(value) for key, value in self.options if names_file(key, value))]


def is_field_list(path: str | Path) -> bool:
    """Whether a path names a list of fields."""
    return Path(path).suffix.lower() == ".json"


def read_entries(path: Path) -> list[dict[str, Any]]:
    """The fields as they are written."""
    try:
        entries = json.loads(read_text(path))["fields"]
    except (ValueError, KeyError, TypeError):
        entries = None
    if not (isinstance(entries, list) and all(isinstance(each, dict) and "path" in each for each in entries)):
        raise InputError(f'{path} is not a list of fields, such as {{"fields": [{{"path": "a.png"}}]}}')
    return entries


def read_field_list(path: Path, shared: Mapping[str, Any] | None = None) -> list[Field]:
    """The fields in a file. ``shared`` are arguments of ``tp.read``, which hold where a field has none of its own."""
    return parse_fields(read_entries(path), path.parent, shared)


def parse_fields(entries: list[dict[str, Any]], folder: Path, shared: Mapping[str, Any] | None = None) -> list[Field]:
    """The fields of a list that lies in ``folder``."""
    fields = []
    for entry in entries:
        try:
            fields.append(_field(entry, folder, shared or {}))
        except InputError as error:
            raise InputError(f"{Path(str(entry['path'])).name}: {error}") from None
    teachers = {field.path for field in fields if field.like is None}
    for field in fields:
        if field.like is not None and field.like not in teachers:
            raise InputError(f"{field.path.name} is like {field.like.name}, which must be listed, and like no other")
    return fields


def _field(entry: dict[str, Any], folder: Path, shared: Mapping[str, Any]) -> Field:
    def place(name: Any) -> Path:
        return Path(os.path.normpath(folder / str(name)))

    own = Reading.from_text({key: x for key, x in entry.items() if key not in ("path", "strokes", "like")}).reading()
    own = {key: str(place(value)) if names_file(key, value) else value for key, value in own.items()}
    beaten = [key for group in (SCALES, WAYS) if own.keys() & group for key in group]
    options = {key: value for key, value in shared.items() if key not in beaten} | own
    like = place(entry["like"]) if entry.get("like") else None
    return Field(place(entry["path"]), tuple(sorted(options.items())), _strokes(entry.get("strokes", [])), like)


def _strokes(written: Any) -> tuple[Stroke, ...]:
    def near(value: Any) -> float:
        if abs(number := values.number(value)) > _FARTHEST:
            raise InputError(f"a stroke reaches {number:g} pixels, which is beyond any picture")
        return number

    try:
        strokes = [(each["paint"], each["radius"], [(x, y) for x, y in each["points"]]) for each in written]
    except (KeyError, TypeError, ValueError):
        raise InputError('a stroke is written as {"paint": "open", "radius": 3, "points": [[10, 20]]}') from None
    return tuple(
        Stroke(values.choice(paint, CLASSES | MASKS), near(radius), tuple((near(x), near(y)) for x, y in points))
        for paint, radius, points in strokes
        if points
    )
