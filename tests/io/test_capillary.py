import numpy as np
import pytest

import torchpore as tp


def read(tmp_path, text, **options):
    path = tmp_path / "plug.csv"
    path.write_text(text, encoding="utf-8")
    return tp.read_capillary_curve(path, **options)


@pytest.mark.filterwarnings("ignore:.*left out line")
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Pressure (MPa),Hg saturation\n0.01,0.1\n0.1,0.6\n1,1\n", {}),
        ("Plug 7\nPc [bar];Sw [%]\n0;100\n0,1;90\n1;40\n10;0\n", {}),
        ("S_Hg (%),Pc (psia)\n10,1.450377\n60,14.50377\n100,145.0377\n70,14.5\n50,1\n", {}),
        ("1000,1\n100,0.6\n10,0.1\n", {"unit": "kPa"}),
        ("pressure_bar,Incremental (mL/g),Cumulative (mL/g)\n0.1,0.008,0.008\n1,0.04,0.048\n10,0.032,0.08\n", {}),
        (
            "step,a,b\n1,0.1,0.4\n2,1,2.4\n3,5,n/a\n4,10,4\n",
            {"unit": "bar", "pressure": "a", "saturation": 2, "pore_volume": 4},
        ),
    ],
)
def test_one_curve_however_it_is_written(tmp_path, text, options):
    curve = read(tmp_path, text, **options)
    np.testing.assert_allclose(curve.pressure, [1e4, 1e5, 1e6], rtol=1e-6)
    np.testing.assert_allclose(curve.saturation, [0.1, 0.6, 1])
    assert float(curve.radius[-1]) == pytest.approx(0.7354e-6, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("P,S\n1,0.1\n2,0.5\n", {}, "unit="),
        ("P (psi),S\n1,0.1\n2,0.5\n", {"unit": "bar"}, "contradicts"),
        ("1,0.1\n2,0.5\n", {"unit": "torr"}, "unknown unit"),
        ("a,b,c\n1,0.1,3\n2,0.5,4\n", {"unit": "bar"}, "which columns"),
        ("P (psi),S\n1,0.1\n2,0.5\n3,0.2\n", {}, "not cumulative"),
        ("P (psi),S\n1,10\n2,500\n", {}, "pore_volume="),
        ("P (psi),S\n0,0\n2,0.5\n", {}, "fewer than two"),
    ],
)
def test_doubt_is_an_error(tmp_path, text, options, message):
    with pytest.raises(tp.InputError, match=message):
        read(tmp_path, text, **options)


def test_the_critical_pressure_is_the_inflection():
    pressure = np.geomspace(1e3, 1e7, 200)
    curve = tp.CapillaryCurve(pressure, 1 / (1 + (5e4 / pressure) ** 3))
    assert curve.critical_pressure == pytest.approx(5e4, rel=0.03)
