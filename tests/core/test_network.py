import math

import pytest
import torch

import torchpore as tp

TUBE = {
    "positions": [[0, 2, 2], [8, 2, 2]],
    "throats": [[0, 1]],
    "size": (8, 4, 4),
    "inlets": [[1, 0, 0], [0, 0, 0]],
    "outlets": [[0, 0, 0], [1, 0, 0]],
    "pore_radius": 0,
    "throat_radius": 0.5,
}


def test_a_throat_is_a_poiseuille_tube_by_default():
    network = tp.Network(**TUBE)
    assert float(network.hydraulic_conductance) == pytest.approx(math.pi * 0.5**4 / 64)
    assert float(network.electrical_conductance) == pytest.approx(math.pi * 0.5**2 / 8)


def test_a_new_radius_scales_the_throat_and_not_the_pores():
    network = tp.Network(**TUBE, hydraulic_resistance=[[1, 16, 2]], electrical_resistance=[[1, 16, 2]])
    wider = network.with_throat_radius(1.0)
    assert wider.hydraulic_resistance.tolist() == [[1, 1, 2]]
    assert wider.electrical_resistance.tolist() == [[1, 4, 2]]


def test_python_floats_keep_their_precision_and_survive_saving(tmp_path):
    network = tp.load(tp.save(tp.Network(**TUBE | {"throat_radius": 0.1}), tmp_path / "tube.tp"))
    assert network.throat_radius.item() == 0.1
    assert torch.equal(network.boundary, torch.tensor([True, True]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"throats": [[0, 2]]}, "numbered 0 to 1"),
        ({"throats": [[0.0, 1.0]]}, "integers"),
        ({"throat_radius": -1}, "negative"),
        ({"pore_radius": [1, 2, 3]}, "pore_radius must be shaped"),
        ({"inlets": [1, 0]}, "inlets must be shaped"),
        ({"size": (8, 4)}, "match size"),
        ({"size": (8, 0, 4)}, "positive sides"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises(tp.InputError, match=message):
        tp.Network(**TUBE | change)
