import numpy as np
import pytest
import torch

import torchpore as tp


@pytest.fixture(scope="module")
def cut():
    return tp.fracture_network((400, 300, 1), intensity=0.3, sizes=tp.LogNormal(10, 5), seed=0).section(2)


def test_a_known_network_is_recovered_from_its_cut(cut):
    fit = tp.fit_fractures(cut, depth=5, seed=0)
    assert (fit.sizes.mean, fit.sizes.deviation, fit.intensity) == pytest.approx((10, 5, 0.3), rel=0.07)
    assert fit.density == pytest.approx(0.3 / (0.75 * 125), rel=0.1)
    assert fit.length_distance < 0.03


def test_short_traces_may_be_missing(cut):
    mapped = tp.Traces(cut.segments[cut.lengths > 6], window=cut.window)
    fit = tp.fit_fractures(mapped, min_length=6, depth=1, seed=0)
    assert (fit.sizes.mean, fit.intensity) == pytest.approx((10, 0.3), rel=0.1)


def test_power_law_and_steep_dips_are_recovered():
    steep, sizes = tp.UniformOrientations(dip=(80, 90), dip_direction=(20, 40)), tp.PowerLaw(4.5, 4, 1000)
    truth = tp.fracture_network((400, 300, 1), intensity=0.3, sizes=sizes, orientations=steep, seed=0)
    fit = tp.fit_fractures(truth.section(2), sizes="power-law", dip=(80, 90), depth=1, seed=0)
    assert (fit.sizes.exponent, fit.sizes.minimum, fit.intensity) == pytest.approx((4.5, 4, 0.3), rel=0.12)
    assert tp.trace_statistics(fit.network.section(2)).mean_direction == pytest.approx(120, abs=1)


def test_traces_cut_short_by_a_narrow_window():
    truth = tp.fracture_network((3000, 15, 1), intensity=0.4, sizes=tp.LogNormal(20, 5), seed=0)
    assert truth.section(2).lengths.mean() < 11
    assert tp.fit_fractures(truth.section(2), depth=1, seed=0).sizes.mean == pytest.approx(20, rel=0.1)


@pytest.mark.filterwarnings("ignore::torchpore.TorchporeWarning")
@pytest.mark.parametrize("name", ["KB7_traces.geojson", "fracpaq_69.txt", "fracpaq_102.txt"])
def test_real_maps_go_the_whole_way(data, name):
    traces = tp.read_traces(data / "fractures" / name)
    fit = tp.fit_fractures(traces, seed=0)
    cuts = [fit.network.section(2, z, window=traces.window) for z in np.linspace(float(fit.network.box[0, 2]), 0, 9)]
    lengths, mapped = torch.cat([cut.lengths for cut in cuts]).numpy(), traces.lengths.numpy()
    assert len(lengths) / 9 == pytest.approx(len(traces), rel=0.08)
    assert lengths.mean() == pytest.approx(mapped.mean(), rel=0.08)
    assert lengths.std() == pytest.approx(mapped.std(), rel=0.15)
    block, step = fit.sample((mapped.mean(),) * 3, seed=0), mapped.mean() / 100
    porosity = float(tp.porosity(tp.voxelise(block, spacing=step, aperture=2 * step)))
    assert porosity == pytest.approx(2 * step * block.intensity, rel=0.1)


def test_a_fit_is_saved_and_drawn_again(cut, tmp_path):
    fit = tp.fit_fractures(cut, method="box", depth=2, seed=0)
    assert fit.dimension == pytest.approx(3, abs=0.1)
    loaded = tp.load(tp.save(fit, tmp_path / "fit.tp"))
    assert torch.equal(loaded.sample(seed=0).vertices, fit.network.vertices)


def test_doubtful_and_bad_maps(cut, data):
    with pytest.warns(tp.TorchporeWarning, match="join=True"):
        tp.fit_fractures(tp.read_traces(data / "fractures" / "fracpaq_102.txt"), depth=1)
    with pytest.warns(tp.TorchporeWarning, match="poorly"):
        tp.fit_fractures(tp.read_traces(data / "fractures" / "KB7_traces.geojson"), sizes="power-law", depth=1)
    with pytest.raises(tp.InputError, match="at least 10 traces"):
        tp.fit_fractures(cut, min_length="1km")
    with pytest.raises(tp.InputError, match="steeper"):
        tp.fit_fractures(cut, dip=0)
