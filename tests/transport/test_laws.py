import itertools
from functools import partial

import numpy as np
import pytest

import torchpore as tp
from torchpore.transport.network_flow import network_permeability

approx = partial(pytest.approx, rel=1e-6, abs=0)  # the default slack of 1e-12 is a darcy


@pytest.mark.parametrize(
    ("porosity", "pressure", "diameter", "chatzis", "dullien"),
    [(0.193, "10.24 psi", "20.87um", 316, 217.3), (0.225, "6.83psi", "31.25um", 946.5, 568.0)],
)
def test_liangs_tables_6_15_and_6_16(porosity, pressure, diameter, chatzis, dullien):
    assert tp.chatzis(pressure) / tp.MILLIDARCY == approx(chatzis, rel=1e-3)
    assert tp.dullien(porosity, critical_diameter=diameter) / tp.MILLIDARCY == approx(dullien, abs=0.05)


def test_closed_forms():
    assert tp.kozeny_carman(0.36, grain_diameter=2.0) == approx(4 * 0.36**3 / (180 * 0.64**2))
    # With c = 2 the law is exact for parallel tubes: K = φ r² / 8, and S = 2 φ / r.
    assert tp.kozeny_carman(0.3, specific_surface=0.6 / 5, constant=2) == approx(0.3 * 25 / 8)
    assert tp.katz_thompson(critical_diameter=3.0, formation_factor=9) == approx(1 / 226)
    assert tp.archie(0.2, cementation=2.15, constant=0.62) == approx(19.73, abs=0.01)


def test_a_sealed_sample_has_no_permeability():
    sealed = tp.intrusion(tp.Medium(np.pad(np.ones((3, 3), bool), 1), spacing="1um"))
    assert tp.katz_thompson(critical_diameter=2 * sealed.critical_radius, formation_factor=np.inf) == 0
    assert tp.chatzis(sealed.critical_pressure) == tp.cut_and_rejoin(sealed) == 0


def test_cut_and_rejoin_is_marshalls_sum():
    curve = tp.CapillaryCurve([1e4, 3e4, 5e4, 2e5], [0.25, 0.5, 0.75, 1])
    marshall = 0.3**2 / 4**2 / 8 * (np.array([1, 3, 5, 7]) @ curve.radius.numpy() ** 2)
    assert tp.cut_and_rejoin(curve, porosity=0.3) == approx(marshall)
    slits = np.zeros((40, 10), bool)
    slits[2:6] = slits[10:22] = True
    assert tp.cut_and_rejoin(tp.pore_sizes(slits)) == approx(0.4**2 / 8 * (9 * 36 + 7 * 4) / 16)


def lattice(size, resistance):
    """A cubic lattice whose outer layers are its boundary pores."""
    points = np.array(list(itertools.product(range(size + 1), repeat=3)))
    strides = ((size + 1) ** 2, size + 1, 1)
    starts = [np.flatnonzero((points[:, a] < size) & (np.delete(points, a, 1) % size > 0).all(1)) for a in range(3)]
    throats = np.concatenate([np.stack([at, at + stride], 1) for at, stride in zip(starts, strides, strict=True)])
    return tp.Network(
        points,
        throats,
        size=(size,) * 3,
        inlets=points == 0,
        outlets=points == size,
        pore_radius=0.1,
        throat_radius=0.1,
        hydraulic_resistance=resistance(len(throats)),
        unit="voxel",
    )


def test_effective_medium_against_solved_lattices():
    uniform = lattice(6, lambda count: np.full(count, 2.0))
    assert tp.effective_medium(uniform) == approx(float(network_permeability(uniform).value))
    mixed = lattice(16, lambda count: np.random.default_rng(0).lognormal(0, 1, count))
    assert tp.effective_medium(mixed, axis=1) == approx(float(network_permeability(mixed, axis=1).value), rel=0.05)
    diluted = lattice(8, lambda count: np.where(np.arange(count) % 4, np.inf, 1.0))
    assert tp.effective_medium(diluted) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tp.chatzis(10.24), "psi"),
        (lambda: tp.chatzis("10 furlongs"), "not a pressure"),
        (lambda: tp.archie(22), "0.22"),
        (lambda: tp.kozeny_carman(0.2), "one of"),
        (lambda: tp.katz_thompson(critical_diameter=1.0, formation_factor=0.05), "inverse"),
        (lambda: tp.cut_and_rejoin(tp.CapillaryCurve([1, 2], [0, 1])), "porosity="),
        (lambda: tp.effective_medium(np.ones((3, 3))), "extract_network"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(tp.InputError, match=message):
        call()
