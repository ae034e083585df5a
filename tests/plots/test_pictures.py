import io
import sys

import matplotlib as mpl
import numpy as np
import pytest
import torch
from PIL import Image
from scipy import ndimage

import torchpore as tp
from torchpore.plots import camera
from torchpore.plots.camera import AZIMUTH, ELEVATION, Camera
from torchpore.plots.dispatch import kinds
from torchpore.plots.flow import _trace
from torchpore.plots.style import OUTSIDE, PORE, SOLID, PowerFormatter, new_figure, rgb


@pytest.fixture(autouse=True)
def small_views(monkeypatch):
    monkeypatch.setattr(camera, "_PIXELS", 160)


def blobs(*shape, **options):
    return tp.Medium(ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5) > -0.02, **options)


def image(figure, panel=0):
    return np.asarray(figure.axes[panel].images[0].get_array())


def centre(mask):
    return np.array(ndimage.center_of_mass(mask))[::-1]


SUBJECTS = {
    "volume": lambda: blobs(12, 14, 16, spacing=("1um", "1um", "2um")),
    "soft section": lambda: tp.Medium(torch.linspace(0, 1, 48, requires_grad=True).view(6, 8)),
    "solid": lambda: np.zeros((4, 4, 4), bool),
    "flow": lambda: tp.permeability(blobs(12, 12, 12, spacing="1nm")),
    "plane flow": lambda: tp.permeability(np.pad(np.ones((8, 4), bool), ((0, 0), (1, 1)))),
    "current": lambda: tp.formation_factor(blobs(12, 12, 12)),
    "network": lambda: tp.extract_network(blobs(14, 14, 14, spacing="1um")),
    "plane network": lambda: tp.extract_network(blobs(30, 30)),
    "empty network": lambda: tp.Network([], [], size=(1, 1, 1), inlets=0, outlets=0, pore_radius=0, throat_radius=0),
    "packing": lambda: tp.Packing(torch.eye(3), torch.tensor([0.5, 0.6, 0.7]), (1, 1, 1), True),
    "map": lambda: tp.autocorrelation(blobs(8, 9, 10), full=True),
    "spectrum": lambda: tp.power_spectrum(blobs(20, 20, spacing="1um")),
    "full spectrum": lambda: tp.power_spectrum(blobs(20, 21), full=True),
    "chords": lambda: tp.chord_lengths(blobs(20, 20)),
    "minkowski": lambda: tp.minkowski_functionals(blobs(30, 30, spacing="1um")),
    "model": lambda: tp.GaussianModel(porosity=0.2),
}


@pytest.mark.parametrize("name", SUBJECTS)
def test_every_kind_draws(name):
    subject = SUBJECTS[name]()
    assert kinds(subject)
    for kind in set(kinds(subject)) - {"segmentation"}:
        buffer = io.BytesIO()
        tp.plot(subject, kind).savefig(buffer, format="png", dpi=30)
        assert np.asarray(Image.open(buffer).convert("L")).std() > 1, kind


def test_a_figure_shows_in_a_notebook_and_leaves_matplotlib_alone():
    before = repr(mpl.rcParams)
    assert tp.plot(blobs(8, 8), title="costs $^$")._repr_png_().startswith(b"\x89PNG")
    assert repr(mpl.rcParams) == before
    assert "matplotlib.pyplot" not in sys.modules or not sys.modules["matplotlib.pyplot"].get_fignums()


@pytest.mark.parametrize(
    ("subject", "options", "message"),
    [
        (blobs(4, 4, 4), {"kind": "isosurfce"}, "cutout.*slices.*Did you mean 'isosurface'"),
        (blobs(4, 4, 4), {"azimut": 3}, "Did you mean 'azimuth'"),
        (blobs(4, 4, 4), {"kind": "slices", "index": (0, 0, 4)}, "index must be"),
        (blobs(4, 4, 4), {"kind": "oblique", "normal": (0, 0, 0)}, "normal must be"),
        (blobs(4, 4), {"kind": "segmentation"}, "needs photograph="),
        (blobs(4, 4), {"kind": "segmentation", "photograph": np.zeros((5, 4))}, "crop both"),
        ([blobs(4, 4), blobs(4, 4, spacing="1um")], {}, "spacing"),
        ([blobs(4, 4, 4)] * 2, {}, "one at a time"),
        (tp.Permeability(torch.tensor(1.0), "m²"), {}, "fields=True"),
        ("rock.png", {}, "no picture of str"),
    ],
)
def test_refusals(subject, options, message):
    with pytest.raises(tp.InputError, match=message):
        tp.plot(subject, **options)


def test_sections_share_a_scale_and_the_bar_is_true():
    first = tp.Medium([[1, 0], [0, 0]], spacing=("100um", "50um"), valid=[[1, 1], [1, 0]])
    figure = tp.plot([first, blobs(40, 80, spacing="10um")])
    np.testing.assert_allclose(image(figure).reshape(4, 3), [rgb(c) for c in (PORE, SOLID, SOLID, OUTSIDE)], atol=1e-6)
    assert figure.axes[0].images[0].get_extent() == pytest.approx([0, 1e-4, 2e-4, 0])
    for axes in figure.axes:
        assert axes.get_xlim() == pytest.approx((0, 8e-4))
        assert (axes.texts[0].get_text(), axes.patches[0].get_width()) == ("200 µm", pytest.approx(0.25))


