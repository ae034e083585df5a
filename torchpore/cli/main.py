"""The entry point: find the commands, run one, and turn what goes wrong into one line."""

import argparse
import functools
import importlib
import io
import pkgutil
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout

from tqdm import tqdm

import torchpore
from torchpore.cli.flags import add_job, job_of
from torchpore.cli.parser import CommandParser
from torchpore.core.errors import TorchporeError, TorchporeWarning
from torchpore.core.progress import show_progress
from torchpore.jobs import commands
from torchpore.report.results import to_json
from torchpore.studio.command import Studio

_TORCH_MEMORY = re.compile("out of memory|not enough memory|can't allocate memory|ALLOC_FAILED|bad_alloc")


def build_parser() -> argparse.ArgumentParser:
    """The parser of ``torchpore`` with every module of ``jobs/commands`` as a command, and the studio."""
    parser = CommandParser(
        prog="torchpore",
        description="Digital rock: from a thin section to a 3-D pore space, its permeability and formation factor.",
        epilog="Try:  torchpore studio\n      torchpore predict --example --out demo",
    )
    parser.add_argument("--version", action="version", version=f"torchpore {torchpore.__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND")
    names = [entry.name for entry in pkgutil.iter_modules(commands.__path__)]
    jobs = {name: getattr(importlib.import_module(f"{commands.__name__}.{name}"), name.capitalize()) for name in names}
    for name, job in (jobs | {"studio": Studio}).items():
        add_job(subparsers.add_parser(name, help=job.__doc__, description=job.__doc__, epilog=job.examples), job)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. The exit status is 0, 1 for an error, 2 for wrong arguments or 130 when interrupted."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a Windows code page lacks ∞ and Greek letters
            stream.reconfigure(errors="replace")
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        with (
            _plain_warnings(),
            _terminate_as_interrupt(),
            show_progress(args.progress or (sys.stderr.isatty() and not args.quiet)),
            redirect_stdout(sys.stderr if args.json else sys.stdout),
        ):
            reply = job_of(args).run()
        if reply and args.json:
            print(to_json(reply.result))
        elif reply and not args.quiet:
            width = max(map(len, reply.lines), default=0)
            print("\n".join(f"{label:<{width}}  {text}" for label, text in reply.lines.items()))
        return int(bool(reply and reply.failed))
    except KeyboardInterrupt:
        print("torchpore: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        return 1
    except (TorchporeError, OSError, MemoryError, RuntimeError) as error:
        if not (isinstance(error, TorchporeError | OSError | MemoryError) or _TORCH_MEMORY.search(str(error))):
            raise
        print(f"torchpore: error: {_describe(error)}", file=sys.stderr)
        return 1


def _describe(error: Exception) -> str:
    if isinstance(error, TorchporeError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename and error.strerror else str(error)
    return "out of memory: use a smaller volume (--crop or --shape)"


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each warning once, as a line with no source location."""
    show = functools.cache(lambda text: tqdm.write(f"warning: {text}", file=sys.stderr))
    with warnings.catch_warnings(action="always", category=TorchporeWarning):
        warnings.showwarning = lambda message, *_, **__: show(str(message))
        yield


@contextmanager
def _terminate_as_interrupt() -> Iterator[None]:
    """Let ``kill`` unwind as Ctrl-C does, so that scratch files are removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
