"""Segmentation of pictures whose true pore space is known, and of real photographs under changed light."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.measure import euler_number

import torchpore as tp

pytestmark = pytest.mark.filterwarnings("error::torchpore.core.errors.TorchporeWarning")
SAND = [(235, 232, 228), (220, 218, 215), (200, 195, 185), (170, 130, 80), (25, 22, 28), (110, 150, 90)]
EPOXY = (60, 150, 215)


def blobs(shape=(256, 256), porosity=0.2, size=5):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), size)
    return field < np.quantile(field, porosity)


def relit(picture, gains=(1, 1, 1), vignetting=0.0, noise=3.0, quality=90):
    down, across = (np.linspace(-1, 1, size) ** 2 for size in picture.shape[:2])
    light = (1 - vignetting * (down[:, None] + across) / 2)[..., None] * gains
    picture = picture * light + np.random.default_rng(1).normal(0, noise, picture.shape)
    Image.fromarray(picture.clip(0, 255).astype(np.uint8)).save(file := io.BytesIO(), "JPEG", quality=quality)
    return np.asarray(Image.open(file))


def photograph(pore, epoxy=EPOXY, minerals=SAND, **light):
    rng = np.random.default_rng(2)
    nearest = ndimage.distance_transform_edt(rng.random(pore.shape) > 0.002, return_indices=True)[1]
    shares = np.array([8, 6, 3, 1, 1, 1][: len(minerals)])
    grains = rng.choice(len(minerals), pore.shape, p=shares / shares.sum())[tuple(nearest)]
    return relit(
        ndimage.gaussian_filter(np.where(pore[..., None], epoxy, np.array(minerals, float)[grains]), (1, 1, 0)), **light
    )


def scan(pore, noise):
    return ndimage.gaussian_filter(np.where(pore, 90.0, 170), 1) + np.random.default_rng(1).normal(0, noise, pore.shape)


def round_plug(size=256):
    return np.hypot(*np.indices((size, size)) - size / 2) < 0.45 * size


LOOKS = {
    "plain": {},
    "pale": {"epoxy": (190, 218, 240)},
    "dark": {"epoxy": (15, 55, 130)},
    "greenish": {"epoxy": (70, 185, 175)},
    "royal": {"epoxy": (60, 85, 210)},
    "warm lamp": {"gains": (1.05, 0.9, 0.65)},
    "cold lamp": {"gains": (0.7, 0.9, 1.05)},
    "dim": {"gains": (0.35, 0.35, 0.35)},
    "vignetted": {"vignetting": 0.6},
    "noisy": {"noise": 12, "quality": 40},
    "dark grains": {"epoxy": (150, 200, 235), "minerals": [(120, 100, 70), (100, 85, 70), (80, 70, 55)]},
}


@pytest.mark.parametrize("look", LOOKS)
def test_epoxy_is_found_in_any_light(look):
    truth = blobs()
    found = tp.segment(photograph(truth, **LOOKS[look]), pore="blue").pore.numpy()
    assert found.mean() == pytest.approx(0.2, abs=0.015)
    assert (found != truth).mean() < 0.03
    assert euler_number(found) == pytest.approx(euler_number(truth), rel=0.2)


@pytest.mark.parametrize("porosity", [0.02, 0.5])
def test_epoxy_at_any_porosity(porosity):
    found = tp.segment(photograph(blobs(porosity=porosity)), pore="blue").pore.numpy()
    assert found.mean() == pytest.approx(porosity, rel=0.12)


@pytest.mark.parametrize(("number", "blue"), [(3, 0.23), (4, 0.29)])
def test_real_photographs_hardly_depend_on_the_light(data, number, blue):
    picture = tp.read_image(data / "images" / f"phillips_clastic_{number}.png")
    porosity = float(tp.porosity(tp.segment(picture, pore="blue")))
    assert 0.6 * blue < porosity < blue + 0.01  # what has a blue hue includes clay and the grains' sloping edges
    for look in ("warm lamp", "cold lamp", "dim", "vignetted", "noisy"):
        changed = tp.segment(relit(picture, **LOOKS[look]), pore="blue")
        assert float(tp.porosity(changed)) == pytest.approx(porosity, abs=0.03), look


def test_no_epoxy_gives_no_confident_porosity(data):
    with pytest.warns(tp.TorchporeWarning, match="no clear blue epoxy"):
        tp.read(data / "images" / "phillips_clastic_1.png", pore="blue")
    for light in ({}, LOOKS["cold lamp"]):
        with pytest.raises((tp.InputError, tp.TorchporeWarning), match=r"no (clear )?blue epoxy"):
            tp.segment(photograph(np.zeros((256, 256), bool), **light), pore="blue")
    with pytest.raises(tp.InputError, match="grey"):
        tp.segment(scan(blobs(), 1), pore="blue")


@pytest.mark.parametrize("porosity", [0.03, 0.2, 0.7])
@pytest.mark.parametrize("noise", [2, 30])
def test_the_automatic_threshold_keeps_the_porosity(porosity, noise):
    truth = blobs(porosity=porosity, size=7)
    for pore, grey in (("black", scan(truth, noise)), ("white", (300 - scan(truth, noise)).astype(np.uint16) * 64)):
        found = tp.segment(grey, pore=pore).pore.numpy()
        assert found.mean() == pytest.approx(porosity, rel=0.08)
        assert (found != truth).mean() < 0.035


def test_bright_minerals_do_not_move_the_threshold():
    truth = blobs()
    grey = scan(truth, 5) + 400 * (blobs(porosity=0.05)[::-1] & ~truth)
    assert (tp.segment(grey, pore="black").pore.numpy() != truth).mean() < 0.02


def test_a_given_threshold_is_exact():
    grey = scan(blobs(), 20).astype(np.uint8)
    np.testing.assert_array_equal(tp.segment(grey, pore="black", threshold=120).pore, grey <= 120)
    np.testing.assert_array_equal(tp.segment(grey, pore="white", threshold="120").pore, grey > 120)
    with pytest.warns(tp.TorchporeWarning, match="one phase only"):
        tp.segment(grey, pore="black", threshold=300)
    with pytest.raises(tp.InputError, match="many grey levels"):
        tp.segment(grey, pore=90)


def test_labels():
    truth = blobs(porosity=0.7)
    np.testing.assert_array_equal(tp.segment(ndimage.label(~truth)[0], pore=0).pore, truth)
    three = np.where(truth, 85, 170 * (np.arange(256) > 99))
    np.testing.assert_array_equal(tp.segment(three, pore="85").pore, truth)
    with pytest.raises(tp.InputError, match=r"no cell holds pore=1.*85 \(fraction 0\.7"):
        tp.segment(three, pore=1)


def test_a_flat_field_is_outside(data):
    truth, inside = blobs(), round_plug()
    medium = tp.segment(scan(truth, 5) * inside, pore="black")
    np.testing.assert_array_equal(medium.valid, inside)
    assert float(tp.porosity(medium)) == pytest.approx(truth[inside].mean(), abs=0.01)
    with pytest.warns(tp.TorchporeWarning, match="uncertain"):
        plug = tp.read(data / "images" / "35_1.tiff", pore="black")
    np.testing.assert_array_equal(plug.valid, tp.read_image(data / "images" / "35_1.tiff") > 1)


@pytest.mark.parametrize("kind", ["air", "segmented", "solid around", "cylinder"])
def test_surroundings_that_look_like_a_phase_are_outside(kind):
    truth, inside = blobs(size=3), round_plug()
    image = {"air": scan(truth | ~inside, 8), "solid around": ~(truth & inside) * 1}.get(kind, (~truth & inside) * 1)
    image = np.stack([image] * 8, axis=1) if kind == "cylinder" else image
    with pytest.warns(tp.TorchporeWarning, match="round outline"):
        medium = tp.segment(image, pore="black")
    assert float(tp.porosity(medium)) == pytest.approx(truth[inside].mean(), abs=0.015)
    assert not tp.segment(image, pore="black", mask=False).masked


def test_a_microscopes_field_stop_is_outside():
    truth, inside = blobs(), round_plug()
    medium = tp.segment(relit(photograph(truth) * inside[..., None], noise=6), pore="blue")
    assert (medium.valid.numpy() != inside).mean() < 0.02


def test_plain_shapes_and_rocks_are_not_masked(berea):
    shapes = [round_plug(), ~round_plug(), *(blobs(porosity=p, size=2) for p in (0.03, 0.5, 0.97)), berea, *berea[::4]]
    assert not any(tp.segment(shape * 255, pore="white").masked for shape in shapes)
    assert not tp.segment(ndimage.gaussian_filter(round_plug() * 255, 3), pore="white").masked


def test_slabs_give_the_same_result_as_the_whole(monkeypatch):
    cases = {"blue": photograph(blobs(), noise=12), "black": scan(blobs((40, 48, 48), size=4), 40)}
    whole = {pore: tp.segment(image, pore=pore).pore for pore, image in cases.items()}
    monkeypatch.setattr("torchpore.imaging.blocks.SLAB_SIZE", 3000)
    assert all(tp.segment(image, pore=pore).pore.equal(whole[pore]) for pore, image in cases.items())
