"""Reading at the stated limits, and the scaling of segmentation, resampling and the statistics of serial sections."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import PIL.Image
import tifffile

import torchpore as tp
from experiments.benchmarks.harness import Row, peak_memory
from experiments.common import DATA, load_rock

PHOTOGRAPH, SCAN = 20_000, 1_000


def rows() -> Iterator[Row]:
    """Peak memory while a slide scan and a CT scan are read and segmented."""
    with tempfile.TemporaryDirectory() as folder:
        photograph, scan = Path(folder, "slide.jpg"), Path(folder, "scan.tif")
        tile = tp.read_image(DATA / "images" / "phillips_clastic_3.png")
        margins = [(0, PHOTOGRAPH - size) for size in tile.shape[:2]]
        PIL.Image.fromarray(np.pad(tile, [*margins, (0, 0)], "wrap")).save(photograph, quality=85)
        peak = peak_memory(_reader, photograph, "blue")
        yield Row(f"Memory to read and segment a {PHOTOGRAPH:,}² JPEG", peak / 1e6, unit="MB")
        rock = load_rock("berea", None).pore.numpy()
        layers = (
            np.pad(rock[index % len(rock)], (0, SCAN - len(rock)), "wrap") * np.uint8(255) for index in range(SCAN)
        )
        tifffile.imwrite(
            scan, layers, shape=(SCAN,) * 3, dtype=np.uint8, compression="zlib", compressionargs={"level": 1}
        )
        yield Row(f"Memory to read a {SCAN:,}³ TIFF stack", peak_memory(_reader, scan, "white") / 1e6, unit="MB")


def _reader(path: Path, pore: str) -> Callable[[], object]:
    return partial(tp.read, path, pore=pore)


def _on_berea(function: Callable[[tp.Medium], object]) -> Callable[[int], Callable[[], object]]:
    return lambda edge: partial(function, load_rock("berea", edge))


def _noisy_scan(edge: int) -> Callable[[], object]:
    pore = load_rock("berea", edge).pore.numpy()
    grey = 160 - 80 * pore.astype(np.float32) + 25 * np.random.default_rng(0).standard_normal(pore.shape, np.float32)
    return partial(tp.segment, grey.clip(0, 255).astype(np.uint8), pore="black")


SCALING = {
    "segment (noisy scan)": _noisy_scan,
    "resample": _on_berea(partial(tp.resample, factor=1.5)),
    "align_sections": _on_berea(tp.align_sections),
    "porosity_profile": _on_berea(tp.porosity_profile),
    "axis_correlations": _on_berea(tp.axis_correlations),
    "moments": _on_berea(tp.moments),
    "representative_volume": _on_berea(tp.representative_volume),
}
