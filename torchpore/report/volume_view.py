"""A volume as the data of the 3-D view, whose script the reports and the studio share."""

import base64
import functools
import hashlib
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from torchpore.core.medium import Medium
from torchpore.imaging.marks import label_image
from torchpore.plots.style import MICRO, OUTSIDE, PORE, SOLID

SCRIPT = Path(__file__).with_name("templates") / "volume.js"


def view_data(volume: Medium, *, most: int = 160) -> dict[str, Any]:
    """Plain values for the script. The classes are thinned until they number about ``most`` cubed."""
    step = max(1, math.ceil(math.prod(volume.shape) ** (1 / 3) / most - 1e-9))
    labels = np.ascontiguousarray(label_image(volume)[::step, ::step, ::step])
    return {
        "shape": list(labels.shape),
        "steps": [step * float(each) for each in volume.steps],
        "metres": bool(volume.spacing),
        "thinned": step,
        "colours": [OUTSIDE, PORE, MICRO, SOLID],
        "labels": base64.b64encode(zlib.compress(labels.tobytes(), 6)).decode(),
    }


@functools.cache
def view_script() -> dict[str, str]:
    """The script's ``text``, and the ``hash`` by which a page allows it and no other."""
    text = SCRIPT.read_text(encoding="utf-8")
    return {"text": text, "hash": f"sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}"}
