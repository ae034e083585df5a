"""Every solve on voxels gives on "cuda" what it gives on the CPU. Without a card, that is the stand-in."""

import numpy as np
import pytest
import torch
from scipy import ndimage

import torchpore as tp

pytestmark = pytest.mark.usefixtures("cuda")
SOLVERS = pytest.mark.parametrize(
    ("solve", "fields"),
    [(tp.permeability, ("velocity", "pressure")), (tp.formation_factor, ("potential",))],
    ids=["flow", "conduction"],
)


def field(shape, seed=0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 1.3, mode="wrap")
    return torch.from_numpy(values / values.std()).float()


def assert_same(there, here, share=2e-3):
    assert there.is_cuda
    torch.testing.assert_close(there.cpu(), here, rtol=0, atol=share * float(here.detach().abs().max()))


@SOLVERS
@pytest.mark.parametrize(
    ("shape", "boundary"),
    [((18, 16, 17), "sealed"), ((9, 10, 11), "periodic"), ((20, 24), "mirrored")],
)
def test_values_and_fields(solve, fields, shape, boundary):
    medium = tp.Medium(field(shape) > (0 if len(shape) == 3 else -0.6), (1, 1.5, 1.2)[: len(shape)], periodic=True)
    here, there = (solve(m, 1, boundary=boundary) for m in (medium, medium.to("cuda")))
    assert here.percolates
    assert abs(there.iterations - here.iterations) <= 1
    for name in ("value", *fields):
        assert_same(getattr(there, name), getattr(here, name))


@pytest.mark.parametrize("tensor", [tp.permeability_tensor, tp.conductivity_tensor])
@pytest.mark.parametrize(("shape", "periodic"), [((12, 12, 12), True), ((14, 14), False)])
def test_tensors(tensor, shape, periodic):
    medium = tp.Medium(field(shape) > (0 if periodic else -0.8), periodic=periodic)
    assert_same(tensor(medium.to("cuda")).value, tensor(medium).value)


@pytest.mark.parametrize(
    ("solve", "name"), [(tp.permeability, "micro_permeability"), (tp.formation_factor, "micro_formation_factor")]
)
def test_gradients_of_a_soft_medium_with_clay(solve, name):
    def slopes(device):
        pore = torch.sigmoid(4 * field((8, 9, 10))).to(device).requires_grad_()
        clay = torch.tensor(3.0, device=device, requires_grad=True)
        medium = tp.Medium(pore, micro=(field((8, 9, 10), 1) > 0).to(device))
        return torch.autograd.grad(solve(medium, **{name: clay}).value, (pore, clay))

    for there, here in zip(slopes("cuda"), slopes("cpu"), strict=True):
        assert_same(there, here, 1e-2)


@SOLVERS
def test_a_sealed_sample(solve, fields):
    result = solve(tp.Medium(field((8, 8, 8)) > 1.5).to("cuda"))
    assert not result.percolates
    assert not getattr(result, fields[0]).any()


def test_the_set_up_leaves_the_voxels_on_the_device(cuda):
    if cuda is None:
        pytest.skip("only the stand-in counts")
    medium = tp.Medium(field((40, 40, 40)) > 0.5).to("cuda")
    tp.permeability(medium, fields=False)
    assert cuda.bytes_down < medium.pore.numel() / 3
    assert cuda.launches < 5000
