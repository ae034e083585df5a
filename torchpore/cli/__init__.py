"""The ``torchpore`` command: arguments in, a job run, text out."""
