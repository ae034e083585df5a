import numpy as np
import pytest
import torch

import torchpore as tp


def ball(size, radius, ndim=3):
    return np.linalg.norm(np.indices((size,) * ndim) + 0.5 - size / 2, axis=0) < radius


@pytest.mark.parametrize("spacing", ["2um", "3.7um", "10um", "13um", ("10um", "5um", "2.5um")])
def test_porosity_is_kept_to_one_voxel(berea, spacing):
    rock = tp.Medium(berea[:40, :48, :56], spacing="5um")
    result = tp.resample(rock, spacing)
    assert abs(int(result.pore.sum()) - float(tp.porosity(rock)) * result.pore.numel()) <= 0.6
    for size, step, old in zip(result.shape, result.spacing, rock.shape, strict=True):
        assert abs(size * step - old * 5e-6) <= step / 2


def test_enlarged_walls_are_smooth():
    coarse, truth = ball(16, 6.2), ball(64, 24.8)
    blocky = np.kron(coarse, np.ones((4, 4, 4), bool))
    assert (tp.resample(coarse, factor=4).pore.numpy() != truth).sum() < 0.5 * (blocky != truth).sum()


def test_a_thin_slit_and_a_flat_wall_stay_in_place():
    slit = np.zeros((12, 12), bool)
    slit[2], slit[6:10] = True, True
    np.testing.assert_array_equal(tp.resample(slit, factor=4).pore, np.kron(slit, np.ones((4, 4), bool)))


def test_there_and_back(berea):
    rock = berea[:48, :48, :48]
    assert (tp.resample(tp.resample(rock, factor=2), factor=0.5).pore.numpy() != rock).mean() < 0.01


def test_unequal_sides_become_cubes():
    cubes = tp.resample(tp.Medium(ball(40, 15)[2::5], spacing=("5um", "1um", "1um")))
    assert cubes.spacing == (1e-6,) * 3
    assert (cubes.pore.numpy() != ball(40, 15)).sum() < 0.6 * (ball(40, 15)[2::5].repeat(5, 0) != ball(40, 15)).sum()


def test_a_periodic_medium_has_no_seam():
    cell = ball(16, 5.3, 2)
    plain, rolled = (tp.resample(tp.Medium(np.roll(cell, n, 0) * 1.0, periodic=True), factor=3) for n in (0, 5))
    assert rolled.periodic
    torch.testing.assert_close(rolled.pore, plain.pore.roll(15, 0))


def test_the_outside_does_not_count(berea):
    section = tp.Medium(berea[0], valid=ball(128, 60, 2), normal=0)
    result = tp.resample(section, factor=0.4)
    assert float(tp.porosity(result)) == pytest.approx(float(tp.porosity(section)), abs=1e-3)
    assert (result.normal, float(result.valid.float().mean())) == (0, pytest.approx(0.69, abs=0.01))


def test_soft_media_are_averaged_and_differentiable():
    soft = torch.rand(6, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0)).requires_grad_()
    torch.testing.assert_close(tp.resample(soft, factor=0.5).pore, soft.reshape(3, 2, 2, 2).mean((1, 3)))
    assert torch.autograd.gradcheck(lambda pore: tp.resample(pore, factor=1.5).pore, soft)


def test_impossible_requests():
    with pytest.raises(tp.InputError, match="factor="):
        tp.resample(ball(8, 3), "1um")
    with pytest.raises(tp.InputError, match="too large"):
        tp.resample(tp.Medium(ball(8, 3), spacing="1um"), "1mm")
    with pytest.raises(tp.LimitError, match="8000×8000×8000"):
        tp.resample(ball(8, 3), factor=1000)


@pytest.mark.parametrize("spacing", ["2um", "8um", ("2um", "4um", "4um")])
def test_the_microporous_phase_keeps_its_share_and_its_place(spacing):
    depth = np.indices((24, 24, 24))[1] + np.indices((24, 24, 24))[2] / 4
    valid = np.ones(depth.shape, bool)
    valid[:4] = False
    record = tp.Segmentation("grey", {}, (0.2, 0.3))
    rock = tp.Medium(depth < 8, "4um", valid, micro=depth < 16, segmentation=record)
    new = tp.resample(rock, spacing)
    assert new.segmentation is record
    assert float(new.micro.sum() / new.valid.sum()) == pytest.approx(float(rock.micro.sum() / valid.sum()), abs=2e-3)
    middles = [float(medium.micro.nonzero()[:, 1].double().mean() + 0.5) * medium.steps[1] for medium in (rock, new)]
    assert middles[1] == pytest.approx(middles[0], abs=1e-6)
