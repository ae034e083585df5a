import numpy as np
import pytest
import torch
from scipy import ndimage

import torchpore as tp
from tests.transport.unfolding import mirror

BOTH = pytest.mark.parametrize("solve", [tp.permeability, tp.formation_factor])


def approx(expected, rel=1e-6):
    return pytest.approx(float(expected), rel=rel, abs=0)


def field(shape):
    values = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(shape), 1.5, mode="wrap")
    return torch.tensor((values - np.quantile(values, 0.6)) / values.std(), dtype=torch.float32)


def grey(*shape):
    values = torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    return (0.1 + 0.8 * values).requires_grad_()


@BOTH
@pytest.mark.parametrize("boundary", ["sealed", "periodic"])
def test_a_soft_medium_meets_the_hard_result(solve, boundary):
    values = field((20, 20, 20))

    def value(pore):
        return solve(tp.Medium(pore, periodic=True), boundary=boundary).value

    hard = value(values > 0)
    assert value((values > 0).float()) == hard
    assert value((values > 0).float().requires_grad_()).item() == approx(hard, rel=1e-5)
    errors = [abs(value(torch.sigmoid(values / softness)) / hard - 1) for softness in (0.1, 0.02, 0.001)]
    assert errors[0] > errors[1] > errors[2]
    assert errors[2] < 0.01
    assert value((values > 0).float().clamp(2e-4, 1 - 2e-4)) == approx(hard, rel=0.01)


def test_graded_layers_add_in_series_and_in_parallel():
    layers = grey(7).detach()
    pore = layers[:, None, None].expand(7, 4, 5)
    assert tp.formation_factor(pore, 0).value == approx((1 / layers).mean(), rel=1e-9)
    assert tp.formation_factor(pore, 1).value == approx(1 / layers.mean(), rel=1e-9)


def test_half_open_voxels_move_a_wall_by_half_a_voxel():
    pore = torch.zeros(3, 16)
    pore[:, 1:14] = 0.5
    pore[:, 2:13] = 1
    assert tp.permeability(pore).value == approx(tp.permeability(torch.ones(3, 12)).value * 12 / 16, rel=0.03)


@BOTH
@pytest.mark.parametrize(
    ("shape", "spacing", "periodic", "boundary"),
    [((3, 4, 3), (1, 2, 1.5), False, "sealed"), ((4, 3), None, False, "periodic"), ((3, 2, 3), 2.0, True, "periodic")],
)
def test_gradients_match_finite_differences(solve, shape, spacing, periodic, boundary):
    open_ = torch.ones(shape)
    open_.view(-1)[4] = 0

    def value(pore):
        return solve(tp.Medium(pore * open_, spacing, periodic=periodic), 1, boundary=boundary).value

    assert torch.autograd.gradcheck(value, grey(*shape), fast_mode=True, atol=1e-8, rtol=1e-5)


@pytest.mark.parametrize("tensor", [tp.permeability_tensor, tp.conductivity_tensor])
def test_gradients_of_a_periodic_tensor_match_finite_differences(tensor):
    assert torch.autograd.gradcheck(lambda pore: tensor(tp.Medium(pore, periodic=True)).value, grey(3, 4))
    with pytest.raises(tp.InputError, match="only for a periodic medium"):
        tensor(grey(3, 4))


@BOTH
def test_the_gradient_through_multigrid_in_float32_predicts_a_change(solve):
    values, level = field((20, 20, 20)), torch.zeros((), requires_grad=True)
    solve(torch.sigmoid((values + level) / 0.05), fields=False).value.backward()
    above, below = (solve(torch.sigmoid((values + step) / 0.05)).value for step in (0.005, -0.005))
    assert level.grad == approx((above - below) / 0.01, rel=0.01)


@BOTH
def test_what_backward_keeps_does_not_grow_with_the_iterations(solve):
    pore, runs = torch.sigmoid(field((16, 16, 16)) / 0.1).requires_grad_(), []
    for tolerance in (1e-1, 1e-6):
        sizes = []
        with torch.autograd.graph.saved_tensors_hooks(lambda t, sizes=sizes: sizes.append(t.numel()) or t, lambda t: t):
            runs.append((solve(pore, tolerance=tolerance).iterations, sum(sizes)))
    (few, kept), (many, kept_later) = runs
    assert many >= 3 * few
    assert 0 < kept == kept_later


@BOTH
def test_a_sealed_soft_medium_has_a_gradient_of_zero(solve):
    pore = torch.ones(4, 4)
    pore[2] = 0
    solve(pore.requires_grad_()).value.backward()
    assert (pore.grad == 0).all()


@BOTH
def test_mirror_planes_stand_for_the_mirrored_soft_cell(solve):
    medium = tp.Medium(grey(4, 5, 3).detach())
    assert solve(medium, 1, boundary="mirrored").value == approx(solve(mirror(medium), 1, boundary="periodic").value)


def test_flow_in_a_soft_medium_is_not_refined():
    with pytest.raises(tp.InputError, match="hard medium"):
        tp.permeability(grey(4, 4), refine=2)
