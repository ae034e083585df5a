"""How soon the studio answers a stroke on a large photograph."""

import itertools
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
import PIL.Image
from scipy import ndimage

import torchpore as tp
from experiments.benchmarks.harness import Row, timed
from torchpore.jobs.fields.segmenter import Plan, Segmenter, plans
from torchpore.studio.edits import FieldList
from torchpore.studio.intake import Intake
from torchpore.studio.session import Session
from torchpore.studio.workspace import Workspace


def rows() -> Iterator[Row]:
    """The example, tiled. The times are the server's, from a request to the picture that answers it."""
    example = tp.example_section()
    for edge in (2_000, 10_000):
        with tempfile.TemporaryDirectory() as folder, closing(Session(Workspace(folder))) as session:
            yield from _rows(session, example, edge)


def _rows(session: Session, example: tp.ExampleSection, edge: int) -> Iterator[Row]:
    tile, pore, path = example.photograph.numpy(), np.asarray(example.section.pore), Path(session.space.root, "a.jpg")
    margins = [(0, edge - size) for size in pore.shape]
    PIL.Image.fromarray(np.pad(tile, [*margins, (0, 0)], "wrap")).save(path, quality=90)
    whole, part, tiles = (slice(0, edge),) * 2, (slice(0, 550), slice(0, 550)), itertools.count()

    def plan() -> Plan:
        return plans(session.fields("a"))[0]

    def open_it() -> None:
        Intake(session.space, session.table).pictures([path])
        session.previews.overlay(plan(), whole, 1)

    def stroke(paint: str = "solid") -> None:
        depth = ndimage.distance_transform_edt(pore if paint == "open" else ~pore)[50:-50, 50:-50]
        row, column = 50 + np.array(np.unravel_index(depth.argmax(), depth.shape), float)
        point = [column + pore.shape[1] * (next(tiles) % 2), row]
        FieldList(session.space, "a").change(0, {"stroke": {"paint": paint, "radius": 8, "points": [point]}})
        session.previews.overlay(plan(), whole, 1)

    yield Row(f"Open a {edge:,}² JPEG, to its first overlay", timed(open_it, warm_up=False, repeats=1)[0])
    stroke("open")
    ours, exact = timed(stroke)[0], timed(lambda: Segmenter().medium(plan()), warm_up=False, repeats=1)[0]
    yield Row(f"A stroke that teaches, to its overlay, {edge:,}²", ours, "the classes at full size", exact)
    yield Row(f"Zoom in to single pixels, {edge:,}²", timed(lambda: session.previews.overlay(plan(), part, 1))[0])
