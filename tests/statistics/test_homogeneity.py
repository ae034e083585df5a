import numpy as np
import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

import torchpore as tp

NOISE = np.random.default_rng(0).random((96, 96, 96))


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_porosity_of_sections_and_halves(axis):
    pore, valid = NOISE[:6, :8, :10] < 0.3, NOISE[-6:, :8, :10] < 0.9
    profile = tp.porosity_profile(tp.Medium(pore, ("5um", "1um", "2um"), valid), axis=axis)
    stack = np.moveaxis(np.ma.array(pore, mask=~valid), axis, 0)
    np.testing.assert_allclose(profile.values, stack.mean((1, 2)))
    np.testing.assert_allclose(profile.halves.T, [half.mean((1, 2)) for half in np.split(stack, 2, axis=2)])
    assert profile.positions[1] == pytest.approx(1.5e-6 * (5, 1, 2)[axis])


def test_lengths_honour_the_spacing_of_each_axis():
    # Independent cells of side a have R = 1 - u/a, whose integral is a/2.
    cells = np.kron(NOISE[:24, :24, :24] < 0.3, np.ones((2, 4, 4), bool))
    result = tp.axis_correlations(tp.Medium(cells, spacing=("6um", "1um", "2um")))
    np.testing.assert_allclose(result.lengths, [6e-6, 2e-6, 4e-6], rtol=0.08)


@pytest.mark.parametrize(("tolerance", "extrapolated"), [(0.05, False), (0.004, True)])
def test_independent_voxels_follow_the_binomial_law(tolerance, extrapolated):
    result = tp.representative_volume(NOISE < 0.2, tolerance=tolerance)
    many = result.counts > 200
    np.testing.assert_allclose(result.spread[many], (0.16 / result.sizes[many] ** 3).sqrt(), rtol=0.1)
    assert result.size == pytest.approx((4 / tolerance**2) ** (1 / 3), rel=0.2)
    assert result.extrapolated == extrapolated


def test_cubes_are_cubes_and_lie_within_the_sample():
    medium = tp.Medium(NOISE < 0.2, spacing=("4um", "1um", "1um"), valid=np.indices(NOISE.shape)[2] < 60)
    assert tp.representative_volume(medium).size == pytest.approx(1e-6 * (4 * 4 / 0.05**2) ** (1 / 3), rel=0.1)


def direct(pore, valid, offsets, periodic):
    z = np.where(valid, pore - pore[valid].mean(), np.nan)
    padded = np.pad(z, 4, "wrap") if periodic else np.pad(z, 4, constant_values=np.nan)
    views = [padded[tuple(slice(4 + lag, 4 + lag + n) for lag, n in zip(u, z.shape, strict=True))] for u in offsets]
    return np.nanmean(z * np.prod(views, axis=0)) / np.nanvar(z) ** ((len(offsets) + 1) / 2)


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("masked", [False, True])
def test_moments_equal_the_direct_sum(berea, periodic, masked):
    pore, valid = berea[:20, :24, :28], NOISE[:20, :24, :28] < (0.9 if masked else 2)
    medium = tp.Medium(pore, ("5um", "1um", "1um"), valid, periodic)
    for offsets in ([(1, 0, -2), (0, 3, 1)], [(-1, 0, 0), (2, 2, 0), (0, 0, 4)]):
        assert float(tp.moment(medium, offsets)) == pytest.approx(direct(pore, valid, offsets, periodic), rel=1e-4)
    curves, square = tp.moments(medium, max_lag="3um"), [(0, 3, 0), (0, 0, 3), (0, 3, 3)]
    assert float(curves.lags[-1]) == pytest.approx(3e-6)
    assert float(curves.third[3]) == pytest.approx(direct(pore, valid, square[:2], periodic), rel=1e-4)
    assert float(curves.fourth[3]) == pytest.approx(direct(pore, valid, square, periodic), rel=1e-4)


def test_moments_start_at_the_skewness_and_kurtosis_of_a_coin():
    pore = NOISE[:48, :48, :48] < 0.2
    curves, variance = tp.moments(pore), pore.var()
    assert float(curves.third[0]) == pytest.approx((1 - 2 * pore.mean()) / variance**0.5, rel=1e-4)
    assert float(curves.fourth[0]) == pytest.approx(1 / variance - 3, rel=1e-4)
    assert max(float(curve[1:].abs().max()) for curve in (curves.second, curves.third, curves.fourth)) < 0.02
    with pytest.raises(tp.InputError, match="all pore or all solid"):
        tp.moments(pore & False)


def test_gradients_and_devices():
    soft = torch.tensor(NOISE[0, :5, :6], requires_grad=True)
    assert torch.autograd.gradcheck(lambda pore: (tp.moment(pore, [(0, 1), (2, 0)]), tp.moments(pore).fourth), soft)
    with FakeTensorMode():
        pore = torch.zeros(8, 8, 8, dtype=torch.bool, device="cuda")
        assert tp.moment(pore, [(0, 0, 1), (0, 1, 0)]).device.type == "cuda"
