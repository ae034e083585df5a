"""``python -m torchpore`` is the ``torchpore`` command."""

import gc
import sys


def run() -> int:
    """Run a command as a process of its own, with the collector kept off the million objects that imports make."""
    gc.disable()
    from torchpore.cli.main import main

    gc.freeze()
    gc.set_threshold(20_000)
    gc.enable()
    status = main()
    gc.freeze()
    return status


if __name__ == "__main__":
    sys.exit(run())
