"""Progress bars that a command turns on and a library call leaves off."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm.auto import tqdm

_SHOWN = ContextVar("torchpore_progress", default=False)


@contextmanager
def show_progress(shown: bool = True) -> Iterator[None]:
    """Draw progress bars on standard error for the torchpore calls made inside this block.

    Returns
    -------
    context manager
    """
    token = _SHOWN.set(shown)
    try:
        yield
    finally:
        _SHOWN.reset(token)


def progress_bar(items: Iterable[Any] | None = None, *, label: str, total: int | None = None) -> tqdm:
    """A tqdm bar that is silent outside `show_progress`."""
    return tqdm(items, desc=label, total=total, disable=not _SHOWN.get(), leave=False, mininterval=0.5)
