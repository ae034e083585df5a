"""Rerun benchmarks and rewrite their tables in docs/benchmarks.md: ``python -m experiments.benchmarks [TOPIC...]``."""

import argparse
import importlib
import pkgutil
import sys
import traceback
from pathlib import Path

from experiments.benchmarks import scaling
from experiments.benchmarks.harness import Row, hardware, in_child
from experiments.benchmarks.page import rows_table, update_page

TOPICS = [
    entry.name
    for entry in pkgutil.iter_modules([str(Path(__file__).parent)])
    if entry.name not in ("harness", "scaling", "page") and not entry.name.startswith("_")
]


def main() -> int:
    """Run the topics named on the command line; the status is 1 if one of them broke."""
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument(
        "topics", nargs="*", metavar="TOPIC", help=f"{', '.join(TOPICS)}, scaling, or scaling:TOPIC (default: all)"
    )
    parser.add_argument("--dry", action="store_true", help="print the tables and leave the page alone")
    args = parser.parse_args()
    scaled = [f"scaling:{topic}" for topic in TOPICS]
    jobs = [job for name in args.topics or [*TOPICS, "scaling"] for job in (scaled if name == "scaling" else [name])]
    if unknown := set(jobs) - {*TOPICS, *scaled}:
        parser.error(f"unknown topic {unknown.pop()!r}: choose from {', '.join(TOPICS)}, scaling or scaling:TOPIC")
    broken = []
    for job in jobs:
        try:
            if job in scaled:
                header, rows = scaling.HEADER, in_child(scaling.table, job.removeprefix("scaling:"))
            else:
                header, rows = rows_table(_rows(job))
        except Exception:  # the other topics are still worth their time
            traceback.print_exc()
            broken.append(job)
            continue
        if rows:
            update_page(job, header, rows, hardware(), dry=args.dry)
    if broken:
        print(f"broken: {', '.join(broken)}", file=sys.stderr)
    return bool(broken)


def _rows(topic: str) -> list[Row]:
    rows = []
    for row in getattr(importlib.import_module(f"experiments.benchmarks.{topic}"), "rows", list)():
        print(row, file=sys.stderr, flush=True)
        rows.append(row)
    return rows


if __name__ == "__main__":
    sys.exit(main())
