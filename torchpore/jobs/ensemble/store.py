"""An ensemble's folder: one JSON file for each member that has ended, which is all that a resumed run trusts."""

import json
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from torchpore.core.errors import InputError, OutputExistsError
from torchpore.io.atomic import write_text
from torchpore.jobs.ensemble.plan import Member
from torchpore.report.results import FORMAT_VERSION, to_json

SUMMARIES = ("results.csv", "summary.csv", "porosity_permeability.png")
"""The files that are made from the members when a run ends."""
CURVES = ".curves"
"""The suffix of a member's saved curves."""
_OTHERS = ("config.yaml", "versions.json")


class Store:
    """The files of one ensemble."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.tensorboard = folder / "tensorboard"
        self.members = folder / "members"

    def path(self, member: Member, suffix: str) -> Path:
        """A member's file: ``.json`` once it has ended, ``.png`` for its slice, ``.started`` while it runs."""
        return self.members / f"{member.id}{suffix}"

    def read(self, member: Member) -> dict[str, Any] | None:
        """A member's record, or None if it has not ended."""
        return _read(self.path(member, ".json"))

    def write(self, member: Member, record: dict[str, Any]) -> None:
        """Record that a member has ended."""
        known = {"identity": member.identity, "beside": member.beside}
        write_text(self.path(member, ".json"), to_json(known | record), overwrite=True)
        self.path(member, ".started").unlink(missing_ok=True)

    def prepare(self, members: Sequence[Member], *, overwrite: bool) -> list[Member]:
        """Make the folder ready and give the members that are left to run. Those that failed are tried again."""
        if self.folder.is_file():
            raise InputError(f"{self.folder} is a file: name a folder")
        if not (self.members.is_dir() or overwrite):
            for name in (*SUMMARIES, *_OTHERS, self.tensorboard.name):
                if (self.folder / name).exists():
                    raise OutputExistsError(f"{self.folder / name} exists: choose another folder, or pass --overwrite")
        self.members.mkdir(parents=True, exist_ok=True)
        records = {path.stem: _read(path) for path in self.members.glob("[0-9a-f]" * len(members[0].id) + ".json")}
        finished = {name: record for name, record in records.items() if record and record["status"] == "ok"}
        wanted = {x.id for x in members if x.id in finished and finished[x.id].get("beside", x.beside) == x.beside}
        if (stale := [record for name, record in finished.items() if name not in wanted]) and not overwrite:
            raise OutputExistsError(
                f"{self.folder} holds {len(stale)} finished member(s) that this config does not ask for "
                f"({_difference(stale[0]['identity'], members)}): "
                "choose another folder, or pass --overwrite to drop them"
            )
        # A member that took its process down goes last, or it would stop every resumed run at the same place.
        left = [member for member in members if member.id not in wanted]
        left.sort(key=lambda member: self.path(member, ".started").exists())
        for name in records.keys() - wanted:
            for suffix in (".json", ".png", ".tp", CURVES):
                (self.members / f"{name}{suffix}").unlink(missing_ok=True)
        for path in [*self.members.glob(".????????????.*"), *(self.folder / name for name in SUMMARIES)]:
            path.unlink(missing_ok=True)
        for run in {path.parent for path in self.tensorboard.glob("*/events.out.tfevents.*")}:
            shutil.rmtree(run)  # the log is written again from the members, so that none shows twice
        return left


def _read(path: Path) -> dict[str, Any] | None:
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return None
    return record if isinstance(record, dict) and record.get("format_version") == FORMAT_VERSION else None


def _difference(old: dict[str, Any], members: Sequence[Member]) -> str:
    """How an old member differs from the wanted one that is most like it."""

    def changes(member: Member) -> list[str]:
        return [key for key in sorted(old.keys() | member.identity.keys()) if old.get(key) != member.identity.get(key)]

    nearest = min(members, key=lambda member: len(changes(member)))
    return ", ".join(
        "the content of its files has changed" if key == "files" else f"{key} was {old.get(key, 'not set')}"
        for key in changes(nearest) or ["files"]
    )
