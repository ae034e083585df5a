import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import torchpore as tp


def noise(*shape, dtype=torch.float32):
    return torch.randn(shape, generator=torch.Generator().manual_seed(0), dtype=dtype)


@pytest.mark.parametrize(("porosity", "count"), [(0.02, 200), (0.1, 1000), (0.9, 9000), (1e-6, 0)])
@pytest.mark.parametrize("field", [noise(100, 100), noise(100, 100).round(), np.zeros((100, 100), np.uint16)])
def test_porosity_is_exact_even_with_ties(field, porosity, count):
    pore = tp.threshold(field, porosity=porosity).pore.numpy()
    assert pore.sum() == count
    assert np.asarray(field)[pore].min(initial=99) >= np.asarray(field)[~pore].max()


def test_ties_are_spread_over_the_grid():
    pore = tp.threshold(torch.zeros(40, 40), porosity=0.25).pore
    assert pore[:20].sum() == pore[20:].sum()


@pytest.mark.parametrize("softness", [1e-3, 0.1, 5])
@pytest.mark.parametrize("porosity", [0.01, 0.2, 0.95])
def test_soft_keeps_the_porosity(softness, porosity):
    soft = tp.threshold(noise(20, 30, 10) * 1e-4 + 1e-3, porosity=porosity, softness=softness)
    assert float(tp.porosity(soft)) == pytest.approx(porosity, abs=1e-6)


def test_soft_gradient_includes_the_level():
    field = noise(5, 6, dtype=torch.float64).requires_grad_()
    assert torch.autograd.gradcheck(lambda x: tp.threshold(x, porosity=0.3, softness=0.3).pore, field)


@pytest.mark.parametrize("softness", [0, 0.1])
def test_nan_is_outside_the_sample(softness):
    field = noise(10, 10)
    field[:5] = torch.nan
    medium = tp.threshold(field, porosity=0.2, softness=softness)
    assert medium.valid.sum() == 50
    assert float(medium.pore.sum()) == pytest.approx(10)


@pytest.mark.parametrize("options", [{"porosity": 20}, {"porosity": 0.2, "softness": -1}])
def test_bad_options(options):
    with pytest.raises(tp.InputError):
        tp.threshold(noise(4, 4), **options)


@pytest.mark.parametrize("softness", [0, 0.1])
def test_stays_on_the_device(softness):
    with FakeTensorMode():
        medium = tp.threshold(torch.empty(4, 5, 6, device="cuda"), porosity=0.2, softness=softness)
        assert tp.porosity(medium).device.type == "cuda"
