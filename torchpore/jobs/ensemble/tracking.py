"""An ensemble in TensorBoard: one run for all members, and one for each sample and point of the sweep."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from lightning.fabric.loggers import TensorBoardLogger
from PIL import Image

from torchpore.jobs.ensemble.plan import Member
from torchpore.jobs.ensemble.store import Store
from torchpore.jobs.ensemble.summary import mean_of, quantities

_DETAILS = ("_per_axis_", "_interval", "_errors_", "_spread", "spacing_m", "_voxel2", "_m2_")


class Tracker:
    """Logs each member once, whichever process or earlier run finished it."""

    def __init__(self, store: Store, members: Sequence[Member]) -> None:
        self.store = store
        self.waiting = list(members)
        self.total, self.failed = len(members), 0
        self.left = Counter(member.group for member in members)
        self.numbers = {group: number for number, group in enumerate(self.left, 1)}
        self.everything = _Run(store, "all members")
        self.groups: dict[str, _Run] = {}

    @property
    def ended(self) -> int:
        """How many members have been logged."""
        return self.total - len(self.waiting)

    def update(self) -> int:
        """Log the members that have ended since the last call, and count them."""
        if not (before := len(self.waiting)):
            return 0
        present = {path.stem for path in self.store.members.glob("*.json")}
        for member in [member for member in self.waiting if member.id in present]:
            if (record := self.store.read(member)) is not None:
                self.waiting.remove(member)
                self._log(member, record)
        for run in (self.everything, *self.groups.values()):
            run.logger.experiment.flush()
        return before - len(self.waiting)

    def __enter__(self) -> "Tracker":
        return self

    def __exit__(self, *error: object) -> None:
        for run in (self.everything, *self.groups.values()):
            run.logger.finalize("success")

    def _log(self, member: Member, record: Mapping[str, Any]) -> None:
        if member.group not in self.groups:
            name = re.sub(r"[^\w.=, +-]", "_", member.group)[:100].rstrip(". ")
            self.groups[member.group] = _Run(self.store, f"{self.numbers[member.group]} {name}")
        run = self.groups[member.group]
        if record["status"] == "ok":
            values = _headlines(quantities(record))
            run.add(values, running=True)
            self.everything.add(values, running=False)
            if (picture := self.store.path(member, ".png")).exists():
                with Image.open(picture) as image:
                    run.logger.experiment.add_image("slice", np.array(image), run.step, dataformats="HW")
        else:
            self.failed += 1
            # Indented, the message is a code block and not Markdown.
            text = "    " + " ".join(f"{member.group}, seed {member.seed}: {record['error']}".split())
            self.everything.logger.experiment.add_text("failures", text, self.ended)
        self.everything.logger.log_metrics({"progress/ended": self.ended, "progress/failed": self.failed}, self.ended)
        self.left[member.group] -= 1
        if not self.left[member.group]:
            means = {f"{name}/final": mean_of(name, values).mean for name, values in run.values.items()}
            run.logger.log_hyperparams({"sample": member.sample, "task": member.task} | member.written, means, run.step)
            self.groups.pop(member.group).logger.finalize("success")


class _Run:
    def __init__(self, store: Store, name: str) -> None:
        self.logger = TensorBoardLogger(store.tensorboard, name=name, version="", default_hp_metric=False)
        self.values: dict[str, list[float]] = defaultdict(list)
        self.step = 0

    def add(self, values: Mapping[str, float], *, running: bool) -> None:
        self.step += 1
        for name, value in values.items():
            self.values[name].append(value)
            points = {"member" if running else "all_members": value}
            if running:
                mean = mean_of(name, self.values[name])
                points |= {"mean": mean.mean, "mean_low": mean.low or math.nan, "mean_high": mean.high or math.nan}
            self.logger.log_metrics({f"{name}/{key}": x for key, x in points.items() if math.isfinite(x)}, self.step)
            if finite := [x for x in self.values[name] if math.isfinite(x)]:
                self.logger.experiment.add_histogram(f"histograms/{name}", np.array(finite), self.step, bins="sturges")


def _headlines(values: dict[str, float]) -> dict[str, float]:
    """The quantities worth a chart. TensorBoard draws m² as zero, so permeability shows in mD where it can."""
    shown = {name: value for name, value in values.items() if not any(part in name for part in _DETAILS)}
    if "permeability_millidarcy" not in shown and "permeability_voxel2" in values:
        shown["permeability_voxel2"] = values["permeability_voxel2"]
    return {name: value for name, value in shown.items() if not name.endswith("_m2")}
