"""Opening and intrusion, against one SciPy opening for each radius."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
from scipy import ndimage

import torchpore as tp

approx = partial(pytest.approx, rel=1e-6, abs=0)  # the default slack of 1e-12 is a darcy


def blobs(shape, width=2, porosity=0.55):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), width, mode="wrap")
    return field < np.quantile(field, porosity)


def radius_by_radius(pore, spacing=None, inlets=None):
    distance = ndimage.distance_transform_edt(pore, sampling=spacing).round(9)
    result = np.zeros(pore.shape)
    for radius in np.unique(distance)[1:]:
        centres = distance >= radius
        if inlets is not None:
            centres = ndimage.binary_propagation(inlets & centres, mask=centres)
        if centres.any():
            result[ndimage.distance_transform_edt(~centres, sampling=spacing).round(9) < radius] = radius
    return result


def chamber_behind_a_neck(voxel=0.25):
    x, y, z = np.ogrid[0:72, -24:25, -24:25]
    neck = (y**2 + z**2 < (1 / voxel) ** 2) & (x < 48)
    return tp.Medium(neck | ((x - 48) ** 2 + y**2 + z**2 < (5 / voxel) ** 2), spacing=voxel * 1e-6)


GRIDS = [((50, 61), 4, None), ((45, 40), 3, (1, 1.7)), ((35, 22, 24), 2.5, None), ((18, 20, 12), 2, (1.3, 1, 3))]


@pytest.mark.parametrize(("shape", "width", "spacing"), GRIDS)
def test_opening_is_exact(shape, width, spacing):
    pore = blobs(shape, width)
    sizes, expected = tp.pore_sizes(tp.Medium(pore, spacing)), radius_by_radius(pore, spacing)
    np.testing.assert_allclose(sizes.local_radius, expected, rtol=1e-6)
    assert sizes.mean == approx(expected[pore].mean())
    assert sizes.median == approx(np.quantile(expected[pore], 0.5, method="inverted_cdf"))
    assert sizes.quantile(1) == approx(expected.max())


@pytest.mark.parametrize(("shape", "width", "spacing"), GRIDS)
@pytest.mark.parametrize("faces", ["low", "high", "both", "all", [(0, "high"), (1, "low")]])
def test_intrusion_is_exact(shape, width, spacing, faces):
    pore, inlets = blobs(shape, width), np.zeros(shape, bool)
    inlets[:, 0], inlets[:, -1] = faces != "high", faces in ("high", "both")
    inlets[-1] |= isinstance(faces, list)
    if faces == "all":
        inlets = ~ndimage.binary_erosion(np.ones(shape))
    result, expected = tp.intrusion(tp.Medium(pore, spacing), 1, faces=faces), radius_by_radius(pore, spacing, inlets)
    np.testing.assert_allclose(result.entry_radius, expected, rtol=1e-6)
    fractions = [(expected >= radius * 0.999999).mean() for radius in result.radius.tolist()]
    np.testing.assert_allclose(result.invaded_fraction, fractions)

    def crosses(centres):
        labels = ndimage.label(centres)[0]
        return np.intersect1d(labels[:, 0], labels[:, -1]).any()

    distance = ndimage.distance_transform_edt(pore, sampling=spacing)
    assert not crosses(distance > result.critical_radius * 1.00001)
    assert crosses(pore & (distance > result.critical_radius * 0.99999)) == result.percolates == crosses(pore)


@pytest.mark.parametrize("shape", [(40, 33), (20, 14, 15)])
def test_periodic_media_wrap(shape):
    pore = blobs(shape)
    middle = tuple(slice(size, 2 * size) for size in shape)
    tiled = tp.pore_sizes(np.tile(pore, (3,) * len(shape))).local_radius[middle]
    np.testing.assert_array_equal(tp.pore_sizes(tp.Medium(pore, periodic=True)).local_radius, tiled)
    here, shifted = (tp.intrusion(tp.Medium(np.roll(pore, shift, -1), periodic=True)) for shift in (0, 6))
    np.testing.assert_array_equal(here.entry_radius.roll(6, -1), shifted.entry_radius)


def test_threads_change_nothing(berea, monkeypatch):
    alone = tp.pore_sizes(berea[:70, :64, :64]).local_radius
    monkeypatch.setattr("torch.get_num_threads", lambda: 3)
    assert tp.pore_sizes(berea[:70, :64, :64]).local_radius.equal(alone)


def test_a_chamber_stays_empty_until_its_neck_lets_mercury_in():
    medium = chamber_behind_a_neck()
    result = tp.intrusion(medium, tension=0.48, contact_angle=140)
    assert float(result.pressure[result.saturation > 0][0]) == approx(0.735e6, rel=1e-3)
    assert result.saturation[0] > 0.95
    assert not result.percolates
    assert result.critical_pressure == np.inf
    assert tp.pore_sizes(medium).median == approx(5e-6)
    chosen = tp.intrusion(medium, radii=["0.99um", "3um", "1.01um"])
    assert chosen.radius.tolist() == [3e-6, 1.01e-6, 0.99e-6]
    assert chosen.saturation.tolist() == [0, 0, float(result.saturation[0])]


def test_memory_does_not_grow_with_the_radii():
    pore, peaks = blobs((40, 40, 40)), []
    for count in (10, 10, 100):
        tracemalloc.start()
        assert len(tp.intrusion(pore, radii=count).radius) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.02 * peaks[1]


def test_depth_and_scaling_to_a_plug():
    pore = np.zeros((100, 40), bool)
    pore[:, 2:4] = pore[:30, 10:30] = True  # a thin channel that crosses, and a wide pit that does not
    result = tp.intrusion(tp.Medium(pore, spacing="1um"), radii=["2um", "1um"])
    assert result.critical_radius == approx(1e-6)
    assert float(result.depth[0]) == approx(30e-6 * 20 / 40)
    assert result.to_plug("1cm").invaded_fraction.tolist() == approx([15e-6 * 600, 0.2])
    assert result.to_plug("2cm", diameter="1cm").invaded_fraction[0] == approx(15e-6 * 500)
    assert result.to_plug("10um").invaded_fraction.tolist() == approx([0.2, 0.2])


def test_a_mask_is_no_wall_and_all_faces_reach_the_mantle():
    pore = blobs((20, 24, 22))
    masked = tp.Medium(np.pad(pore, 3), valid=np.pad(np.ones_like(pore), 3))
    inner = (slice(3, -3),) * 3
    assert tp.pore_sizes(masked).local_radius[inner].equal(tp.pore_sizes(pore).local_radius)
    ours, plain = tp.intrusion(masked, faces="all"), tp.intrusion(pore, faces="all")
    np.testing.assert_allclose(ours.invaded_fraction, plain.invaded_fraction)
    np.testing.assert_allclose(ours.depth, plain.depth)
    assert ours.critical_radius == plain.critical_radius > 0
    assert tp.intrusion(masked).invaded_fraction.equal(tp.intrusion(pore).invaded_fraction)


def test_sealed_and_open_extremes():
    assert tp.intrusion(np.pad(np.ones((3, 3, 3), bool), 1)).saturation.tolist() == [0]
    assert tp.intrusion(np.ones((6, 7, 8), bool)).saturation[-1] == 1
    with pytest.raises(tp.InputError, match="has none"):
        tp.pore_sizes(np.zeros((4, 4), bool))
    with pytest.raises(tp.InputError, match="spacing"):
        _ = tp.intrusion(blobs((9, 9))).pressure


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tension": 480}, "N/m"),
        ({"contact_angle": 90}, "degrees"),
        ({"faces": "top"}, "low, high"),
        ({"faces": (0, "low")}, "pairs"),
        ({"radii": 2.5}, "list of lengths"),
        ({"radii": [2, 5]}, "in metres"),
        ({"radii": [-1e-6]}, "positive"),
        ({"axis": 2}, "axis"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(tp.InputError, match=message):
        tp.intrusion(tp.Medium(blobs((9, 9)), spacing="1um"), **options)
