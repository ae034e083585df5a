"""Running the commands, one at a time, as processes of their own.

Each has a record and a log on disk. So one outlives a studio that is killed, and the next studio finds it.
"""

import re
import shlex
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from torchpore.core.errors import InputError, TorchporeError
from torchpore.jobs.folder import RESULT
from torchpore.studio.commands import Commands, result_folder
from torchpore.studio.workspace import HIDDEN, Workspace, read_json, write_json

ACTIVE = ("waiting", "running")
_BAR = re.compile(r"([A-Za-z][\w ]*): +\d+%\|[^|]*\| *(\d+)/(\d+)")
_ERROR = re.compile(r"torchpore(?: \w+)?: error: (.*)")
_GRACE = 5
"""Seconds for a cancelled command to remove its scratch files."""


class Runs:
    """The runs of each target. A record has a ``state``, and says which command ``made`` the result that is there."""

    def __init__(self, space: Workspace, commands: Commands) -> None:
        self.space, self.commands = space, commands
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._children: list[subprocess.Popen[bytes]] = []
        found = {file.stem: read_json(space.inside(file)) for file in space.inside(HIDDEN, "runs").glob("*.json")}
        self._records: dict[str, dict[str, Any]] = {target: own for target, own in found.items() if own}
        threading.Thread(target=self._watch, daemon=True).start()

    def record(self, target: str) -> dict[str, Any]:
        """A target's record, with the ``seconds`` and the progress ``bars`` of one that is running."""
        record = dict(self._records.get(target, {}))
        if record.get("state") == "running":
            bars = {label: [int(done), int(total)] for label, done, total in _BAR.findall(self._log(target))}
            record |= {"seconds": time.time() - record["since"], "bars": bars}
        return record

    def start(self, target: str) -> None:
        """Queue a run."""
        self.commands.command(target)
        with self._lock:
            if self.record(target).get("state") not in ACTIVE:
                self._set(target, state="waiting", since=time.time())
            self._advance()

    def cancel(self, target: str) -> None:
        """Stop a run, with all that it started. An earlier result stays, and so do a well's finished plugs."""
        with self._lock:
            if self.record(target).get("state") not in ACTIVE:
                return
            if process := self._process(target):
                with suppress(psutil.NoSuchProcess):
                    family = [process, *process.children(recursive=True)]
                    process.terminate()
                    for left in psutil.wait_procs(family, _GRACE)[1]:
                        left.kill()
            self._end(target, state="cancelled")

    def close(self) -> None:
        """Stop every run."""
        self._closed.set()
        for target in list(self._records):
            self.cancel(target)

    def _watch(self) -> None:
        while not self._closed.wait(0.25):
            with self._lock, suppress(OSError):  # a full disk may clear
                self._advance()

    def _advance(self) -> None:
        self._children = [child for child in self._children if child.poll() is None]
        for target in self._in("running"):
            if self._process(target) is None:
                errors = _ERROR.findall(self._log(target))
                unknown = f"it stopped before it had finished: see {self._file(target, '.log')}"
                self._end(target, state="failed", error=errors[-1] if errors else unknown)
        if not (self._in("running") or self._closed.is_set()):
            for target in self._in("waiting")[:1]:
                try:
                    self._launch(target)
                except (TorchporeError, OSError) as error:
                    self._set(target, state="failed", error=str(error))

    def _launch(self, target: str) -> None:
        command = self.commands.command(target)
        before, words = self._result_time(target), [sys.executable, "-P", "-m", "torchpore", *command.words]
        with self._file(target, ".log").open("wb") as log:
            pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            child = subprocess.Popen([*words, "--progress"], cwd=self.space.root, start_new_session=True, **pipes)
        self._children.append(child)
        making = {"command": shlex.join(["torchpore", *command.words]), "inputs": command.inputs}
        process = {"pid": child.pid, "born": psutil.Process(child.pid).create_time()}
        self._set(target, state="running", since=time.time(), making=making, before=before, **process)

    def _end(self, target: str, **unless_done: Any) -> None:
        """A command writes its result last, so a new one means that it finished."""
        record, now = self._records[target], self._result_time(target)
        if record["state"] == "running" and now not in (None, record["before"]):
            self._set(target, state="done", made=record["making"] | {"time": now})
        else:
            self._set(target, **unless_done)

    def _process(self, target: str) -> psutil.Process | None:
        record = self._records[target]
        with suppress(psutil.Error):
            if (
                record["state"] == "running"
                and abs((found := psutil.Process(record["pid"])).create_time() - record["born"]) < 2
            ):
                return None if found.status() == psutil.STATUS_ZOMBIE else found
        return None

    def _in(self, state: str) -> list[str]:
        targets = [target for target, record in self._records.items() if record["state"] == state]
        return sorted(targets, key=lambda target: self._records[target]["since"])

    def _set(self, target: str, **changes: Any) -> None:
        self._records[target] = self._records.get(target, {}) | changes
        write_json(self._file(target, ".json"), self._records[target])

    def _result_time(self, target: str) -> int | None:
        with suppress(InputError, FileNotFoundError):
            return self.space.inside(result_folder(target), RESULT).stat().st_mtime_ns
        return None

    def _file(self, target: str, suffix: str) -> Path:
        return self.space.inside(HIDDEN, "runs", target + suffix)

    def _log(self, target: str) -> str:
        with suppress(FileNotFoundError):
            return self._file(target, ".log").read_text(encoding="utf-8", errors="replace")
        return ""
