"""Tables of numbers as people save them."""

import csv
import difflib
import math
import re
import statistics
import unicodedata
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from torchpore.core.errors import InputError
from torchpore.io.atomic import PathLike
from torchpore.io.numbers import decimal_marks, is_missing, is_number, parse_number
from torchpore.io.text import opened_text

_UNITS = re.compile(
    r"[knumc]?m|microns?|px|pixels?|voxels?|[kmg]?pa|psi[ag]?|m?bar|atm|m?s|sec|min|h|hr|m?l|cc|pv|md|deg|%|-", re.I
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:\s+in\s+|\s*[_/,\s]\s*)([^_/,\s]+)")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """The data rows of a text table, with what stood above them.

    Attributes
    ----------
    names : tuple of str
        The heading of each column as written; ``""`` where there is none.
    units : tuple of str
        Each column's unit, from ``lag (µm)``, ``lag [um]``, ``lag_um`` or a row of units; ``""`` where there is none.
    rows : list of (line number, cells)
        Rows may differ in length.
    notes : tuple of str
        The titles and comments.
    """

    path: Path
    names: tuple[str, ...]
    units: tuple[str, ...]
    rows: list[Row]
    notes: tuple[str, ...]
    marks: str

    def find(self, *names: str) -> int | None:
        """The column with the first of these headings that exists. Case, spaces, punctuation and unit are ignored."""
        for name in map(plain_name, names):
            for headings in (self.names, [split_unit(heading)[0] for heading in self.names]):
                if name and name in (plain := [plain_name(heading) for heading in headings]):
                    if plain.count(name) > 1:
                        twins = " and ".join(repr(self.names[i]) for i, each in enumerate(plain) if each == name)
                        raise InputError(f"{self.path} has both {twins} as columns: rename or remove one")
                    return plain.index(name)
        return None

    def index(self, column: int | str) -> int:
        """The position of a column given by its heading or by its position from 0."""
        found = self.find(column) if isinstance(column, str) else None
        if found is None and str(column).isdecimal() and int(column) < len(self.names):
            found = int(column)
        if found is None:
            near = difflib.get_close_matches(str(column), self.names, n=1)
            known = ", ".join(name or str(position) for position, name in enumerate(self.names))
            hint = f" Did you mean {near[0]!r}?" if near else ""
            raise InputError(f"{self.path} has no column {column!r}: its columns are {known}.{hint}")
        return found

    def texts(self, column: int | str) -> list[str]:
        """A column's cells as written."""
        position = self.index(column)
        return [cells[position] if position < len(cells) else "" for _, cells in self.rows]

    def numeric_columns(self) -> list[int]:
        """The columns that mostly hold numbers."""
        return _numeric_columns(self.rows)

    def numbers(self, column: int | str, *, allow_missing: bool = False) -> np.ndarray:
        """A column as finite float64. Empty and ``n/a`` cells are NaN if they are allowed."""
        position = self.index(column)
        cells = zip(self.rows, self.texts(position), strict=True)
        return np.array([self._number(cell, line, position, allow_missing) for (line, _), cell in cells], float)

    def row_numbers(self) -> list[np.ndarray]:
        """Each row's numbers, without the empty or NaN cells that pad its end."""
        result = []
        for line, cells in self.rows:
            count = max((i + 1 for i, cell in enumerate(cells) if not is_missing(cell)), default=0)
            result.append(np.array([self._number(cells[i], line, i, False) for i in range(count)], float))
        return result

    def _number(self, cell: str, line: int, position: int, allow_missing: bool) -> float:
        if allow_missing and is_missing(cell):
            return math.nan
        try:
            return parse_number(cell, self.marks)
        except ValueError as error:
            raise InputError(f"{self.path}, line {line}, column {self.names[position] or position}: {error}") from None


@contextmanager
def opened_table(path: PathLike, encoding: str | None = None) -> Iterator[Table]:
    """Read a table of numbers, with or without headings, whatever its encoding, separator and decimal mark.

    Titles, comments, empty rows and notes below the data are set aside. Cells are converted only on request,
    so a column of remarks does no harm.
    """
    with opened_text(path, encoding) as text:
        yield parse_table(text, Path(path))


def parse_table(text: str, file: Path) -> Table:
    """The table in a file's text."""
    lines = [(n, line) for n, line in enumerate(_plain_text(text).split("\n"), 1) if line.strip()]
    stated = re.fullmatch(r'"?sep=(.)"?', lines[0][1].strip(" "), re.I) if lines else None
    lines = [(n, line) for n, line in lines[bool(stated) :] if not line.startswith("```")]
    comments = [(n, line.lstrip("#%/ ")) for n, line in lines if _is_comment(line)]
    lines = [(n, line) for n, line in lines if not _is_comment(line)]
    separator = stated[1] if stated else _separator([line for _, line in lines[-60:]])
    rows = [(n, cells) for n, line in lines if any(cells := _split(line, separator))]
    columns = _numeric_columns(rows)
    if not columns:
        raise InputError(f"{file} holds no rows of numbers" if rows else f"{file} is empty")
    start = _first_data_row(rows, columns)
    stop = max(i for i, (_, cells) in enumerate(rows) if any(map(is_number, cells))) + 1
    above = [cells for _, cells in rows[:start]]
    above = above or [_split(line, separator) for n, line in comments if n < rows[start][0]][-1:]
    width = max(len(cells) for _, cells in rows[start:stop])
    names, units = _headings(above, width, len(columns))
    if separator == "," and any(names):
        _check_width(file, rows[start:stop], max(len(cells) for cells in above))
    notes = [line for _, line in comments] + [" ".join(cells).strip() for _, cells in rows[:start] + rows[stop:]]
    marks = decimal_marks(cell for _, cells in rows[start:stop] for cell in cells)
    return Table(file, names, units, rows[start:stop], tuple(notes), marks)


