import numpy as np
import pytest
import torch

import torchpore as tp
from tests.transport.unfolding import mirror, periodic_flow
from torchpore.transport.domain import Domain

TENSORS = pytest.mark.parametrize("tensor", [tp.permeability_tensor, tp.conductivity_tensor])


def approx(expected, rel=1e-6):
    return pytest.approx(float(expected), rel=rel, abs=0)


def cell(pore, **options):
    return tp.Medium(pore, periodic=True, **options)


def stretched(shape, angle=30, porosity=0.4, seed=0):
    """Periodic blobs twice as long along a direction in the plane of axes 0 and 1."""
    k = np.stack(np.meshgrid(*(2 * np.pi * np.fft.fftfreq(size) for size in shape), indexing="ij"))
    along = k[0] * np.cos(np.radians(angle)) + k[1] * np.sin(np.radians(angle))
    noise = np.fft.fftn(np.random.default_rng(seed).standard_normal(shape))
    field = np.fft.ifftn(noise * np.exp(-0.6 * ((k**2).sum(0) + 3 * along**2))).real
    return field > np.quantile(field, 1 - porosity)


@pytest.mark.parametrize("shift", [0, 3, 12])
def test_a_periodic_slit_is_the_same_at_any_shift(shift):
    pore = np.roll(np.indices((5, 16, 4))[1] < 8, shift, 1)
    k = tp.permeability(cell(pore), boundary="periodic")
    assert k.boundary == "periodic"
    assert k.value == approx(2.75, rel=1e-5)
    tensor = tp.permeability_tensor(cell(pore), refine=3)
    assert tensor.percolates == (True, False, True)
    torch.testing.assert_close(tensor.extrapolated, torch.diag(torch.tensor([8 / 3, 0, 8 / 3])), atol=3e-3, rtol=0)


@TENSORS
def test_a_diagonal_channel_couples_two_axes_and_its_image_flips_the_sign(tensor):
    i, j, k = np.indices((16, 16, 8))
    pore = ((i - j) % 16 < 6) & (k < 5)
    result, image = tensor(cell(pore)), tensor(cell(pore[:, ::-1]))
    assert result.value[0, 1] == result.value[1, 0] > 0
    assert result.value[0, 1] == approx(result.value[0, 0], rel=2e-3)
    assert image.value[0, 1] == approx(-result.value[0, 1], rel=2e-3)
    torch.testing.assert_close(result.principal_axes[0], torch.tensor([1, 1, 0]) / 2**0.5, atol=1e-3, rtol=0)
    assert "first principal axis=(0.707, 0.707, 0)" in repr(result)


@TENSORS
def test_a_tensor_follows_shifts_and_transposition_of_an_odd_cell(tensor):
    pore, spacing = stretched((15, 18, 17)), (1.0, 1.3, 0.8)
    value = tensor(cell(pore, spacing=spacing), tolerance=1e-5).value
    moved = tensor(cell(np.roll(pore, (4, 7, 2), (0, 1, 2)).T, spacing=spacing[::-1]), tolerance=1e-5).value
    torch.testing.assert_close(moved.flip(0, 1), value, atol=1e-4 * value.max(), rtol=0)


def test_each_column_of_the_tensor_is_a_mean_velocity():
    medium = cell(stretched((16, 16, 16)), spacing="1um")
    tensor = tp.permeability_tensor(medium, tolerance=1e-5)
    columns = [tp.permeability(medium, axis, boundary="periodic", tolerance=1e-5).velocity for axis in range(3)]
    means = torch.stack(columns).mean((2, 3, 4)) / 9.869233e-16
    torch.testing.assert_close(tensor.millidarcy, means, atol=2e-4 * means.max(), rtol=0)


@pytest.mark.parametrize(("solid", "drag"), [(0.064, 2.810), (0.343, 15.4)])
def test_cubic_arrays_of_spheres_match_zick_and_homsy(solid, drag):
    radius = (3 * solid / (4 * np.pi)) ** (1 / 3)
    pore = (((np.indices((64,) * 3) + 0.5) / 64 - 0.5) ** 2).sum(0) > radius**2
    k = tp.permeability(cell(pore), boundary="periodic", fields=False)
    assert k.value / 64**2 == approx(1 / (6 * np.pi * radius * drag), rel=0.03)


@pytest.mark.parametrize("shape", [(11, 12, 13), (21, 16)])
def test_a_medium_that_is_not_periodic_is_solved_as_its_mirrored_cell(shape):
    medium = tp.Medium(stretched(shape, porosity=0.8), spacing=(1, 1.5, 2)[: len(shape)])
    for solve in (tp.permeability, tp.formation_factor):
        result = solve(medium, 1, boundary="periodic")
        assert result.boundary == "mirrored"
        assert result.value == approx(solve(mirror(medium), 1, boundary="periodic").value, rel=1e-4)
    unfolded, faces = periodic_flow(medium, 1, tolerance=1e-5)
    torch.testing.assert_close(faces, periodic_flow(unfolded, 1, tolerance=1e-5)[1], atol=1e-3 * faces.max(), rtol=0)
    divergence = sum((u.roll(-1, axis) - u) / medium.steps[axis] for axis, u in enumerate(faces))
    assert divergence.abs().max() < 1e-4 * faces.max()


def test_a_scan_gets_no_false_seam(berea):
    mirrored, wrapped = (tp.permeability(m, boundary="periodic", fields=False).value for m in (berea, cell(berea)))
    assert 0.05508 < mirrored < 1.15 * 0.05508
    assert wrapped < 0.75 * mirrored


@TENSORS
def test_a_scan_shows_the_tilt_of_its_fabric(tensor):
    pore = stretched((44, 44, 44))
    truth, scan = tensor(cell(pore)), tensor(pore, tolerance=1e-2)
    assert scan.boundary == "mirrored"
    assert truth.value[0, 1] > 0.15 * truth.value[0, 0]
    torch.testing.assert_close(scan.value, truth.value, atol=0.1 * truth.value.max(), rtol=0)
    assert scan.principal_axes[0] @ truth.principal_axes[0] > np.cos(np.radians(8))


@TENSORS
def test_a_scan_with_one_path_or_none(tensor):
    i, j = np.indices((16, 16))
    assert tensor(abs(i - j) < 3).principal_axes[0, 1] == approx(0.5**0.5, rel=1e-3)
    layers = tensor(j % 8 < 3)
    assert layers.percolates == (True, False)
    assert layers.value.count_nonzero() == 1
    assert not tensor(i < 0).value.any()


def test_a_cell_without_solid_has_no_permeability_to_give():
    pore = np.ones((6, 6, 6), bool)
    for medium in (pore, cell(pore)):
        with pytest.raises(tp.InputError, match="no solid"):
            tp.permeability_tensor(medium)
        torch.testing.assert_close(tp.conductivity_tensor(medium).value, torch.eye(3))


def test_a_scan_whose_gradients_cannot_be_told_apart_keeps_only_its_diagonal(monkeypatch):
    pore = stretched((16, 16, 16))
    monkeypatch.setattr(Domain, "mean_gradient", lambda domain, deviation: torch.ones(3, dtype=torch.float64))
    with pytest.warns(tp.TorchporeWarning, match="too few flow paths"):
        value = tp.conductivity_tensor(pore).value
    torch.testing.assert_close(value, torch.stack([1 / tp.formation_factor(pore, a).value for a in range(3)]).diag())
