"""How dispersion scales. No peer solves the closure problem on voxels, so there are no side-by-side rows."""

from collections.abc import Callable, Iterator
from functools import partial

import torchpore as tp
from experiments.benchmarks.harness import Row
from experiments.common import load_rock


def rows() -> Iterator[Row]:
    """None."""
    yield from ()


def _closure(edge: int) -> Callable[[], object]:
    return partial(tp.dispersion, load_rock("berea", edge), peclet=1, length="30um")


SCALING = {"dispersion": _closure}
SCALING_EDGES = {"dispersion": 72}
