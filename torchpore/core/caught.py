"""Keeping the warnings of a job, for its result and its report."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from torchpore.core.errors import TorchporeWarning


@contextmanager
def caught_warnings(*, show: bool = True) -> Iterator[list[str]]:
    """A list that gathers torchpore's warnings in this block, each once. With ``show`` they are also shown as usual."""
    messages: list[str] = []
    shown = warnings.showwarning

    def keep(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        ours = issubclass(category, TorchporeWarning)
        if ours and str(message) in messages:
            return
        if ours:
            messages.append(str(message))
        if show or not ours:
            shown(message, category, *where, **more)

    with warnings.catch_warnings():
        warnings.simplefilter("always", TorchporeWarning)
        warnings.showwarning = keep
        yield messages
