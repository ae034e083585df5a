"""One module a command, with ``HELP``, ``add_arguments(parser)`` and ``run(args)``. Only ``run`` may import torch."""
