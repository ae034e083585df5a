"""A place for Numba's compiled loops, without which it refuses to define them. This module must not import it."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def ensure_cache() -> None:
    """Where neither the package nor the home folder can be written, give Numba a folder that lasts for this process."""
    own, home = Path(__file__).parent / "__pycache__", os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    for place in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), str(own), f"{home}/numba")):
        with suppress(OSError, RuntimeError):  # the latter when there is no home
            (folder := Path(place).expanduser()).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return
    os.environ["NUMBA_CACHE_DIR"] = scratch = tempfile.mkdtemp(prefix="numba-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
