"""Writing a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from torchpore.core.errors import InputError, OutputExistsError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, *, overwrite: bool) -> Path:
    """The path, unless writing it would replace something unasked. Call it before long work."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder: name a file")
    if target.exists() and not overwrite:
        raise OutputExistsError(f"{target} exists: choose another name, or pass overwrite=True (--overwrite)")
    for parent in target.parents:
        if parent.is_file():
            raise InputError(f"cannot write {target}: {parent} is a file, not a folder")
    return target


@contextmanager
def atomic_path(path: PathLike, *, overwrite: bool = False) -> Iterator[Path]:
    """A scratch path, with the same suffix, that takes the place of ``path`` when the block ends without an error."""
    target = check_writable(path, overwrite=overwrite)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_name(f".{uuid.uuid4().hex[:12]}.{target.name}")
    try:
        yield scratch
        with scratch.open("rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(check_writable(target, overwrite=overwrite))
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str, *, overwrite: bool = False) -> Path:
    """Write UTF-8 text atomically."""
    with atomic_path(path, overwrite=overwrite) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
    return Path(path)
