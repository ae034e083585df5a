import numpy as np
import pytest

import torchpore as tp


def test_the_rose_points_along_the_strike_with_areas_as_shares():
    traces = tp.Traces([[(0, 0), (1, 1.01)]] * 4 + [[(0, 0), (30, -1)]])
    bars = [bar for bar in tp.plot(traces, "rose").axes[0].patches if bar.get_height()]
    assert [round(np.degrees(bar.get_x())) for bar in bars] == [40, 90, 220, 270]
    assert [bar.get_height() ** 2 for bar in bars] == pytest.approx([0.8, 0.2, 0.8, 0.2])
    weighted = [bar.get_height() for bar in tp.plot(traces, "rose", weighted=True).axes[0].patches]
    assert np.argmax(weighted) == 9


def test_poles_fall_opposite_the_dip():
    east = tp.UniformOrientations(dip=(60, 60), dip_direction=(90, 90))
    network = tp.fracture_network((1, 1, 1), count=1, sizes=1, orientations=east)
    assert tp.plot(network, "poles").axes[0].lines[0].get_xydata()[0] == pytest.approx((1.5 * np.pi, 0.5**0.5))


def test_the_curve_shows_its_fit():
    cloud = tp.point_process(500, (1, 1, 1), method="box", dimension=1.5, seed=0)
    result = tp.box_dimension(cloud)
    line, used, unused = tp.plot(result).axes[0].lines
    assert np.polyfit(*np.log(line.get_xydata().T), 1)[0] == pytest.approx(-result.value)
    assert len(used.get_xdata()) + len(unused.get_xdata()) == len(result.sizes)
    assert len(tp.plot(cloud).axes) == 3
