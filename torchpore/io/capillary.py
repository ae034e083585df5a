"""Reading a laboratory's capillary-pressure table."""

import re

import numpy as np

from torchpore.core.errors import InputError
from torchpore.io.atomic import PathLike
from torchpore.io.tables import Table, opened_table
from torchpore.morphology.capillary import MERCURY_ANGLE, MERCURY_TENSION, PASCALS, CapillaryCurve, pascals_per

_PRESSURE = r"press|^p_?c?(\b|_)"
_SATURATIONS = (
    r"^s_?(hg|nw)|(hg|mercury|non.?wetting).*sat|sat.*(hg|mercury)",
    r"sat|^s_?w?(\b|_)",
    r"cum",
    r"vol|intru",
)
_NOT_CUMULATIVE = r"incr|diff|delta|d[sv] ?/"
_VOLUME = r"\b(m?l|cc|cm3|mm3)\b|[cm]m³"
_OVERSHOOT = 1.02  # a laboratory's last point often lies a little above its own pore volume


def read_capillary_curve(
    path: PathLike,
    *,
    unit: str | None = None,
    pressure: int | str | None = None,
    saturation: int | str | None = None,
    pore_volume: float | None = None,
    tension: float = MERCURY_TENSION,
    contact_angle: float = MERCURY_ANGLE,
    encoding: str | None = None,
) -> CapillaryCurve:
    """Read a drainage curve from a text table.

    Saturations may be fractions or percentages, of either phase, or cumulative intruded volumes. Rows at zero
    pressure, and the withdrawal that follows the highest pressure, are left out.

    Parameters
    ----------
    path : path
    unit : {"psi", "bar", "MPa", "kPa", "Pa", "mbar", "atm"}, optional
        That of the pressures. It is needed when their heading does not state it.
    pressure, saturation : str or int, optional
        The columns, by heading or by position from 0, when their headings do not tell.
    pore_volume : float, optional
        The value of the saturation column in a full sample. For volumes it defaults to the largest.
    tension, contact_angle : float
        Those of the measurement, in N/m and degrees; by default mercury's.
    encoding : str, optional
        Such as ``"shift-jis"`` or ``"gbk"``, for text that is neither UTF-8 nor Windows-1252.

    Examples
    --------
    >>> import pathlib, tempfile, torchpore as tp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "plug.csv")
    ...     _ = path.write_text("Pressure (bar),Hg saturation (%)\\n0.1,0\\n0.4,5\\n0.9,60\\n10,90\\n")
    ...     tp.read_capillary_curve(path)
    CapillaryCurve(points=4, critical_pressure=60 kPa, final_saturation=0.9)
    """
    with opened_table(path, encoding) as table:
        first, second = _columns(table, pressure, saturation)
        pascals = table.numbers(first, allow_missing=True) * _pressure_unit(table, first, unit)
    values = table.numbers(second, allow_missing=True)
    known = ~np.isnan(pascals + values)
    pascals, values = pascals[known], values[known]
    if len(pascals) and pascals[0] == pascals.max():
        pascals, values = pascals[::-1], values[::-1]
    rising = pascals > np.maximum.accumulate(np.append(0, pascals))[:-1]
    if rising.sum() < 2:
        raise InputError(f"{table.path} has fewer than two rows with a positive, rising pressure")
    values = _fractions(table, second, values, pore_volume)[rising]
    if values[0] > values[-1]:  # the wetting phase's
        values = 1 - values
    if (np.maximum.accumulate(values) - values).max() > 0.05:
        raise InputError(
            f"{table.path}: column {table.names[second] or second!r} goes up and down with pressure, "
            "so it is not cumulative: name another with saturation="
        )
    return CapillaryCurve(pascals[rising], values, tension=tension, contact_angle=contact_angle, name=table.path.stem)


def _columns(table: Table, pressure: int | str | None, saturation: int | str | None) -> tuple[int, int]:
    numeric = table.numeric_columns()

    def headed(pattern: str) -> list[int]:
        return [column for column in numeric if re.search(pattern, table.names[column], re.I)]

    second = None if saturation is None else table.index(saturation)
    others = [column for column in numeric if column != second]
    stated = headed(_PRESSURE) or [column for column in others if pascals_per(table.units[column])]
    first = table.index(pressure) if pressure is not None else next(iter(stated or others[: len(numeric) == 2]), None)
    if second is None:
        others = [column for column in numeric if column != first and column not in headed(_NOT_CUMULATIVE)]
        named = [column for pattern in _SATURATIONS for column in headed(pattern) if column in others]
        second = next(iter(named or others[: len(numeric) == 2]), None)
    if first is None or second is None or first == second:
        known = ", ".join(table.names[column] or str(column) for column in numeric)
        raise InputError(f"cannot tell which columns of {table.path} to use ({known}): give pressure= and saturation=")
    return first, second


def _pressure_unit(table: Table, column: int, unit: str | None) -> float:
    words = [table.units[column], *re.findall("[A-Za-z]+", table.names[column])]
    stated = next(filter(None, map(pascals_per, words)), None)
    if unit is None:
        if stated is None:
            raise InputError(f"{table.path} does not state its unit of pressure: give unit= ({', '.join(PASCALS)})")
        return stated
    if (given := pascals_per(unit)) is None:
        raise InputError(f"unknown unit of pressure {unit!r}: choose from {', '.join(PASCALS)}")
    if stated not in (None, given):
        raise InputError(f"unit={unit!r} contradicts the heading {table.names[column]!r} in {table.path}: leave it out")
    return given


def _fractions(table: Table, column: int, values: np.ndarray, pore_volume: float | None) -> np.ndarray:
    heading = f"{table.names[column]} {table.units[column]}".lower()
    if pore_volume is not None:
        full = pore_volume
    elif re.search(_VOLUME, heading.replace("_", " ")) or re.search(r"bulk|\bbv\b", heading):
        full = values.max()
    else:
        full = 100.0 if "%" in heading or "percent" in heading or values.max() > _OVERSHOOT else 1.0
    if not full > 0 or values.max() > _OVERSHOOT * full or values.min() < (1 - _OVERSHOOT) * full:
        raise InputError(
            f"{table.path}: column {table.names[column] or column!r} runs from {values.min():g} to {values.max():g}, "
            "which is not a saturation: give pore_volume=, or name another column with saturation="
        )
    return (values / full).clip(0, 1)
