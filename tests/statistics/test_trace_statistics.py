import numpy as np
import pytest
from scipy import stats

import torchpore as tp


def fan(lengths, degrees):
    tips = np.stack([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))], 1) * lengths[:, None]
    return tp.Traces(np.stack([0 * tips, tips], 1))


def test_directions_are_axial_and_lengths_follow_scipy():
    rng = np.random.default_rng(0)
    lengths, degrees = rng.lognormal(1, 0.5, 500), rng.normal(175, 15, 500) + rng.choice((0, 180), 500)
    result = tp.trace_statistics(fan(lengths, degrees))
    assert result.mean_direction == pytest.approx(stats.circmean(degrees, 180))
    assert result.alignment == pytest.approx(1 - stats.circvar(degrees, 180))
    assert result.geometric_mean_length == pytest.approx(stats.gmean(lengths))
    peer = stats.kstest(lengths, stats.lognorm(*stats.lognorm.fit(lengths, floc=0)).cdf)
    assert result.log_normal_distance == pytest.approx(peer.statistic)


def test_power_law_tail():
    lengths = stats.pareto(1.6).rvs(3000, random_state=0)
    assert tp.trace_statistics(fan(lengths, np.arange(3000))).power_law_exponent == pytest.approx(2.6, abs=0.12)


def test_density_and_censoring():
    result = tp.trace_statistics(tp.Traces([[(0, 1), (3, 1)], [(2, 2), (2, 4)]], window=[(0, 0), (10, 5)]))
    assert (result.censored, result.density, result.intensity, result.power_law_exponent) == (1, 0.04, 0.1, None)
