import math
import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch

import torchpore as tp
from torchpore.cli import main
from torchpore.cli.flags import add_job
from torchpore.cli.parser import CommandParser
from torchpore.core.options import option
from torchpore.io.atomic import atomic_path
from torchpore.jobs.job import Job, Paths, Reply
from torchpore.jobs.options import RawReading


@pytest.fixture
def command(cli, monkeypatch):
    """Run a function as if it were a command with the shared flags."""

    def run(function, *words):
        class Try(RawReading, Job):
            unnamed = "files"
            files: Paths = option("", ())

            def run(self):
                return function(self)

        parser = CommandParser(prog="torchpore")
        add_job(parser.add_subparsers(dest="command").add_parser("try"), Try)
        monkeypatch.setattr(main, "build_parser", lambda: parser)
        return cli("try", *words)

    return run


def test_help_imports_neither_torch_nor_lightning():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "torchpore", "--help"], capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "torchpore.cli.main" in imported
    assert not imported & {"torch", "lightning", "numba", "matplotlib"}
    assert "COMMAND" in done.stdout


def test_version_and_no_command(cli):
    assert cli("--version").out == f"torchpore {tp.__version__}\n"
    assert cli().status == 2


def test_reading_flags_become_arguments_of_read(command):
    Path("a.png").touch()
    seen = {}
    words = ["--pore", "0", "--crop", ":-4", "2:", "--spacing", "2.6um", "a.png", "--shape", "4", "5"]
    assert command(lambda args: seen.update(args.reading(), files=args.files), *words).status == 0
    assert seen == {"pore": 0, "spacing": 2.6e-6, "shape": (4, 5), "crop": ((None, -4), (2, None)), "files": ("a.png",)}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--spacing", "2.6"], "unit"),
        (["--spaceing", "2um"], "Did you mean --spacing"),
        (["--crop", "5"], "START:STOP"),
    ],
)
def test_wrong_arguments_get_one_line(command, words, message):
    done = command(print, *words)
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert message in done.err


def test_errors_get_one_line(command):
    assert command(lambda args: tp.Medium([1])).err.startswith("torchpore: error: a medium is a 2-D or 3-D array")
    done = command(lambda args: Path("absent.png").read_bytes())
    assert (done.status, done.err) == (1, "torchpore: error: absent.png: No such file or directory\n")


def test_json_is_strict_and_alone_on_stdout(command):
    def noisy(args):
        print("a library's chatter")
        for _ in range(2):
            warnings.warn("few pores", tp.TorchporeWarning, stacklevel=1)
        return Reply({"f": torch.tensor([2.0, math.inf]), "n": math.nan}, {"F": 2})

    done = command(noisy, "--json")
    assert done.json == {"format_version": 1, "torchpore_version": tp.__version__, "f": [2.0, None], "n": None}
    assert done.err == "a library's chatter\nwarning: few pores\n"


@pytest.mark.skipif(os.name == "nt", reason="POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_no_file(command, number):
    def write(args):
        with atomic_path("half.txt") as scratch:
            scratch.write_text("half")
            signal.raise_signal(number)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    try:
        assert command(write).status == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert not list(Path().iterdir())
