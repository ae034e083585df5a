"""Reading a table of lag and correlation."""

import numpy as np

from torchpore.core.correlation import Correlation
from torchpore.core.errors import InputError
from torchpore.core.units import metres_per
from torchpore.io.atomic import PathLike
from torchpore.io.image import in_metres
from torchpore.io.tables import Table, opened_table, plain_name

_LAG_NAMES = ("lag", "lags", "distance", "separation", "length")
_GRID_UNITS = ("voxel", "voxels", "pixel", "pixels", "px")


def read_correlation(
    path: PathLike,
    *,
    column: str | int | None = None,
    porosity: float | None = None,
    unit: str | None = None,
    encoding: str | None = None,
) -> Correlation:
    """Read the autocorrelation R_Z of a pore space from a text table.

    Parameters
    ----------
    path : path
        CSV or any like table, with a column of rising lags. Lags need not be evenly spaced, and a row with no value
        is skipped. Lag 0, where R_Z is 1, may be left out.
    column : str or int, optional
        The heading of the correlation, or its position from 0, where there are several.
    porosity : float, optional
        The rock's porosity, which a fit needs. With it, a two-point probability S₂ (whose value at lag 0 is the
        porosity) is recognised and turned into R_Z.
    unit : str, optional
        The unit of the lags, such as ``"um"`` or ``"voxel"``; by default the one in the heading, as in ``lag (µm)``.
    encoding : str, optional
        Such as ``"shift-jis"`` or ``"gbk"``, for text that is neither UTF-8 nor Windows-1252.

    Examples
    --------
    >>> import pathlib, tempfile, torchpore as tp
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = (path := pathlib.Path(folder, "rock.csv")).write_text("lag (mm);R\\n0;1\\n1;0,5\\n2;0,25")
    ...     tp.read_correlation(path, porosity=0.2)
    Correlation(lags=(0, 0.001, 0.002), values=(1, 0.5, 0.25), porosity=0.2, unit='m')
    """
    with opened_table(path, encoding) as table:
        return _correlation(table, column, porosity, unit)


def _correlation(table: Table, column: str | int | None, porosity: float | None, unit: str | None) -> Correlation:
    path, lag = table.path, _lag_column(table)
    others = [position for position in table.numeric_columns() if position != lag]
    if column is None and len(others) != 1:
        names = ", ".join(table.names[position] or str(position) for position in others)
        advice = f"choose one with column= (--column) from {names}" if others else "it needs one beside the lags"
        raise InputError(f"{path} has {len(others)} columns of correlations: {advice}")
    position = others[0] if column is None else table.index(column)
    if position == lag:
        raise InputError(f"column {column!r} of {path} holds the lags: choose a column of correlations")
    values = table.numbers(position, allow_missing=True)
    given = ~np.isnan(values)
    lags, values = table.numbers(lag)[given], values[given]
    lines = np.array([line for line, _ in table.rows])[given]
    if len(lags) < 2:
        raise InputError(f"column {table.names[position] or position} of {path} has fewer than two values")
    order = np.argsort(lags, kind="stable")
    lags, values, lines = lags[order], values[order], lines[order]
    for bad in np.flatnonzero((np.diff(lags, prepend=-1) == 0) | (lags < 0))[:1]:
        raise InputError(f"{path}, line {lines[bad]}: the lag {lags[bad]:g} is negative or stands twice")
    for bad in np.flatnonzero(np.abs(values) > 1.05)[:1]:
        raise InputError(f"{path}, line {lines[bad]}: {values[bad]:g} is no correlation, which lies between -1 and 1")
    if lags[0] == 0 and abs(values[0] - 1) > 0.05:
        if porosity is None or not (0 < values[0] < 1 and abs(values[0] - porosity) <= 0.05 * porosity):
            raise InputError(
                f"{path}, line {lines[0]}: the correlation at lag 0 is {values[0]:g}, not 1. "
                f"If the column is the two-point probability, give porosity={values[0]:g}"
            )
        values = (values - values[0] ** 2) / (values[0] - values[0] ** 2)
    if lags[0] > 0:
        lags, values = np.insert(lags, 0, 0), np.insert(values, 0, 1)
    unit = unit or table.units[lag]
    if unit.lower() in _GRID_UNITS:
        return Correlation(lags, values, porosity, "voxel")
    if (metres := metres_per(unit)) is None:
        cause = f"have the unknown unit {unit!r}" if unit else "have no unit"
        raise InputError(f"the lags in {path} {cause}: head their column lag_um, lag_mm or lag_voxel, or give unit=")
    return Correlation(np.array(in_metres(lags.tolist(), metres)), values, porosity, "m")


def _lag_column(table: Table) -> int:
    """The column named like a lag, or else the first with a unit of length, or else the first."""
    columns = table.numeric_columns()
    named = (position for position in columns if plain_name(table.names[position]).startswith(_LAG_NAMES))
    lengths = (position for position in columns if metres_per(table.units[position]))
    return next(named, next(lengths, columns[0]))
