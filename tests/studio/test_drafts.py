"""Drafts of a large photograph, against its classes at full size."""

import io

import numpy as np
import PIL.Image
import pytest
from scipy import ndimage

import torchpore as tp
from torchpore.imaging.marks import label_image
from torchpore.jobs.fields.listing import parse_fields
from torchpore.jobs.fields.segmenter import Segmenter, plans
from torchpore.studio.previews import Previews
from torchpore.studio.workspace import Workspace


@pytest.mark.parametrize("options", [{}, {"threshold": 0.3}])
def test_a_draft_and_its_zoomed_part_lie_where_the_exact_classes_do(fields, tmp_path, options):
    with PIL.Image.open(fields[0].path) as small:
        small.crop((0, 0, 320, 190)).resize((960, 570), PIL.Image.Resampling.BICUBIC).save(tmp_path / "large.png")
    strokes = [{"paint": "outside", "radius": 30, "points": [[300, 200], [400, 250]]}]
    entry = {"path": "large.png", "pore": "blue", "crop": ["20:570", "100:960"], "strokes": strokes} | options
    [plan], previews = plans(parse_fields([entry], tmp_path)), Previews(Workspace(tmp_path))
    exact, grid = label_image(Segmenter().medium(plan)), previews.drafter.grid(plan.field)
    assert grid.step == 2
    assert exact[200 - 20, 300 - 100] == 0

    def draft(*box):
        return np.asarray(PIL.Image.open(io.BytesIO(previews.overlay(plan, box, 1))))

    assert (draft(*grid.box) == exact[::2, ::2]).mean() > 0.97
    assert (draft(slice(120, 420), slice(200, 600)) == exact[100:400, 100:500]).mean() > 0.97


@pytest.mark.filterwarnings("ignore:the blue shades")
def test_a_coarse_draft_of_a_tight_rock_keeps_its_fractions(data, tmp_path):
    tile = np.asarray(tp.read_image(data / "lab" / "photographs" / "tight" / "3271i03.png"))[:, :630, :3]
    labels = label_image(tp.segment(tile, pore="blue", mask=False))
    PIL.Image.fromarray(np.pad(tile, [(0, 2880), (0, 2520), (0, 0)], "symmetric")).save(tmp_path / "slide.bmp")
    depths = {paint: ndimage.distance_transform_edt(labels == at) for paint, at in (("open", 1), ("solid", 3))}
    spots = {paint: np.argwhere(depth == depth.max())[0, ::-1].tolist() for paint, depth in depths.items()}
    strokes = [{"paint": paint, "radius": 4, "points": [at]} for paint, at in spots.items()]
    previews = Previews(Workspace(tmp_path))
    for method, own in (("epoxy", []), ("taught", strokes)):
        entry = {"path": "slide.bmp", "pore": "blue", "mask": "none", "strokes": own}
        whole, one = (plans(parse_fields([entry | crop], tmp_path))[0] for crop in ({}, {"crop": [":480", ":630"]}))
        draft, exact = previews._draft(whole).figures, label_image(Segmenter().medium(one))
        assert draft["method"] == method
        assert [draft["open"], draft["microporous"]] == pytest.approx([(exact == at).mean() for at in (1, 2)], abs=0.02)
