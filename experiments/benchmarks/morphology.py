"""Distance, pore sizes, intrusion and thinning, beside PoreSpy, edt and scikit-image."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import torchpore as tp
from experiments.benchmarks.harness import Row, timed
from experiments.common import load_rock
from torchpore.morphology.distance import distance_transform

EDGE = 256
RADII = 25


def rows() -> Iterator[Row]:
    """Each on the 256³ corner of Berea."""
    import edt
    import porespy
    import torch
    from skimage.morphology import skeletonize

    porespy.settings.tqdm["disable"] = True
    pore = _berea(EDGE)

    def race(ours: Callable, theirs: Callable) -> tuple[float, float, np.ndarray, np.ndarray]:
        corner = np.ascontiguousarray(pore[:32, :32, :32])
        (mine, result), (peers, expected) = (
            timed(partial(call, pore), warm_up=partial(call, corner)) for call in (ours, theirs)
        )
        return mine, peers, result, expected

    ours, theirs, result, expected = race(distance_transform, partial(edt.edt, parallel=torch.get_num_threads()))
    yield Row(f"Distance transform, Berea {EDGE}³", ours, "edt", theirs, note=_agreement(result, expected, pore))

    ours, theirs, result, expected = race(
        lambda image: tp.pore_sizes(image).local_radius.numpy(), porespy.filters.local_thickness
    )
    note = "every radius against whole radii; rounded down, " + _agreement(np.floor(result), expected, pore)
    yield Row(f"Pore sizes, Berea {EDGE}³", ours, "PoreSpy local_thickness", theirs, note=note)

    radii = np.unique(np.round(np.geomspace(1, float(np.max(result)), RADII)))[::-1]

    def porosimetry(image: np.ndarray) -> np.ndarray:
        inlets = np.zeros_like(image)
        inlets[0] = True
        return porespy.filters.porosimetry(image, inlets=inlets, sizes=radii)

    ours, theirs, curve, entry = race(lambda image: tp.intrusion(image, radii=radii).saturation.numpy(), porosimetry)
    gap = np.abs(curve - np.array([np.mean(entry[pore] >= radius) for radius in radii])).max()
    task = f"Intrusion at {len(radii)} radii, Berea {EDGE}³"
    yield Row(task, ours, "PoreSpy porosimetry", theirs, note=f"saturations within {gap:.3f}")

    ours, theirs, _, _ = race(tp.skeletonise, skeletonize)
    yield Row(f"Skeleton, Berea {EDGE}³", ours, "scikit-image", theirs, note="the peer's pores join at corners")


def _agreement(ours: np.ndarray, theirs: np.ndarray, pore: np.ndarray) -> str:
    return f"{np.isclose(ours[pore], theirs[pore]).mean():.1%} of pore voxels agree"


def _berea(edge: int) -> np.ndarray:
    return load_rock("berea", edge).pore.numpy()


def _on_berea(function: Callable[[np.ndarray], object]) -> Callable[[int], Callable[[], object]]:
    return lambda edge: partial(function, _berea(edge))


SCALING = {
    "distance transform": _on_berea(distance_transform),
    "pore_sizes": _on_berea(tp.pore_sizes),
    "intrusion": _on_berea(tp.intrusion),
    "skeletonise": _on_berea(tp.skeletonise),
    "extract_network (skeleton)": _on_berea(partial(tp.extract_network, method="skeleton")),
}
