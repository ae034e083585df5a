"""Rerun benchmarks and rewrite their tables in docs/benchmarks.md: ``python -m experiments.benchmarks [TOPIC...]``."""

import argparse
import importlib
import os
import pkgutil
import sys
import traceback
from pathlib import Path

import torch

from experiments.benchmarks import scaling
from experiments.benchmarks.harness import Row, hardware, in_child
from experiments.benchmarks.page import rows_table, update_device_page, update_page

TOPICS = [
    entry.name
    for entry in pkgutil.iter_modules([str(Path(__file__).parent)])
    if entry.name not in ("harness", "scaling", "page") and not entry.name.startswith("_")
]


def main(words: list[str] | None = None) -> int:
    """Run the topics named on the command line; the status is 1 if one of them broke."""
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    parser.add_argument(
        "topics", nargs="*", metavar="TOPIC", help=f"{', '.join(TOPICS)}, scaling, or scaling:TOPIC (default: all)"
    )
    parser.add_argument("--dry", action="store_true", help="print the tables and leave the page alone")
    parser.add_argument(
        "--device", default="cpu", help="cuda or cuda:N times that card beside the CPU, for docs/gpu.md"
    )
    args = parser.parse_args(words)
    cards = ["cuda", *(f"cuda:{index}" for index in range(torch.cuda.device_count()))]
    if args.device not in ("cpu", *cards) or (args.device != "cpu" and len(cards) == 1):
        parser.error(f"no device {args.device!r}: torch {torch.__version__} sees {len(cards) - 1} CUDA cards")
    os.environ["BENCHMARK_DEVICE"], on_card = args.device, args.device != "cpu"
    scaled = [f"scaling:{topic}" for topic in TOPICS]
    jobs = [job for name in args.topics or [*TOPICS, "scaling"] for job in (scaled if name == "scaling" else [name])]
    if unknown := set(jobs) - {*TOPICS, *scaled}:
        parser.error(f"unknown topic {unknown.pop()!r}: choose from {', '.join(TOPICS)}, scaling or scaling:TOPIC")
    if on_card and any(name.startswith("scaling") for name in args.topics):
        parser.error("the scaling tables are for the CPU: leave out --device")
    broken = []
    for job in jobs:
        try:
            if on_card:
                header, rows = rows_table([] if job in scaled else _rows(job, "device_rows"))
            elif job in scaled:
                header, rows = scaling.HEADER, in_child(scaling.table, job.removeprefix("scaling:"))
            else:
                header, rows = rows_table(_rows(job, "rows"))
        except Exception:  # the other topics are still worth their time
            traceback.print_exc()
            broken.append(job)
            continue
        if rows:
            (update_device_page if on_card else update_page)(job, header, rows, hardware(), dry=args.dry)
    if broken:
        print(f"broken: {', '.join(broken)}", file=sys.stderr)
    return bool(broken)


def _rows(topic: str, kind: str) -> list[Row]:
    rows = []
    for row in getattr(importlib.import_module(f"experiments.benchmarks.{topic}"), kind, list)():
        print(row, file=sys.stderr, flush=True)
        rows.append(row)
    return rows


if __name__ == "__main__":
    sys.exit(main())
