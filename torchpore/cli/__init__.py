"""The ``torchpore`` command: arguments in, a workflow called, text out."""
