import numpy as np
import pytest

import torchpore as tp


@pytest.fixture(scope="module")
def medium():
    pore = np.zeros((30, 20), bool)
    pore[:, 2:6] = pore[:12, 9:19] = True
    return tp.Medium(pore, spacing="1um")


def test_a_lab_curve_is_drawn_in_the_simulations_fluids(medium):
    lab = tp.CapillaryCurve([1e4, 1e5], [0.2, 0.9], tension=0.072, contact_angle=0, name="air and brine")
    axes = tp.plot(tp.intrusion(medium), lab=lab, unit="bar").axes[0]
    lines = {line.get_label(): line for line in axes.lines}
    np.testing.assert_allclose(lines["air and brine"].get_ydata(), np.array([0.1, 1]) * 0.7354 / 0.144, rtol=1e-4)
    assert lines["breakthrough"].get_ydata()[0] == pytest.approx(3.677, rel=1e-3)


def test_the_histogram_holds_the_whole_pore_volume(medium):
    figure = tp.plot([tp.pore_sizes(medium)] * 2, labels=["a", "b"])
    assert figure.axes[0].patches[0].get_data().values.sum() == pytest.approx(1)
    assert figure.axes[1].get_xlabel() == "radius (µm)"


@pytest.mark.parametrize(("kind", "label"), [(None, "radius R (voxel)"), ("depth", "radius R (voxel)"), ("map", "")])
def test_without_a_spacing_there_is_no_pressure(medium, kind, label):
    result = tp.intrusion(medium.pore)
    assert tp.plot(result, kind).axes[0].get_xlabel() == label
    with pytest.raises(tp.InputError, match="spacing"):
        tp.plot(result, lab=tp.CapillaryCurve([1, 2], [0, 1]))
