"""``python -m torchpore`` is the ``torchpore`` command."""

import sys

from torchpore.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
