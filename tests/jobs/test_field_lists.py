"""A list of fields in place of the pictures."""

import json

import numpy as np
import PIL.Image
import pytest
from scipy import ndimage

import torchpore as tp
from torchpore.jobs.sources import read_listed

NOISE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(80, 120)), 3)
GREY = (128 + 40 * NOISE / NOISE.std()).clip(0, 255).astype(np.uint8)


@pytest.fixture
def listed(tmp_path):
    for name, picture in {"a.png": GREY, "b.png": GREY[::-1]}.items():
        PIL.Image.fromarray(picture).save(tmp_path / name)

    def read(*entries, **shared):
        (path := tmp_path / "fields.json").write_text(json.dumps({"fields": entries}))
        return [item.data for item in read_listed(path, {"pore": "black"} | shared)]

    return read


def test_a_fields_own_options_beat_the_flags(listed):
    own = {"path": "a.png", "spacing": "2um", "threshold": 100, "crop": ["10:", ":100"]}
    a, b = listed(own, {"path": "b.png"}, spacing=5e-6, threshold=120)
    assert (a.spacing[0], b.spacing[0]) == (2e-6, 5e-6)
    assert np.array_equal(a.pore, GREY[10:, :100] <= 100)
    assert np.array_equal(b.pore, GREY[::-1] <= 120)


def test_a_field_follows_the_one_that_it_is_like(listed):
    _, b = listed({"path": "a.png", "threshold": 90}, {"path": "b.png", "like": "a.png"})
    assert np.array_equal(b.pore, GREY[::-1] <= 90)


def test_strokes_count_from_the_uncropped_corner_and_later_ones_win(listed):
    strokes = [
        {"paint": "microporous", "radius": 2.5, "points": [[30.5, 20.5], [60.5, 20.5]]},
        {"paint": "unmarked", "radius": 20, "points": [[70, 20]]},
        {"paint": "outside", "radius": 10.5, "points": [[90.5, 60.5]]},
    ]
    [a] = listed({"path": "a.png", "threshold": 100, "crop": ["10:", "20:"], "strokes": strokes})
    rows, columns = np.nonzero(np.asarray(a.micro))
    assert (rows.min(), rows.max(), columns.min()) == (8, 12, 8)
    assert columns.max() == pytest.approx(29, abs=1)
    masked = np.argwhere(~np.asarray(a.valid))
    assert masked.mean(0) == pytest.approx([50, 70])
    assert len(masked) == pytest.approx(np.pi * 10.5**2, rel=0.05)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"file": "a.png"}, "is not a list of fields"),
        ({"path": "a.png", "spacin": "2um"}, "a.png: .*spacin"),
        ({"path": "a.png", "like": "b.png"}, "must be listed"),
        ({"path": "a.png", "strokes": [{"paint": "open"}]}, "a stroke is written as"),
        ({"path": "c.png"}, "c.png"),
    ],
)
def test_a_faulty_list_is_refused_with_its_cause(listed, entry, cause):
    with pytest.raises(tp.InputError, match=cause):
        listed(entry)
