"""The process that segments a sample at full size and then estimates it quickly, so that the page never waits.

It takes tasks as lines of JSON, ends when its input does, and leaves what it finds in the folder's cache.
"""

import _thread
import json
import os
import queue
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from torchpore.core.caught import caught_warnings
from torchpore.core.errors import TorchporeError
from torchpore.imaging.marks import label_image
from torchpore.io.atomic import atomic_path
from torchpore.jobs.fields.segmenter import Plan, Segmenter, plans
from torchpore.jobs.options import PredictOptions
from torchpore.jobs.sources import Input
from torchpore.report.results import plain
from torchpore.studio.classes import Classes, classes_of, key_of, png
from torchpore.studio.edits import FieldList
from torchpore.studio.workspace import Workspace, write_json


def estimate_file(space: Workspace, every: list[Plan], options: dict[str, Any]) -> Path:
    """Where the quick estimate of these fields goes."""
    return space.cached(([*map(key_of, every)], sorted(options.items())), ".json")


class Worker:
    """Does the latest task. A segmentation that no longer matters is interrupted."""

    def __init__(self, space: Workspace) -> None:
        self.space, self.tasks = space, queue.SimpleQueue[dict[str, Any]]()
        self.segmenter, self.kept = Segmenter(), dict[Any, Classes]()
        self.lock = threading.Lock()
        self.segmenting: Plan | None = None

    def listen(self) -> None:
        """Take tasks until the studio has gone."""
        for line in sys.stdin:
            task = json.loads(line)
            self.tasks.put(task)
            with self.lock:
                if self.segmenting and self.segmenting not in self._plans(task):
                    self.segmenting = None
                    _thread.interrupt_main()
        os._exit(0)

    def work(self) -> None:
        """Do them."""
        while True:
            try:
                task = self.tasks.get()
                if self.tasks.empty():
                    self._do(task)
            except KeyboardInterrupt:
                continue

    def _plans(self, task: dict[str, Any]) -> list[Plan]:
        try:
            return plans(FieldList(self.space, task["sample"]).fields())
        except (TorchporeError, OSError):  # the page says so
            return []

    def _do(self, task: dict[str, Any]) -> None:
        every = self._plans(task)
        keys = {plan: key_of(plan) for plan in every}
        self.kept = {key: classes for key, classes in self.kept.items() if key in keys.values()}
        for plan in sorted(every, key=lambda plan: plan not in every[task["first"] :][:1]):
            if not self.tasks.empty():
                return
            if keys[plan] not in self.kept:
                self.kept[keys[plan]] = self._segmented(plan)
        if every and self.tasks.empty() and not (file := estimate_file(self.space, every, task["options"])).exists():
            write_json(file, _estimate([self.kept[keys[plan]] for plan in every], task["options"]))

    def _segmented(self, plan: Plan) -> Classes:
        self.segmenting = plan
        classes = classes_of(lambda: self.segmenter.medium(plan))
        with self.lock:
            self.segmenting = None
        if classes.medium is not None:
            with atomic_path(self.space.cached(key_of(plan), ".png"), overwrite=True) as scratch:
                scratch.write_bytes(png(label_image(classes.medium)))
        write_json(self.space.cached(key_of(plan), ".json"), classes.figures)
        return classes


def _estimate(fields: list[Classes], options: dict[str, Any]) -> dict[str, Any]:
    from torchpore.jobs.tasks import predict_inputs
    from torchpore.report.summary import plug_values

    if not all(each.medium for each in fields):
        return {"error": "there is none while a photograph cannot be segmented"}
    if not all(each.medium and each.medium.spacing for each in fields):
        return {"error": "it needs the scale of every photograph"}
    given = PredictOptions.from_text({key: value for key, value in options.items() if key != "seed"})
    try:
        with caught_warnings(show=False):
            found = predict_inputs(
                [Input("", x.medium) for x in fields], given, seed=int(options["seed"]), device="cpu"
            )
    except TorchporeError as error:
        return {"error": str(error)}
    return plain(plug_values(found.plug_permeability, found.plug_formation_factor))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a process that starts in the background ignores it
    worker = Worker(Workspace(sys.argv[1]))
    threading.Thread(target=worker.listen, daemon=True).start()
    worker.work()
