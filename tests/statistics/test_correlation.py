import itertools

import numpy as np
import pytest
import torch
from scipy import ndimage
from torch._subclasses.fake_tensor import FakeTensorMode

import torchpore as tp
from torchpore.statistics import pairs
from torchpore.statistics.correlation import pooled_autocorrelation


def by_hand(array, valid, lag, periodic):
    """The mean product over the pairs of cells a lag apart."""
    if not periodic:
        array, valid = (np.pad(x, [(0, size) for size in x.shape]) for x in (array, valid))
    shifted, inside = (np.roll(x, np.negative(lag), range(array.ndim)) for x in (array, valid))
    return (array * shifted)[valid & inside].mean()


def blobs(shape, seed=0, sigma=2):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), sigma, mode="wrap") > 0


@pytest.mark.parametrize("shape", [(9, 12), (7, 8, 9)])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("masked", [False, True])
def test_against_counting_pairs(shape, periodic, masked, monkeypatch):
    monkeypatch.setitem(pairs._PIECE, "cpu", 64)
    rng = np.random.default_rng(0)
    valid = rng.random(shape) > 0.2 * masked
    pore = (rng.random(shape) < 0.4) & valid
    medium = tp.Medium(pore, valid=valid, periodic=periodic)
    phi = pore.sum() / valid.sum()
    for function, array in [(tp.two_point, pore * 1.0), (tp.autocorrelation, (pore - phi) / np.sqrt(phi - phi**2))]:
        lags = itertools.product(range(-3, 4), repeat=len(shape))
        expected = np.reshape([by_hand(array, valid, lag, periodic) for lag in lags], (7,) * len(shape))
        np.testing.assert_allclose(function(medium, max_lag=3, full=True).values, expected, atol=2e-6)
        for axis in range(len(shape)):
            line = expected[tuple(slice(3, None) if a == axis else 3 for a in range(len(shape)))]
            np.testing.assert_allclose(function(medium, axis=axis, max_lag=3).values, line, atol=2e-6)


@pytest.mark.parametrize("steps", [(1, 1, 1), (1, 1, 2.5)])
def test_radial_curve_of_a_ball_is_its_self_overlap(steps):
    grid = np.meshgrid(*(np.arange(0, 50, step) - 24.8 for step in steps), indexing="ij")
    medium = tp.Medium(np.linalg.norm(grid, axis=0) < 12, spacing=np.multiply(steps, 1e-6), periodic=True)
    curve = tp.two_point(medium, max_lag="24um")
    np.testing.assert_allclose(curve.lags, np.arange(25) * 1e-6)
    x = np.arange(25) / 24
    np.testing.assert_allclose(curve.values / curve.porosity, 1 - 1.5 * x + 0.5 * x**3, atol=0.004)


def test_all_pore_257():
    medium = tp.Medium(torch.ones((), dtype=torch.bool).expand(257, 257, 257))
    assert tp.porosity(medium) == 1
    assert tp.porosity(torch.ones(257, 257, 257)) == 1
    assert (tp.two_point(medium, max_lag=8).values == 1).all()
    assert tp.specific_surface(medium, method="faces") == 0


@pytest.mark.parametrize(("value", "text"), [(True, "all pore"), (False, "all solid"), (0.3, "uniform")])
def test_one_phase_has_no_autocorrelation(value, text):
    with pytest.raises(tp.InputError, match=text):
        tp.autocorrelation(np.full((8, 8), value))


def test_lags_that_a_mask_leaves_without_pairs_are_dropped():
    valid = np.zeros((40, 40), bool)
    valid[:6, :6] = True
    curve = tp.autocorrelation(tp.Medium(blobs((40, 40), sigma=0.5), valid=valid), axis=0)
    assert curve.lags.tolist() == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize(("spacing", "max_lag"), [("1um", 32), ("1um", "0.1um"), (None, "5um"), (None, -1)])
def test_max_lag_in_the_wrong_unit(spacing, max_lag):
    with pytest.raises(tp.InputError, match="max_lag"):
        tp.autocorrelation(tp.Medium(blobs((16, 16)), spacing=spacing), max_lag=max_lag)


