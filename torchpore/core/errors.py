"""The errors and the warning that torchpore raises."""

import inspect
import warnings


class TorchporeError(Exception):
    """Base of every error that torchpore raises on purpose."""


class InputError(TorchporeError, ValueError):
    """An argument or a file cannot be used as given."""


class ConvergenceError(TorchporeError, RuntimeError):
    """An iteration stopped before it reached its tolerance."""


class LimitError(TorchporeError, MemoryError):
    """A job needs more memory than the machine has free."""


class OutputExistsError(TorchporeError, FileExistsError):
    """Writing would replace a file, and nobody asked for that."""


class TorchporeWarning(UserWarning):
    """A result was produced, but there is a reason to doubt it."""


def warn(doubt: str) -> None:
    """Give a `TorchporeWarning`, from the line outside the package that led to it."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("torchpore."):
        frame, level = frame.f_back, level + 1
    warnings.warn(doubt, TorchporeWarning, stacklevel=level)