def split_unit(heading: str) -> tuple[str, str]:
    """A heading's name and its unit, with µ written u: ``"lag (µm)"`` gives ``("lag", "um")``."""
    heading = re.sub("[µμΜ]", "u", heading.strip())
    if match := _BRACKETED.fullmatch(heading):
        return match[1], match[2].strip()
    match = _SUFFIXED.fullmatch(heading)
    return (match[1], match[2]) if match and _UNITS.fullmatch(match[2]) else (heading, "")


def plain_name(name: str) -> str:
    """A heading without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", re.sub("[µμΜ]", "u", name).casefold())


def _plain_text(text: str) -> str:
    """Full-width characters, typographic minus signs and no-break spaces in their ASCII forms."""
    if text.isascii():
        return text
    text = re.sub(r"(?<=\d)[\u00a0\u202f\u2009](?=\d{3}(?!\d))", "", text)
    text = re.sub("[\uff01-\uff5e\u00a0\u3000]", lambda match: unicodedata.normalize("NFKC", match[0]), text)
    return re.sub("[\u2212\u2013]", "-", text).replace("\u200b", "")


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not re.match(r"\s*#[A-Z/0]+[!?]|\s*#N/A", line)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return line.split() if "(" not in line and "[" not in line else re.split(r"\s+(?![\s(\[])", line.strip())
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _separator(lines: list[str]) -> str:
    """The separator under which a typical line falls into numbers."""

    def share(separator: str) -> float:
        rows = [[cell for cell in _split(line, separator) if cell] for line in lines if re.search(r"\d", line)]
        return statistics.median_high([sum(map(is_number, row)) / len(row) * (len(row) > 1) for row in rows] or [0])

    return next((mark for mark in "\t;|" if share(mark) > 0), None) or max(", ", key=share)


def _numeric_columns(rows: list[Row]) -> list[int]:
    sample = [cells for _, cells in rows[:: 1 + len(rows) // 500] if any(map(is_number, cells))]
    counts = Counter(position for cells in sample for position, cell in enumerate(cells) if is_number(cell))
    return sorted(position for position, count in counts.items() if count > len(sample) / 2)


def _first_data_row(rows: list[Row], columns: list[int]) -> int:
    def count(cells: list[str]) -> int:
        return sum(is_number(cells[position]) for position in columns if position < len(cells))

    def clean(cells: list[str]) -> bool:
        text = any(not (is_number(cells[i]) or is_missing(cells[i])) for i in columns if i < len(cells))
        return not text and count(cells) >= min(2, len(columns))

    start = next((i for i, (_, cells) in enumerate(rows) if clean(cells)), len(rows) - 1)
    # Rows with a bad cell are data too, and must be reported; a row of numbered headings is not.
    while start and count(cells := rows[start - 1][1]):
        headed = any(len(above) >= len(columns) and not count(above) for _, above in rows[: start - 1])
        if not (headed or (is_number(cells[0]) and len(cells) > 1)):
            break
        start -= 1
    return start


def _headings(above: list[list[str]], width: int, least: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Names and units from the rows above the data; a row with fewer cells than a heading needs is a title."""
    stated: list[str] = []
    if len(above) > 1 and len(above[-2]) >= min(least, 2) and all(map(_is_unit, above[-1])):
        stated, above = ["".join(split_unit(cell)) for cell in above[-1]], above[:-1]
    names = above[-1] if above and len(above[-1]) >= min(least, 2) else []
    width = max(width, len(names))
    names, stated = ([*cells, *[""] * width][:width] for cells in (names, stated))
    return tuple(names), tuple(unit.strip("-") or split_unit(name)[1] for name, unit in zip(names, stated, strict=True))


def _is_unit(cell: str) -> bool:
    name, unit = split_unit(cell)
    return not name or (not unit and bool(_UNITS.fullmatch(name) or name.lower() in ("fraction", "frac", "v/v")))


def _check_width(file: Path, rows: list[Row], width: int) -> None:
    """Decimal commas in a comma-separated table would shift every column."""
    if any("." in cell for _, cells in rows for cell in cells):
        return
    for line, cells in rows:
        if len(cells) > width and all(map(is_number, cells[width:])):
            raise InputError(
                f"{file}, line {line}: {','.join(cells)!r} has {len(cells)} cells under {width} headings. "
                "If the commas are decimal marks, write points or separate the columns with semicolons"
            )
