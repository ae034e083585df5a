"""The base of every result: a frozen dataclass that prints well in a terminal and in a notebook."""

import dataclasses
import html
from typing import Any, ClassVar, dataclass_transform

import numpy as np
import torch


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
class Record:
    """Subclasses become frozen dataclasses. ``tp.save`` stores a record by its class name and its fields."""

    _classes: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        register_class(cls._classes, cls)
        dataclasses.dataclass(init="__init__" not in vars(cls), frozen=True, repr=False, eq=False)(cls)

    def _summary(self) -> dict[str, str]:
        """Label and text of each line that a reader sees. Override it to add units."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self) if field.repr}  # type: ignore[arg-type]
        return {name: describe(value) for name, value in values.items() if value is not None}

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={text}' for name, text in self._summary().items())})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th>{html.escape(name)}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in self._summary().items()
        )
        return f"<table><caption><b>{type(self).__name__}</b></caption>{rows}</table>"


def register_class(classes: dict[str, type], cls: type) -> None:
    """Enter a class under its name, for ``tp.load``. Torchpore's own keep theirs; otherwise the latest has it."""
    if not classes.get(cls.__name__, object).__module__.startswith("torchpore."):
        classes[cls.__name__] = cls


def describe(value: Any) -> str:
    """A value in a few characters."""
    if isinstance(value, torch.Tensor | np.ndarray):
        if np.prod(value.shape) > 9:
            return f"<{'×'.join(map(str, value.shape))} {str(value.dtype).removeprefix('torch.')}>"
        value = value.tolist()
    if isinstance(value, float):
        return f"{value:.4g}"
    if isinstance(value, list | tuple):
        return f"({', '.join(map(describe, value))})" if len(value) <= 9 else f"<{len(value)} items>"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {describe(item)}" for key, item in value.items()) + "}"
    return repr(value)
