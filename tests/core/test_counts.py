import numpy as np
import pytest

import torchpore as tp

MANY, PORE = 10**12, np.indices((8, 8, 8)).sum(0) % 4 < 2
COVARIANCE, RING = tp.GaussianCovariance(2), [[0, 1], [1, 2], [2, 3], [3, 0]]
CALLS = {
    "lines": lambda: tp.gaussian_field(COVARIANCE, (8, 8, 8), method="turning-bands", lines=MANY),
    "batch": lambda: tp.gaussian_field(COVARIANCE, (2, 2), batch=10**7),
    "support": lambda: tp.gaussian_field(COVARIANCE, (8, 8), method="jqa", support=MANY),
    "field": lambda: tp.gaussian_field(COVARIANCE, (MANY, 8)),
    "bands": lambda: tp.TurningBands(COVARIANCE, (MANY, 8, 8)),
    "classical": lambda: tp.classical_reconstruction(tp.berea_correlation(), (MANY, 8, 8)),
    "points": lambda: tp.point_process(MANY, (1, 1)),
    "rings": lambda: tp.point_process(9, (1, 1), method="radial-unitary", dimension=1.5, rings=MANY),
    "fractures": lambda: tp.fracture_network((1, 1, 1), sizes=0.1, count=MANY),
    "intensity": lambda: tp.fracture_network((1, 1, 1), sizes=0.1, intensity=MANY),
    "sides": lambda: tp.fracture_network((1, 1, 1), sizes=0.1, count=3, sides=MANY),
    "poles": lambda: tp.UniformOrientations().sample(MANY),
    "spheres": lambda: tp.pack_spheres(1.0, count=MANY),
    "voxels": lambda: tp.voxelise(tp.Traces([[(0, 0), (3, 4)]]), (MANY, 8)),
    "permutations": lambda: tp.moran(RING, [1.0, 2, 3, 5], permutations=MANY),
    "local permutations": lambda: tp.local_moran(RING, [1.0, 2, 3, 5], permutations=MANY),
    "radii": lambda: tp.intrusion(PORE, radii=MANY),
}


@pytest.mark.parametrize("name", CALLS)
def test_an_absurd_count_is_refused_against_a_stated_limit(name):
    with pytest.raises(tp.TorchporeError, match=r"above the limit of|GB is free"):
        CALLS[name]()
