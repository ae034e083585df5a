import numpy as np
import pytest
from scipy import stats

import torchpore as tp

CORE, VELOCITY, COEFFICIENT = 0.35, 1e-4, 4e-7
TIME = np.linspace(0, 7000, 71)
# The time that a drifting Brownian particle takes to first reach the outlet.
SHAPE = CORE**2 / (2 * COEFFICIENT)
PASSAGE = stats.invgauss(CORE / VELOCITY / SHAPE, scale=SHAPE)
STEP = PASSAGE.cdf(TIME)


@pytest.mark.parametrize(
    ("values", "relative", "injection"),
    [
        (STEP, True, "step"),
        (1 - STEP, True, "step"),
        (3 + 25 * STEP, False, "step"),
        (1e-9 * (2 - STEP), False, "step"),
        (5 + 1e4 * PASSAGE.pdf(TIME), False, "pulse"),
    ],
)
def test_the_coefficient_is_recovered(values, relative, injection):
    curve = tp.Breakthrough(TIME, values, relative=relative)
    fit = tp.fit_breakthrough(curve, core_length="35cm", diffusivity=2e-9, length="18um", injection=injection)
    assert (fit.coefficient / COEFFICIENT, fit.velocity, fit.longitudinal, fit.peclet) == pytest.approx(
        (1, VELOCITY, 200, 0.9), rel=1e-4
    )
    np.testing.assert_allclose(tp.plot(fit).axes[0].lines[1].get_ydata(), values, atol=1e-4 * np.ptp(values))


def test_the_error_is_the_scatter_between_experiments():
    noise = np.random.default_rng(0).normal(0, 0.01, (30, len(TIME)))
    fits = [tp.fit_breakthrough(tp.Breakthrough(TIME, STEP + each), core_length=CORE) for each in noise]
    scatter = np.std([np.log(fit.dispersivity) for fit in fits])
    assert np.mean([fit.relative_error for fit in fits]) == pytest.approx(scatter, rel=0.3)


@pytest.mark.parametrize(
    ("head", "per", "scale", "separator", "options"),
    [
        ("time (s),C/C0", 1, 1, ",", {}),
        ("\ufeffCore 3B\nTime [min];KI (ppm)", 60, 25, ";", {}),
        ("PV\tC/C0 (%)", 3500, 100, "\t", {}),
        ("t,signal", 3600, 7, ",", {"unit": "h"}),
    ],
)
def test_tables_as_labs_write_them(tmp_path, head, per, scale, separator, options):
    rows = "\n".join(f"{t / per:.6f}{separator}{c * scale:.6f}" for t, c in zip(TIME, STEP, strict=True))
    rows = (rows.replace(".", ",") if separator == ";" else rows) + f"\n9999{separator}n/a"
    (tmp_path / "a.csv").write_text(f"{head}\n{rows}\n", encoding="utf-8")
    with pytest.warns(tp.TorchporeWarning, match="left out line 7"):
        curve = tp.read_breakthrough(tmp_path / "a.csv", **options)
    assert curve.relative == ("C/C0" in head)
    fit = tp.fit_breakthrough(curve, core_length=CORE, velocity=None if curve.unit == "s" else VELOCITY)
    assert fit.coefficient == pytest.approx(COEFFICIENT, rel=1e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [("t,c\n1,0\n2,1", "unit="), ("time (s),Br,Cl\n1,0,0\n2,1,1", "column="), ("PV,C/C0\n1,0\n2,99", "per cent")],
)
def test_tables_that_leave_a_doubt_are_refused(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(tp.InputError, match=message):
        tp.read_breakthrough(tmp_path / "a.csv")


def test_curves_that_say_little():
    for values in (TIME > 3550, np.random.default_rng(0).random(len(TIME)), PASSAGE.pdf(TIME)):
        with pytest.raises(tp.InputError, match="no step"):
            tp.fit_breakthrough(tp.Breakthrough(TIME, values), core_length=CORE)
    with pytest.warns(tp.TorchporeWarning, match="stop before"):
        tp.fit_breakthrough(tp.Breakthrough(TIME[:35], STEP[:35], relative=True), core_length=CORE)
    with pytest.raises(tp.InputError, match="velocity="):
        tp.fit_breakthrough(tp.Breakthrough(TIME / 3500, STEP, "pore volumes"), core_length=CORE, diffusivity=2e-9)