def test_the_overlay_marks_the_pores_and_nothing_else():
    section = blobs(20, 30)
    figure = tp.plot(section, "segmentation", photograph=np.arange(600, dtype=np.uint16).reshape(20, 30))
    np.testing.assert_array_equal((image(figure, 0) != image(figure, 1)).any(-1), section.pore)


def test_an_oblique_plane_cuts_a_ball_in_a_disc():
    i, j, k = np.indices((40, 40, 20)) + 0.5
    ball = tp.Medium((i - 20) ** 2 + (j - 20) ** 2 + (2 * k - 20) ** 2 < 15**2, spacing=(1.0, 1.0, 2.0))
    figure = tp.plot(ball, "oblique", normal=(1, 2, 2), point=(19.5 + 3, 19.5 + 6, 9.5 + 3))
    _, width, height, _ = figure.axes[0].images[0].get_extent()
    assert (image(figure)[..., 0] < 0.5).mean() * width * height == pytest.approx(np.pi * (15**2 - 9**2), rel=0.05)


def test_a_ball_of_voxels_and_a_sphere_appear_where_they_are():
    place = np.array([12.0, 30.0, 20.0])
    pore = np.linalg.norm(np.moveaxis(np.indices((40, 50, 30)), 0, -1) + 0.5 - place, axis=-1) < 8
    packing = tp.Packing(torch.tensor(place[None]), torch.tensor([16.0]), (40, 50, 30), False)
    for subject, kind, margin in ((pore, "isosurface", 0), (packing, "spheres", 8)):
        view = Camera(pore.shape, AZIMUTH, ELEVATION, margin=margin)
        seen = image(tp.plot(subject, kind))[..., 3] > 0
        np.testing.assert_allclose(centre(seen), view.project(place)[:2], atol=0.5)
        assert seen.sum() == pytest.approx(np.pi * (8 * view.scale) ** 2, rel=0.05)
    assert np.linalg.det(view.basis * [[1], [1], [-1]]) == pytest.approx(1), "the picture is no mirror image"


@pytest.mark.parametrize("options", [{"kind": "block"}, {"kind": "isosurface", "phase": "micro"}])
def test_a_volume_shows_its_microporous_phase(options):
    solid = np.zeros((12, 12, 12), bool)
    shown = image(tp.plot(tp.Medium(solid, micro=~solid), **options))
    red, green, blue = np.median(shown[shown[..., 3] > 0, :3].astype(float), axis=0)
    assert (red / blue, green / blue) == pytest.approx((0x5F / 0xD0, 0xB0 / 0xD0), abs=0.1)


def test_the_cutout_shows_what_the_block_hides():
    pore = np.zeros((20, 20, 20), bool)
    pore[13:17, 3:7, 13:17] = True
    blue = [(shown[..., 2] > shown[..., 0]).sum() for shown in (image(tp.plot(pore, k)) for k in ("block", "cutout"))]
    assert blue[0] == 0 < blue[1]


def test_streamlines_follow_the_flow():
    velocity = np.ones((3, 30, 30, 30)) * np.array([2.0, 1.0, 0.0])[:, None, None, None]
    first, second, speeds = _trace(velocity, np.array([1.0, 3.0, 1.0]), 0, 5)
    np.testing.assert_allclose(np.cross(second - first, [2, 1, 0]), 0, atol=1e-9)
    assert speeds == pytest.approx(5**0.5)
    assert np.ptp(first[:, 0]) > 28


@pytest.mark.parametrize(("top", "power", "label"), [(4e5, "×10⁵", "4"), (4e-12, "×10⁻¹²", "4"), (40, "", "40")])
def test_ticks_share_a_power_of_ten_only_when_they_need_one(top, power, label):
    figure, axes = new_figure()
    axes.set(ylim=(0, top), yticks=[0, top])
    axes.yaxis.set_major_formatter(PowerFormatter())
    figure.canvas.draw()
    assert (axes.yaxis.offsetText.get_text(), axes.get_yticklabels()[-1].get_text()) == (power, label)


def test_rays_enter_and_leave_a_box_by_the_faces_that_they_name():
    view = Camera((3, 4, 5), AZIMUTH, ELEVATION)
    rays, low, high = view.rays(), np.array([0.5, 1, 0]), np.array([3, 3, 4])
    enter, leave, *faces = view.crossing(rays, low, high)
    hit = enter < leave
    for distance, face, walls in zip((enter, leave), faces, ([3, 1, 4], [0.5, 3, 0]), strict=True):
        points = rays[hit] + distance[hit, None] * view.ahead
        assert set(face[hit]) == {0, 1, 2}
        assert points[np.arange(hit.sum()), face[hit]] == pytest.approx(np.take(walls, face[hit]))
        assert points == pytest.approx(points.clip(low, high))
