"""A job's output folder, written whole or not at all."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from torchpore.core.errors import InputError
from torchpore.io.atomic import PathLike, check_writable, expanded

RESULT = "result.json"


class Folder:
    """Where ``result.json`` and the files of these ``names`` go. Other files there are left alone.

    Make it before long work: it refuses a folder that cannot be written, or that holds a file that it would replace.
    """

    def __init__(self, path: PathLike, names: Sequence[str], *, overwrite: bool) -> None:
        self.path, self.names, self._overwrite = expanded(path), [*names, RESULT], overwrite
        self._check()
        nearest = next(place for place in (self.path, *self.path.absolute().parents) if place.exists())
        try:
            tempfile.TemporaryFile(dir=nearest).close()
        except OSError as error:
            raise InputError(f"cannot write in {nearest}: {error.strerror}") from None

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A scratch folder, whose files move into place when the block ends without an error."""
        scratch = (self.path if self.path.is_dir() else self.path.parent) / f".torchpore-{uuid.uuid4().hex[:12]}"
        try:
            scratch.mkdir(parents=True)
            yield scratch
            self._check()
            if not os.path.lexists(self.path):
                scratch.rename(self.path)
            else:
                # The result goes first and comes back last, so a folder that has one is complete.
                (self.path / RESULT).unlink(missing_ok=True)
                for name in self.names:
                    if (scratch / name).exists():
                        (scratch / name).replace(self.path / name)
                    else:  # an earlier run's would pass for this one's
                        (self.path / name).unlink(missing_ok=True)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)

    def _check(self) -> None:
        for name in reversed(self.names):
            check_writable(self.path / name, overwrite=self._overwrite)
