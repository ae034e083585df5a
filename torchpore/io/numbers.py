"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

_NUMBER = re.compile(r"([-+]?)(\d+(?:[.,']\d{3})*(?:[.,]\d*)?|[.,]\d+)([eEdD][-+]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_MISSING = {"", "-", "--", "—", "na", "n/a", "#n/a", "nan", "null", "none"}


def is_missing(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return _parts(cell) is not None


def decimal_marks(cells: Iterable[str]) -> str:
    """The decimal marks that some cell uses beyond doubt: ``""``, ``"."``, ``","`` or ``",."``."""
    found = set()
    for cell in cells:
        if ("," in cell or ("." in cell and "." not in found)) and (parts := _parts(cell)):
            found.add(_evident_mark(parts[2], parts[3]))
    return "".join(sorted(mark for mark in found if mark))


def parse_number(cell: str, marks: str = "") -> float:
    """A finite number. ``marks`` are the file's `decimal_marks`, which settle ``1,234``; raises ValueError."""
    parts = _parts(cell)
    if parts is None:
        cause = "is empty" if not cell else f"{cell!r} is not a finite number"
        raise ValueError(f"the cell {cause}: write the number alone, or delete the row")
    sign, digits, exponent = parts.groups("")
    mark = _evident_mark(digits, exponent)
    if mark is None:
        if len(marks) == 2 or (not marks and "," in digits):
            raise ValueError(
                f"{cell!r} may be {digits.replace(',', '.')} or {re.sub('[.,]', '', digits)}: "
                "write the file with decimal points and no thousands separators"
            )
        mark = marks or "."
    whole, _, fraction = digits.rpartition(mark) if mark and mark in digits else (digits, "", "")
    whole = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    value = float(f"{sign}{whole}.{fraction or 0}e{exponent[1:] or 0}")
    if not math.isfinite(value):
        raise ValueError(f"{cell!r} is too large a number")
    return value


def _parts(cell: str) -> re.Match[str] | None:
    if cell.endswith("-") or (cell.startswith("(") and cell.endswith(")")):  # negatives as accountants write them
        cell = "-" + (cell[:-1] if cell.endswith("-") else cell[1:-1])
    parts = _NUMBER.fullmatch(cell)
    if parts and max(cell.count("."), cell.count(",")) > 1:  # only thousands separators repeat
        return parts if re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+((?!\1)[.,]\d*)?", parts[2]) else None
    return parts


def _evident_mark(digits: str, exponent: str | None) -> str | None:
    """The decimal mark; ``""`` for a whole number, None when the one separator may also group thousands."""
    if not exponent and _EITHER.fullmatch(digits):
        return None
    last = digits[max(digits.rfind("."), digits.rfind(","))]
    return last if last in ".," and digits.count(last) == 1 else ""
