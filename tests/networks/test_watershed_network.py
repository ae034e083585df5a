import itertools
import math

import numpy as np
import pytest
import torch

import torchpore as tp


def balls(shape, centres, radius):
    grid = np.moveaxis(np.indices(shape), 0, -1)
    return np.any([np.linalg.norm(grid - centre, axis=-1) <= radius for centre in centres], axis=0)


def permeability(pore, axis=0):
    return float(tp.permeability(tp.extract_network(pore), axis=axis).value)


def test_berea_is_near_stokes_flow(berea):
    network = tp.extract_network(berea)
    for axis, (k, f) in enumerate([(0.05508, 24.73), (0.05932, 22.26), (0.07676, 19.13)]):
        assert float(tp.permeability(network, axis=axis).value) == pytest.approx(k, rel=0.1)
        assert float(tp.formation_factor(network, axis=axis).value) == pytest.approx(f, rel=0.1)
    assert network.porosity == pytest.approx(berea.mean())


@pytest.mark.parametrize(
    ("inside", "conductance", "error"),
    [
        (lambda y, z: (abs(y) < 8) & (abs(z) < 8), 0.035144 * 16**4, 0.02),
        (lambda y, z: (abs(y) < 4) & (abs(z) < 8), 0.11434 * 8**4, 0.02),
        (lambda y, z: abs(y) < 4, 40 * 8**3 / 12, 0.08),
        (lambda y, z: np.hypot(y, z) < 16, math.pi * 16**4 / 8, 0.08),
    ],
    ids=["square", "rectangle", "slit", "circle"],
)
def test_straight_ducts_follow_poiseuille(inside, conductance, error):
    pore = inside(*(np.indices((12, 40, 40))[1:] - 19.5))
    network = tp.extract_network(pore)
    assert 1600 * float(tp.permeability(network).value) == pytest.approx(conductance, rel=error)
    assert float(tp.formation_factor(network).tortuosity) == pytest.approx(1, rel=0.01)


def test_a_flat_image_is_a_micromodel():
    pore = np.zeros((14, 30), bool)
    pore[2:12] = True
    network = tp.extract_network(tp.Medium(pore, spacing="2um"))
    assert float(tp.permeability(network, axis=1).value) == pytest.approx(4e-12 * 1000 / 12 / 14, rel=0.02, abs=0)
    assert float(tp.formation_factor(network, axis=1).value) == pytest.approx(1.4, rel=1e-3)
    assert not tp.permeability(network, axis=0).percolates


def test_two_separate_tubes_carry_twice_the_flow():
    pore = np.zeros((15, 16, 8), bool)
    pore[:, 1:6, 1:6] = True
    one = permeability(pore)
    pore[:, 9:14, 1:6] = True
    assert permeability(pore) == pytest.approx(2 * one)
    assert one > 0


def test_overlapping_pores_have_a_finite_throat():
    network = tp.extract_network(balls((13, 9, 9), [(4, 4, 4), (8, 4, 4)], 3), peak_radius=2)
    assert network.throats.tolist() == [[0, 1]]
    assert float(network.throat_length) == pytest.approx(4, abs=0.3)
    assert 0 < float(network.hydraulic_conductance) < math.inf


def test_tubes_whose_pores_lie_at_different_depths_are_all_inlets():
    centres = [(5 + 6 * tube, 6 + 12 * tube, 6) for tube in range(4)]
    pore = balls((32, 49, 13), centres, 4)
    for _, y, _ in centres:
        pore[:, y - 1 : y + 2, 5:8] = True
    network = tp.extract_network(pore)
    fed = network.inlets[network.throats[:, 1], 0]
    assert network.positions[network.throats[fed, 0], 0].tolist() == [5.5, 11.5, 17.5, 23.5]
    assert network.positions[network.inlets[:, 0], 0].tolist() == [0] * 4
    assert (tp.permeability(network).flow[fed] < 0).all()


def test_two_chambers_and_a_neck():
    pore = balls((36, 15, 15), [(8, 7, 7), (27, 7, 7)], 6)
    pore[8:27, 6:9, 6:9] = True
    network = tp.extract_network(tp.Medium(pore, spacing="2um"))
    assert float(network.pore_volume.sum() + network.throat_volume.sum()) / 8e-18 == pytest.approx(pore.sum())
    assert (network.pore_radius / 2e-6).tolist() == pytest.approx([6, 6], abs=0.2)
    assert float(network.throat_area) / 4e-12 == pytest.approx(9, rel=0.15)
    assert network.coordination.tolist() == [1, 1]
    assert network.hydraulic_resistance[0, 1] > 0.8 * network.hydraulic_resistance.sum()


def test_blind_channels_and_edge_contacts_carry_no_flow():
    pore = np.zeros((12, 10, 10), bool)
    pore[:8, 1:5, 1:5] = pore[4:, 5:9, 5:9] = True
    network = tp.extract_network(pore)
    k, f = tp.permeability(network), tp.formation_factor(network)
    assert (float(k.value), float(f.value), k.percolates) == (0, math.inf, False)
    assert permeability(np.zeros((5, 5, 5), bool)) == 0


def test_spacing_and_masks(berea):
    pore = berea[:60, :60, :60]
    fine, coarse = (tp.extract_network(tp.Medium(pore, spacing=size)) for size in ("1um", "2um"))
    assert tp.permeability(coarse).millidarcy == pytest.approx(4 * tp.permeability(fine).millidarcy)
    assert float(tp.formation_factor(coarse).value) == pytest.approx(float(tp.formation_factor(fine).value))
    torch.testing.assert_close(coarse.positions, 2 * fine.positions)

    walled = np.pad(pore, ((0, 0), (1, 1), (1, 1)))
    wide = [np.pad(array, ((0, 0), (0, 30), (0, 0))) for array in (walled, np.ones_like(walled))]
    assert permeability(tp.Medium(wide[0], valid=wide[1])) == pytest.approx(permeability(walled))


@pytest.mark.parametrize(
    ("medium", "options", "message"),
    [
        (np.ones((4, 4, 4), bool), {}, "all pore"),
        (tp.Medium(np.eye(4, dtype=bool), spacing=("1um", "5um")), {}, "equal sides"),
        (np.eye(4, dtype=bool), {"method": "snow"}, "watershed, skeleton"),
        (np.eye(4, dtype=bool), {"smothing": 1}, "Did you mean 'smoothing'"),
        (np.eye(4, dtype=bool), {"peak_radius": 0}, "peak_radius"),
    ],
)
def test_refusals(medium, options, message):
    with pytest.raises(tp.InputError, match=message):
        tp.extract_network(medium, **options)


def test_a_chamber_with_more_throats_than_fronts_are_kept_stays_symmetric():
    pore = np.pad(np.ones((15, 15, 15), bool), 9)
    for axis, first, second in itertools.product(range(3), (10, 16, 22), (10, 16, 22)):
        line = np.moveaxis(pore, axis, 0)
        line[2:31, first, second] = True
        line[1:4, first - 1 : first + 2, second - 1 : second + 2] = True
        line[29:32, first - 1 : first + 2, second - 1 : second + 2] = True
    network = tp.extract_network(pore, peak_radius=2)
    chamber = int(network.pore_radius.argmax())
    assert network.coordination[chamber] == 54
    kinds = network.electrical_resistance.sum(1).sort().values
    for alike in kinds.split([6, 24, 24]):  # from the middle of a face, the middle of a side and a corner
        assert float(alike.max() / alike.min()) < 1.01
