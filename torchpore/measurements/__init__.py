"""From a medium to named quantities.

The command line lists them, so only `measure` imports torch. The others reach the package by its public names, which
load on first use, as a quantity from outside does.
"""

import importlib

from torchpore.measurements.quantity import QUANTITIES, Quantity, register_quantity

__all__ = ["QUANTITIES", "Quantity", "register_quantity"]

# in the order of a result
for _module in ("phases", "flow", "tracer", "pores", "graph", "floods", "water", "structure", "serial"):
    importlib.import_module(f"{__name__}.{_module}")
