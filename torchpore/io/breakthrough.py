"""A laboratory's tracer breakthrough curve."""

import re

import numpy as np

from torchpore.core.arguments import check_choice
from torchpore.core.errors import InputError
from torchpore.io.atomic import PathLike
from torchpore.io.tables import Table, opened_table, plain_name
from torchpore.transport.breakthrough import Breakthrough

_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "min": 60, "minutes": 60, "h": 3600, "hr": 3600, "hours": 3600}
_SECONDS |= {"d": 86400, "days": 86400}
_VOLUMES = ("pv", "pore volumes", "pore volume", "pvi", "pv injected", "pore volumes injected", "v/vp")
_RELATIVE = ("c/c0", "c/co", "c/c₀", "relative concentration", "normalised concentration", "normalized concentration")


def read_breakthrough(
    path: PathLike, *, column: int | str | None = None, unit: str | None = None, encoding: str | None = None
) -> Breakthrough:
    """Read a table of time, or of pore volumes injected, and concentration.

    Parameters
    ----------
    path : path
        Any delimited text. Rows without a reading are skipped.
    column : str or int, optional
        The concentration's heading or position. By default ``C/C0``, ``concentration``, or the only other column.
    unit : {"s", "min", "h", "d", "pore volumes"}, optional
        That of the time, where its heading gives none.
    encoding : str, optional
        Such as ``"shift-jis"`` or ``"gbk"``, for text that is neither UTF-8 nor Windows-1252.

    Examples
    --------
    >>> import pathlib, tempfile, torchpore as tp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "core.csv").write_text("time (min),C/C0\\n1,0.1\\n2,0.9\\n")
    ...     tp.read_breakthrough(f"{folder}/core.csv").time.tolist()
    [60.0, 120.0]
    """
    with opened_table(path, encoding) as table:
        return _breakthrough(table, column, unit)


def _breakthrough(table: Table, column: int | str | None, unit: str | None) -> Breakthrough:
    numeric = table.numeric_columns()
    in_volumes = unit is not None and check_choice(unit, [*_SECONDS, *_VOLUMES[:2]], name="unit") in _VOLUMES
    clocks = [table.find("time", "t", "elapsed time", *_SECONDS), table.find(*_VOLUMES)]
    clock = next((at for at in (*clocks[:: -1 if in_volumes else 1], *numeric) if at in numeric), None)
    reading = table.find(*_RELATIVE, "concentration", "c", "conc") if column is None else table.index(column)
    others = [at for at in numeric if at != clock and at not in clocks]
    if clock is None or (reading is None and len(others) != 1) or reading == clock:
        headings = ", ".join(name or str(at) for at, name in enumerate(table.names))
        raise InputError(
            f"{table.path} needs a time and one concentration among its columns ({headings}): give column="
        )
    reading = others[0] if reading is None else reading

    labels = [plain_name(table.units[clock]), plain_name(table.names[clock])]
    stated = next((label for label in labels if label in (*_SECONDS, *map(plain_name, _VOLUMES))), None)
    if (unit := unit or stated) is None:
        raise InputError(f"{table.path} does not say what its time is in: give unit='s', 'min', 'h' or 'pore volumes'")
    if stated is not None and _SECONDS.get(stated) != _SECONDS.get(unit):
        raise InputError(f"{table.path} gives its time in {stated}, not in {unit}: leave unit= out")
    time, values = (table.numbers(at, allow_missing=True) for at in (clock, reading))
    heading = plain_name(re.sub(r"[(\[].*", "", table.names[reading]))
    relative = bool({heading, plain_name(table.units[reading])} & set(map(plain_name, _RELATIVE)))
    kept = ~np.isnan(time + values)
    time, values = time[kept] * _SECONDS.get(unit, 1), values[kept] / (100 if table.units[reading] == "%" else 1)
    if relative and len(values) and values.max() > 2:
        raise InputError(f"{table.path} has C/C0 up to {values.max():g}: if that is per cent, head it 'C/C0 (%)'")
    return Breakthrough(time, values, "s" if unit in _SECONDS else "pore volumes", relative)
