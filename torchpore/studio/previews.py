"""The best that is known of a field's classes now: a draft at once, and the worker's exact ones when they are ready."""

import functools
import json
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import PIL.PngImagePlugin

from torchpore.imaging.blocks import Box
from torchpore.imaging.dye import BLUR
from torchpore.imaging.marks import label_image
from torchpore.jobs.ensemble.plan import digest
from torchpore.jobs.fields.segmenter import Plan
from torchpore.studio.classes import Classes, classes_of, key_of, levels, png
from torchpore.studio.drafts import MOST_PIXELS, Drafter
from torchpore.studio.pictures import coarse_enough
from torchpore.studio.worker import estimate_file
from torchpore.studio.workspace import CATCHING, Workspace, read_json

_STOPPED = "the full-size preview stopped, perhaps for lack of memory: crop the photograph"


class Previews:
    """Drafts, and the process that improves on them."""

    def __init__(self, space: Workspace) -> None:
        self.space, self.drafter, self._lock = space, Drafter(space), threading.Lock()
        self._drafts = functools.lru_cache(32)(lambda key: self._drafted(key[0]))
        self._worker: subprocess.Popen[str] | None = None
        self._asked: Any = None

    def of_sample(self, id: str, every: list[Plan], index: int, options: dict[str, Any]) -> dict[str, Any]:
        """The figures of one field, the exact ones of all that have them, and the quick estimate if it is ready."""
        exact = [read_json(self.space.cached(key_of(plan), ".json")) for plan in every]
        estimate = read_json(file := estimate_file(self.space, every, options))
        if not (all(exact) and estimate) and not self._ask(file, {"sample": id, "first": index, "options": options}):
            estimate = {"error": _STOPPED}
        plan = every[index]
        own = exact[index] or self._draft(plan).figures
        fields = [plan.field, *plan.pooled, *([plan.teacher.field] if plan.teacher else [])]
        whole = bool(exact[index]) or all(self.drafter.grid(field).step == 1 for field in fields)
        about = {"exact": whole, "key": digest(repr((key_of(plan), whole)))}
        return {"field": own | about, "fields": exact, "estimate": estimate, "settled": bool(estimate)}

    def overlay(self, plan: Plan, box: Box, step: int) -> bytes | None:
        """The classes within a box of the crop, about ``step`` times smaller; None if there are none to show."""
        grid, step = self.drafter.grid(plan.field), coarse_enough(box, step)
        if (file := self.space.cached(key_of(plan), ".png")).exists():
            within = [slice(x.start - at.start, x.stop - at.start, step) for x, at in zip(box, grid.box, strict=True)]
            return png(_labels(file)[tuple(within)])
        if box == grid.box:
            medium = self._draft(plan).medium
        elif (step := coarse_enough(box, step, MOST_PIXELS)) < grid.step:
            medium = classes_of(lambda: self.drafter.window(plan, box, step)).medium
        else:
            return None
        return None if medium is None else png(label_image(medium))

    def levels(self, plan: Plan) -> dict[str, Any]:
        """The thresholds along a field's sliders."""
        grid = self.drafter.grid(plan.field)
        return levels(self.drafter.image(plan.field, grid), plan.field.reading.get("pore"), BLUR * (grid.step == 1))

    def close(self) -> None:
        """End the worker."""
        if self._worker is not None:
            self._worker.kill()
            with suppress(OSError):
                self._worker.communicate()

    def _draft(self, plan: Plan) -> Classes:
        with CATCHING:
            return self._drafts(key_of(plan))

    def _drafted(self, plan: Plan) -> Classes:
        found = classes_of(lambda: self.drafter.medium(plan))
        if found.medium is not None and (micro := self.drafter.microporous(plan)) is not None:
            found.figures.update(microporous=micro, solid=1 - found.figures["open"] - micro)
        return found

    def _ask(self, about: Path, task: dict[str, Any]) -> bool:
        """Whether the worker has the task. One that it died of is not given to it again."""
        with self._lock:
            alive = self._worker is not None and self._worker.poll() is None
            if self._asked == (about, task):
                return alive
            if self._worker is None or not alive:
                words = [sys.executable, "-P", "-m", "torchpore.studio.worker", str(self.space.root)]
                self._worker = subprocess.Popen(words, stdin=subprocess.PIPE, text=True, start_new_session=True)
            print(json.dumps(task), file=self._worker.stdin, flush=True)
            self._asked = (about, task)
            return True


@functools.lru_cache(1)
def _labels(file: Path) -> np.ndarray:
    with PIL.PngImagePlugin.PngImageFile(file) as image:  # which has no limit on its size
        return np.asarray(image)
