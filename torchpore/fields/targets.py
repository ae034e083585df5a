"""Reading a table of the pore phase's correlation as the target of a reconstruction."""

import torch

from torchpore.core.arguments import check_porosity
from torchpore.core.correlation import Correlation
from torchpore.core.errors import InputError
from torchpore.fields.covariance_models import checked_table


def as_autocorrelation(table: Correlation, porosity: float | None = None) -> tuple[Correlation, float]:
    """The table as R_Z from lag zero, and the porosity to build at.

    A table may hold R_Z, the two-point function or the covariance: its value at lag zero says which.
    """
    if not isinstance(table, Correlation):
        raise InputError(f"expected a tp.Correlation, such as tp.autocorrelation(section), not {type(table).__name__}")
    own = table.porosity if table.porosity is not None else porosity
    if own is None:
        raise InputError("a correlation table does not say how much is pore: give porosity=")
    own = check_porosity(own)
    lags, values = checked_table(table)
    if lags[0] > 0:
        lags, values = torch.cat([lags.new_zeros(1), lags]), torch.cat([values.new_ones(1), values])
    first = float(values[0].detach())
    tail = float(values[len(values) // 2 :].detach().mean())
    if abs(first - 1) <= 0.02:
        values = values / first
    elif abs(first - own) <= 0.1 * own and tail > first**2 / 2:
        values = (values - first**2) / (first - first**2)
    elif abs(first - own * (1 - own)) <= 0.1 * first:
        values = values / first
    else:
        raise InputError(
            f"the table starts at {first:.4g}, but an autocorrelation starts at 1 and a two-point function at the "
            f"porosity, {own:.4g}: check the column and the porosity"
        )
    if values.abs().max() > 1 + 1e-6:
        raise InputError("the table exceeds its value at lag zero, which no correlation does: check the column")
    return Correlation(lags, values, own, table.unit), own if porosity is None else check_porosity(porosity)
