import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import torchpore as tp
from torchpore.imaging.outline import inside_flat_field, inside_round_outline

Z, Y, X = np.indices((24, 96, 96)) - np.array([11.5, 47.5, 47.5])[:, None, None, None]
CLOSED = (np.indices(Z.shape) % 6 < 3).all(0)
RADIUS, ANGLE = np.hypot(Y, X), np.arctan2(Y, X)
TUBE = (RADIUS > 42) & (RADIUS < 46)

# Each plug, and what else is solid.
PLUGS = {
    "slightly oval": (np.hypot(1.04 * Y, X) < 40, False),
    "oval and turned": (np.hypot(Y + 0.3 * X, 0.9 * X) < 34, False),
    "tilted": (np.hypot(Y - 0.3 * Z, X + 0.1 * Z) < 38, False),
    "barely tilted": (np.hypot(Y - 0.04 * Z, X) < 40, False),
    "tapered": (RADIUS < 40 + 0.08 * Z, False),
    "off centre": (np.hypot(Y - 14, X + 10) < 30, False),
    "cut by the frame": (np.hypot(Y - 16, X) < 42, False),
    "wider than the frame": (RADIUS < 57, False),
    "with a flat": ((RADIUS < 42) & (Y < 36), False),
    "fluted": (41 + 1.2 * np.sin(9 * ANGLE) > RADIUS, False),
    "shorter than the stack": ((RADIUS < 40) & (abs(Z) < 9), False),
    "in a tube": (RADIUS < 37, TUBE),
    "leaning on a tube": (np.hypot(Y - 7, X) < 35.5, TUBE),
    "in a bored block": (np.hypot(Y - 3, X) < 36, RADIUS > 42),
}


def segment(picture, **options):
    with pytest.warns(tp.TorchporeWarning, match="round outline"):
        return tp.segment(picture, pore="black", **options)


def blobs(shape, porosity, size, seed=0):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), size)
    return field < np.quantile(field, porosity)


def crosses(pore):
    labels = ndimage.label(pore)[0]
    return np.intersect1d(labels[0], labels[-1]).any()


@pytest.mark.parametrize("kind", PLUGS)
def test_no_air_is_left_beside_a_sealed_plug(kind):
    plug, holder = PLUGS[kind]
    medium = segment(255 * ((plug & ~CLOSED) | holder).astype(np.uint8))
    valid = medium.valid.numpy()
    assert not crosses(medium.pore.numpy())
    assert (valid & ~plug).sum() < 0.002 * plug.sum()
    assert valid[plug].mean() > 0.85
    assert float(tp.porosity(medium)) == pytest.approx(CLOSED[valid].mean(), abs=0.002)


def test_a_sealed_oval_plug_along_the_last_axis_does_not_conduct():
    solid = np.moveaxis(PLUGS["slightly oval"][0] & ~CLOSED, 0, 2)
    assert not tp.permeability(segment(solid * 255, spacing="5um"), axis=2, fields=False).percolates


@pytest.mark.parametrize("kind", ["oval and turned", "tilted", "leaning on a tube"])
def test_a_noisy_scan_of_a_porous_plug_keeps_its_porosity(kind):
    (plug, holder), pore = PLUGS[kind], blobs(Z.shape, 0.25, 2)
    grey = np.random.default_rng(1).normal(np.where((plug & ~pore) | holder, 170, 60), 15)
    medium = segment(grey)
    assert float(tp.porosity(medium)) == pytest.approx(pore[plug].mean(), abs=0.012)
    assert medium.valid.numpy()[~plug].mean() < 0.005
    assert medium.valid.numpy()[plug].mean() > 0.85


def test_a_tight_sleeve_is_no_part_of_the_rock():
    radius, pore = np.hypot(*np.indices((256, 256)) - 128), blobs((256, 256), 0.25, 2)
    medium = segment(255 * ((radius < 120) & ~(pore & (radius < 105))))
    assert float(tp.porosity(medium)) == pytest.approx(pore[radius < 105].mean(), abs=0.01)


def test_few_pores_in_a_plug_whose_outside_is_labelled_solid():
    plug, pore = np.hypot(Y[0], 1.1 * X[0]) < 42, blobs((96, 96, 96), 0.1, 2)
    medium = segment(255 * ~(pore & plug))
    assert float(tp.porosity(medium)) == pytest.approx(pore[:, plug].mean(), abs=0.003)


@pytest.mark.parametrize("air", [5, 20, 60])
@pytest.mark.parametrize("shift", [0, 14])
def test_a_plug_in_a_zeroed_field_of_view(air, shift):
    plug, pore = np.hypot(Y - shift, X) < 36, (np.indices(Z.shape) % 6 < 3)[1:].all(0)
    grey = np.random.default_rng(0).normal(np.where(plug & ~pore, 170, air), 8).clip(0, 255)
    medium = segment(np.where(RADIUS < 47, grey, 0).astype(np.uint8))
    assert float(tp.porosity(medium)) == pytest.approx(0.25, abs=0.015)
    assert not medium.valid.numpy()[~plug].any()
    assert medium.valid.numpy()[plug].mean() > 0.95


def test_corners_that_share_a_value_by_chance_are_no_field():
    grey = np.random.default_rng(0).integers(100, 200, (40, 50))
    grey[:2, :3] = grey[:2, -3:] = grey[-2:, :3] = 150
    assert inside_flat_field(grey) is None


def test_ordinary_media_have_no_outline():
    cell = np.sqrt(((np.indices((48, 48, 48)) - 23.5) ** 2).sum(0))
    media = [cell < 20, cell < 26, (cell < 15) | (np.roll(cell, 24, (0, 1, 2)) < 15), RADIUS < 40, TUBE]
    duct = (abs(Y) < 40) & (abs(X) < 40)
    media += [duct, duct & ~CLOSED, (abs(Y) < 30) & ~CLOSED]
    for seed in range(20):
        for porosity, size in ((0.01, 1.5), (0.04, 2), (0.15, 3), (0.4, 2), (0.5, 5)):
            media.append(blobs((64, 80), porosity, size, seed))
    found = [
        number
        for number, medium in enumerate(media)
        for phase in (medium, ~medium)
        if inside_round_outline(phase) is not None
    ]
    assert not found


def test_a_real_plug_in_its_holder(data):
    classes = np.asarray(Image.open(data / "images/labelled/ct_plug_classes.tif").convert("RGB"))
    solid = (classes != classes[0, 0]).any(-1)
    plug = ndimage.binary_fill_holes(ndimage.binary_closing(solid, iterations=12))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        medium = tp.read(data / "images/labelled/ct_plug.tif", pore="black")
    assert (medium.valid.numpy() != plug).mean() < 0.025
