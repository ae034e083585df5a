import numpy as np
import pytest
import torch
from scipy import stats

import torchpore as tp

GAUSSIAN = np.array([-0.9, -0.4, 0, 0.3, 0.8, 0.98, 1])


@pytest.mark.parametrize(
    ("distribution", "expected", "tolerance"),
    [
        (stats.norm(3, 2), GAUSSIAN, 1e-6),
        (stats.lognorm(0.8), np.expm1(0.64 * GAUSSIAN) / np.expm1(0.64), 1e-6),
        (stats.uniform(), 6 / np.pi * np.arcsin(GAUSSIAN / 2), 1e-6),
        (stats.Uniform(a=1, b=2), 6 / np.pi * np.arcsin(GAUSSIAN / 2), 1e-6),
        (stats.bernoulli(0.5), 2 / np.pi * np.arcsin(GAUSSIAN), 1e-3),
    ],
)
def test_correlation_map_against_closed_forms(distribution, expected, tolerance):
    marginal = tp.Marginal(distribution)
    np.testing.assert_allclose(marginal.correlation(GAUSSIAN), expected, atol=tolerance)
    np.testing.assert_allclose(marginal.gaussian_correlation(expected), GAUSSIAN, atol=10 * tolerance)


@pytest.mark.parametrize("method", ["fft", "turning-bands", "jqa"])
@torch.no_grad()
def test_quadratic_marginal_keeps_its_distribution_and_correlation(method):
    marginal = tp.Marginal.from_density(lambda x: (x - 0.4) ** 2, (0, 1))
    covariance = tp.ExponentialCovariance(1.9)
    field = tp.random_field(covariance, (64, 64, 64), marginal=marginal, seed=0, method=method)
    independent = field[::8, ::8, ::8].flatten().numpy()
    assert stats.kstest(independent, lambda x: ((x - 0.4) ** 3 + 0.4**3) / (0.6**3 + 0.4**3)).pvalue > 0.01
    curve = tp.autocorrelation(field, max_lag=8)
    np.testing.assert_allclose(curve.values, covariance(curve.lags), atol=0.02)
    untreated = tp.autocorrelation(marginal(tp.gaussian_field(covariance, (32, 32, 32), seed=0)), max_lag=1)
    assert untreated.values[1] < covariance(1) - 0.08


def test_histograms_and_measured_values():
    levels = torch.from_numpy(stats.norm.ppf((np.arange(10000) + 0.5) / 10000))
    values = tp.Marginal.from_histogram([1, 0, 3], [0, 1, 2, 4])(levels)
    np.testing.assert_allclose(np.histogram(values, [0, 1, 2, 3, 4])[0], [2500, 0, 3750, 3750], atol=5)
    found, counts = tp.Marginal(np.array([7, 7, 7, 200, np.nan]))(levels).unique(return_counts=True)
    assert found.tolist() == [7, 200]
    np.testing.assert_allclose(counts, [7500, 2500], atol=5)


def test_gradients_pass_through_the_transform():
    covariance = tp.ExponentialCovariance(2)
    field = tp.random_field(covariance, (128, 128), marginal=stats.uniform(), seed=0)
    tp.autocorrelation(field, axis=0).values[2].backward()
    assert covariance.log_length.grad.item() == pytest.approx(np.exp(-1), rel=0.1)


def test_a_correlation_out_of_reach():
    with pytest.raises(tp.InputError, match="no field with this marginal goes below"):
        tp.random_field(lambda r: torch.sinc(r / 4), (32, 32), marginal=stats.lognorm(1.5))
    with pytest.raises(tp.InputError, match="cannot reach"):
        tp.random_field(tp.GaussianCovariance(4), (32, 32, 32), marginal=stats.lognorm(2))


@pytest.mark.parametrize("source", [stats.cauchy(), stats.gamma, stats.norm(0, -1), [3, 3], np.sin, ([1], [0, 1])])
def test_bad_marginals(source):
    with pytest.raises(tp.InputError):
        tp.Marginal(source)


@torch.no_grad()
def test_a_grey_image_is_the_source_of_a_volume():
    image = (255 * tp.gaussian_field(tp.MaternCovariance(3), (300, 300), seed=0).sub(1).sigmoid()).to(torch.uint8)
    covariance, marginal = tp.grey_statistics(image, spacing="2um")
    volume = tp.random_field(covariance, (64, 64, 64), marginal=marginal, spacing="2um", seed=0, amplitudes="fixed")
    assert set(volume.unique().tolist()) <= set(image.unique().tolist())
    assert stats.ks_2samp(volume.flatten(), image.flatten()).statistic < 0.04
    curves = [tp.autocorrelation(grey / 255, max_lag=12).values for grey in (image, volume)]
    np.testing.assert_allclose(*curves, atol=0.025)
