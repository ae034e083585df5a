import math

import numpy as np
import pytest
import shapely
import torch
from scipy import stats

import torchpore as tp

LEVELS = np.linspace(0.01, 0.99, 9)


def test_size_laws_agree_with_scipy():
    sigma = math.sqrt(math.log1p(2485.91 / 55.54**2))
    peer, ours = stats.lognorm(sigma, scale=55.54 * math.exp(-(sigma**2) / 2)), tp.LogNormal(55.54, 2485.91**0.5)
    assert peer.stats() == pytest.approx((55.54, 2485.91))
    for law, reference in ((ours, peer), (tp.PowerLaw(3, 2, 50), stats.truncpareto(2, 25, scale=2))):
        assert law.quantile(LEVELS) == pytest.approx(reference.ppf(LEVELS))
        for power in (1, 2):
            assert law.moment(power) == pytest.approx(reference.moment(power))
            below = reference.expect(lambda x, power=power: x**power, ub=float(law.quantile(0.3, bias=power)))
            assert below / law.moment(power) == pytest.approx(0.3, abs=1e-5)


def test_fisher_agrees_with_scipy():
    mean = np.array([math.sin(math.radians(30)), 0, math.cos(math.radians(30))])  # dips 30° to the east
    ours, peer = tp.Fisher(30, 90, 25).sample(4000, seed=0).numpy(), stats.vonmises_fisher(mean, 25).rvs(4000, 1)
    for direction in (mean, (1, 0, 0), (0, 1, 0)):
        assert stats.ks_2samp(ours @ direction, peer @ direction).pvalue > 0.01


@pytest.mark.parametrize(
    ("law", "density"),
    [
        (tp.Bingham(0, 0, 8, 1), lambda x, y, z: np.exp(-8 * y**2 - x**2)),
        (tp.Bingham(90, 90, 0, 5), lambda x, y, z: np.exp(-5 * y**2)),
        (tp.Bingham(0, 0, 8, 1, rotation=90), lambda x, y, z: np.exp(-8 * x**2 - y**2)),
        (tp.BivariateFisher(0, 0, 12, 2), lambda x, y, z: np.exp((12 * y**2 + 2 * x**2) / (1 - z**2) * (z - 1))),
        (tp.UniformOrientations(), lambda x, y, z: 1 + 0 * x),
        (tp.UniformOrientations(dip=(0, 90)), lambda x, y, z: (1 - z**2) ** -0.5),
    ],
)
def test_orientations_match_quadrature_of_their_density(law, density):
    polar, azimuth = (np.indices((300, 300)).reshape(2, -1) + 0.5) / 300 * [[np.pi], [2 * np.pi]]
    grid = np.stack([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
    weights = density(*grid) * np.sin(polar)
    poles = law.sample(30000, seed=0).numpy()
    assert poles.T @ poles / len(poles) == pytest.approx(grid * weights @ grid.T / weights.sum(), abs=0.008)


def test_network_has_the_sizes_and_angles_asked_for():
    angles = tp.UniformOrientations(dip=(70, 70), dip_direction=(350, 10))
    network = tp.fracture_network(("10m", "10m", "5m"), count=40, sizes="2m", sides=4, orientations=angles, seed=0)
    assert network.diameters.numpy() == pytest.approx(2)
    assert network.areas.numpy() == pytest.approx(2)
    assert network.dips.numpy() == pytest.approx(70)
    assert ((network.dip_directions + 10) % 360).max() <= 20
    both = network + tp.fracture_network((10, 10, 5), count=5, sizes=1, seed=1)
    assert len(both) == 45
    assert torch.allclose(both.centres[:40], network.centres)


@pytest.mark.parametrize("process", [{}, {"method": "box", "dimension": 2.5}])
def test_intensity_holds_in_a_box_thinner_than_the_fractures(process):
    network = tp.fracture_network((300, 300, 3), intensity=1.5, sizes=tp.LogNormal(6, 2), seed=0, **process)
    assert network.intensity == pytest.approx(1.5, rel=0.04)


@pytest.mark.parametrize("axis", [0, 2, (1, 2, 3)])
def test_sections_obey_stereology(axis):
    network = tp.fracture_network((50, 50, 50), intensity=1, sizes=tp.PowerLaw(4, 2, 10), seed=0)
    assert tp.trace_statistics(network.section(axis)).intensity == pytest.approx(math.pi / 4, rel=0.1)


def test_section_of_a_tilted_square_and_its_clipping():
    square = tp.FractureNetwork([[(-2, 0, 0), (6, 0, 0), (6, 4, 4), (-2, 4, 4)]], (5, 5, 5))
    assert sorted(square.section(2, 1)[0].tolist()) == [[0, 1], [5, 1]]
    assert square.section(0, 1).lengths.item() == pytest.approx(4 * 2**0.5)
    assert square.intensity == pytest.approx(5 * 4 * 2**0.5 / 125)
    assert len(square.section(2, 4.5)) == 0
    with pytest.raises(tp.InputError, match="misses the box"):
        square.section(2, 6)


def test_windows_clip_as_shapely_does():
    network = tp.fracture_network((30, 30, 5), count=200, sizes=6, seed=0)
    window = [(3, 4), (25, 2), (28, 20), (12, 27)]
    peer = shapely.intersection(shapely.linestrings(network.section(2).segments.numpy()), shapely.Polygon(window))
    cut = network.section(2, window=window)
    assert cut.lengths.numpy() == pytest.approx(shapely.length(peer[~shapely.is_empty(peer)]))
    assert cut.area == pytest.approx(shapely.Polygon(window).area)


def test_bad_networks():
    with pytest.raises(tp.InputError, match="flat convex"):
        tp.FractureNetwork([[(0, 0, 0), (1, 0, 0), (1, 1, 1), (0, 1, 0)]], (1, 1, 1))
    with pytest.raises(tp.InputError, match="either count"):
        tp.fracture_network((1, 1, 1), sizes=1)
    with pytest.raises(tp.LimitError):
        tp.fracture_network((1e4, 1e4, 1e4), intensity=10, sizes=0.1)
    with pytest.raises(tp.InputError, match="concentration"):
        tp.Bingham(10, 10, -5, -2)
    with pytest.raises(tp.InputError, match="outside the window"):
        tp.Traces([[(0, 0), (5, 5)]], window=[(0, 0), (1, 1)])
