import numpy as np
import pytest
import torch
from scipy import special, stats

import torchpore as tp

LAGS = np.linspace(0, 30, 61)


def test_models_agree_with_gstools():
    gs = pytest.importorskip("gstools")
    pairs = [
        (tp.ExponentialCovariance(5, variance=2), gs.Exponential(3, var=2, len_scale=5)),
        (tp.GaussianCovariance(5), gs.Gaussian(3, len_scale=5, rescale=1)),
        (tp.SphericalCovariance(12), gs.Spherical(3, len_scale=12)),
        (tp.PowerLawCovariance(5, hurst=1, exponent=2), gs.Rational(3, len_scale=5, alpha=1)),
        *[
            (tp.MaternCovariance(5, smoothness=nu), gs.Matern(3, len_scale=5 / 2**0.5, nu=nu))
            for nu in (0.2, 1, 2.5, 15)
        ],
    ]
    for ours, theirs in pairs:
        np.testing.assert_allclose(ours(LAGS).detach(), theirs.covariance(LAGS), atol=1e-6)
    for lengths, angles in [((8, 3), (30,)), ((8, 4, 2), (30, 20, 70))]:
        vectors = np.random.default_rng(0).normal(0, 3, (50, len(lengths)))
        theirs = gs.Exponential(len(lengths), len_scale=lengths, angles=np.radians(angles))
        ours = tp.ExponentialCovariance(lengths, angles=angles)
        np.testing.assert_allclose(ours(vectors).detach(), theirs.cov_spatial(vectors.T))


def test_matern_smoothness_has_the_bessel_functions_derivative():
    def exact(nu):
        x = np.sqrt(2 * nu) * 0.6
        return 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x)

    model = tp.MaternCovariance(5, smoothness=1.2)
    model(3.0).backward()
    assert model.log_smoothness.grad.item() == pytest.approx(1.2 * (exact(1.2001) - exact(1.1999)) / 2e-4, rel=1e-4)


def test_table_is_interpolated_and_cut_off():
    lags = np.delete(np.arange(20.0), 7)
    model = tp.TabulatedCovariance(tp.Correlation(lags, 3 * np.exp(-lags / 6), unit="voxel"), cutoff=12)
    np.testing.assert_allclose(model(LAGS).detach(), 3 * np.exp(-LAGS / 6) * (LAGS <= 12), atol=2e-3)


@pytest.mark.parametrize(
    "make",
    [
        lambda: tp.ExponentialCovariance(0),
        lambda: tp.ExponentialCovariance(1, variance=-1),
        lambda: tp.ExponentialCovariance(1, angles=30),
        lambda: tp.ExponentialCovariance((1, 2), angles=(1, 2, 3)),
        lambda: tp.PowerLawCovariance(1, hurst=1.5),
        lambda: tp.TabulatedCovariance(tp.Correlation([1, 2], [1, 0.5])),
        lambda: tp.TabulatedCovariance(tp.Correlation([0, 1, 1], [1, 0.5, 0.4])),
    ],
)
def test_bad_parameters(make):
    with pytest.raises(tp.InputError):
        make()


@pytest.mark.parametrize("porosity", [0.02, 0.22, 0.5, 0.9])
def test_indicator_map_against_owens_t(porosity):
    gaussian = np.array([-0.9, -0.3, 0, 0.4, 0.95, 0.999999, 1])
    both = porosity - 2 * special.owens_t(stats.norm.ppf(porosity), np.sqrt((1 - gaussian) / (1 + gaussian)))
    indicator = tp.indicator_correlation(gaussian, porosity=porosity)
    np.testing.assert_allclose(indicator, (both - porosity**2) / (porosity - porosity**2), atol=1e-12)
    np.testing.assert_allclose(tp.gaussian_correlation(indicator, porosity=porosity)[1:], gaussian[1:], atol=1e-9)


@pytest.mark.parametrize("function", [tp.indicator_correlation, tp.gaussian_correlation])
def test_indicator_map_gradients(function):
    values = torch.tensor([-0.1, 0.0, 0.5, 0.98], dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: function(x, porosity=0.2), values)
    one = torch.ones(1, requires_grad=True)
    assert torch.autograd.grad(function(one, porosity=0.2).sum(), one)[0].isfinite().all()


def test_an_impossible_indicator_correlation():
    with pytest.raises(tp.InputError, match=r"between -0\.25 and 1"):
        tp.gaussian_correlation([1, -0.3], porosity=0.2)
