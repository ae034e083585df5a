import numpy as np
import pytest
from scipy import ndimage

from torchpore.core.errors import InputError
from torchpore.morphology.distance import distance_transform


@pytest.mark.parametrize("shape", [(23, 37), (1, 9), (9, 20, 35)])
@pytest.mark.parametrize("porosity", [0.6, 0.995])
@pytest.mark.parametrize("unequal", [False, True])
def test_agrees_with_scipy_on_open_walled_and_periodic_grids(shape, porosity, unequal):
    mask = np.random.default_rng(0).random(shape) < porosity
    mask.flat[3] = False
    spacing = (5e-6, 1e-6, 1.7e-6)[: len(shape)] if unequal else None

    def reference(pad, **how):
        whole = ndimage.distance_transform_edt(np.pad(mask, pad, **how), sampling=spacing)
        return whole[tuple(slice(pad, pad + size) for size in shape)]

    np.testing.assert_allclose(distance_transform(mask, spacing=spacing), reference(0), rtol=1e-6)
    np.testing.assert_allclose(distance_transform(mask, spacing=spacing, walled=True), reference(1), rtol=1e-6)
    wrapped = distance_transform(mask, spacing=spacing, periodic=True, squared=True)
    np.testing.assert_allclose(wrapped, reference(19, mode="wrap") ** 2, rtol=1e-6)


@pytest.mark.parametrize("shape", [(30, 230), (2, 210, 19), (3, 4, 190)])
@pytest.mark.parametrize("mode", ["open", "walled", "periodic"])
def test_far_walls(shape, mode):
    mask = np.ones(shape, bool)
    mask.flat[np.random.default_rng(0).choice(60, 5)] = False
    far = [size == max(shape) for size in shape]
    pads = [(size, size) if mode == "periodic" else (int(mode == "walled" and size > 99),) * 2 for size in shape]
    whole = ndimage.distance_transform_edt(np.pad(mask, pads, mode="wrap" if mode == "periodic" else "constant"))
    expected = whole[tuple(slice(pad, pad + size) for (pad, _), size in zip(pads, shape, strict=True))]
    result = distance_transform(mask, periodic=mode == "periodic", walled=far if mode == "walled" else False)
    assert expected.max() > 48
    np.testing.assert_allclose(result, expected, rtol=1e-6)


def test_without_a_false_voxel_the_distance_is_infinite():
    assert np.isinf(distance_transform(np.ones((3, 4), bool))).all()
    assert distance_transform(np.ones((3, 4), bool), walled=(True, False))[:, 0].tolist() == [1, 2, 1]


def test_threads_change_nothing(monkeypatch):
    mask = np.random.default_rng(1).random((70, 64, 61)) < 0.9
    alone = distance_transform(mask)
    monkeypatch.setattr("torch.get_num_threads", lambda: 3)
    np.testing.assert_array_equal(distance_transform(np.asfortranarray(mask)), alone)


def test_refuses_a_spacing_of_the_wrong_length():
    with pytest.raises(InputError, match="2 positive lengths"):
        distance_transform(np.ones((3, 4), bool), spacing=(1, 1, 1))
