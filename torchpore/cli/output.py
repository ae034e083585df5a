"""Printing a command's result."""

import argparse
from collections.abc import Mapping
from typing import Any

from torchpore.report.results import to_json


def emit(args: argparse.Namespace, result: Mapping[str, Any], lines: Mapping[str, object]) -> None:
    """Print ``result`` as strict JSON under ``--json``; otherwise ``lines``, as aligned labels and texts."""
    if getattr(args, "json", False):
        print(to_json(result), file=args.stdout)
    elif not getattr(args, "quiet", False):
        width = max(map(len, lines), default=0)
        print("\n".join(f"{label:<{width}}  {text}" for label, text in lines.items()), file=args.stdout)