def test_pooling_equals_one_masked_mosaic():
    first, second = blobs((40, 30)), blobs((20, 50), seed=1)
    mosaic = np.full((80, 50), np.nan)
    mosaic[:40, :30], mosaic[60:] = first, second
    pooled = pooled_autocorrelation([tp.Medium(first), tp.Medium(second)], max_lag=12)
    np.testing.assert_allclose(pooled.values, tp.autocorrelation(mosaic, max_lag=12).values, atol=1e-5)


def test_correlation_length():
    lags = np.linspace(0, 100e-6, 401)
    assert float(tp.correlation_length(tp.Correlation(lags, np.exp(-lags / 6e-6)))) == pytest.approx(6e-6, rel=1e-3)
    stripes = tp.Medium(np.tile(np.arange(40) % 10 < 5, (8, 1)), spacing=("1um", "2um"), periodic=True)
    assert float(tp.correlation_length(stripes, axis=1)) == pytest.approx(2.5e-6)
    with pytest.warns(tp.TorchporeWarning, match="too short"):
        tp.correlation_length(stripes, axis=0)


@pytest.mark.parametrize("shape", [(12, 15), (8, 9, 10)])
def test_spectrum_against_numpy(shape):
    pore, steps = blobs(shape, sigma=1), (1.0, 2.0, 1.5)[: len(shape)]
    expected = abs(np.fft.fftn(pore - pore.mean())) ** 2 * np.prod(steps) / pore.size
    medium = tp.Medium(pore, spacing=steps)
    full = tp.power_spectrum(medium, full=True)
    np.testing.assert_allclose(full.values, np.fft.fftshift(expected), atol=1e-5)
    radius = np.linalg.norm(np.meshgrid(*full.wavenumbers, indexing="ij"), axis=0)
    shell = np.round(radius * max(np.multiply(shape, steps)) / (2 * np.pi))
    means = [full.values.numpy()[shell == index].mean() for index in (1, 2, 3)]
    np.testing.assert_allclose(tp.power_spectrum(medium).values[:3], means, rtol=1e-5)


@pytest.mark.parametrize("steps", [(1, 1, 1), (1, 1, 2), (1, 1), (0.5, 1.5)])
def test_surface_of_a_ball(steps):
    grid = np.meshgrid(*(np.arange(0, 60, step) - 29.7 for step in steps), indexing="ij")
    depth, ndim = 20 - np.linalg.norm(grid, axis=0), len(steps)
    area = (4 * np.pi * 400 if ndim == 3 else 2 * np.pi * 20) / 60**ndim
    for pore in (depth > 0, np.clip(0.5 + depth / 3, 0, 1)):
        medium = tp.Medium(np.roll(pore, 25, 0), spacing=steps, periodic=True)
        assert float(tp.specific_surface(medium)) == pytest.approx(area, rel=0.015)
        faces = tp.specific_surface(medium, method="faces")
        assert float(faces) == pytest.approx(area * (1.5 if ndim == 3 else 4 / np.pi), rel=0.015)


def test_the_rim_of_a_mask_is_no_wall():
    assert tp.specific_surface(tp.Medium(np.ones((30, 30), bool), valid=blobs((30, 30)))) == 0


ESTIMATORS = [
    lambda x: tp.autocorrelation(x).values,
    lambda x: tp.autocorrelation(x, axis=1).values,
    lambda x: tp.two_point(x, full=True).values,
    lambda x: tp.power_spectrum(x).values,
    lambda x: tp.power_spectrum(x, full=True).values,
    tp.correlation_length,
    tp.specific_surface,
]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_gradients(estimator):
    soft = torch.rand(4, 5, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    assert torch.autograd.gradcheck(estimator, soft.requires_grad_(), fast_mode=True)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_stays_on_the_device(estimator):
    with FakeTensorMode():
        assert estimator(torch.empty(6, 7, 8, device="cuda")).device.type == "cuda"
