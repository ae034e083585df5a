"""The families of model. Each module here registers one."""

import importlib
import pkgutil

from torchpore.inference.families.base import FAMILIES, Family, register_family

__all__ = ["FAMILIES", "Family", "register_family"]

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
