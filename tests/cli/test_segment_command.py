import json

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

import torchpore as tp


@pytest.fixture
def rock():
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(12, 120, 140)), 5, mode="wrap")
    return tp.Medium(field < np.quantile(field, 0.2), "5um")


def test_the_labels_and_the_recipe_can_be_given_back(cli, rock, tmp_path):
    Image.fromarray(tp.render_section(rock)[0]).save("a.png")
    first = cli("segment", "a.png", "--pore", "blue", "--total-porosity", 0.1, "--out", "one", "--json")
    assert first.json == json.loads((tmp_path / "one" / "result.json").read_text())
    assert first.json["porosity"] == pytest.approx(0.2, abs=0.04)
    assert "above the plug's total" in first.err
    assert {"a_overlay.png", "a_histogram.png"} < {path.name for path in (tmp_path / "one").iterdir()}
    again = cli("segment", "a.png", "--recipe", "one/recipe.tp", "--json")
    assert again.json["porosity"] == first.json["porosity"]
    labels = np.array(Image.open("one/a_labels.png"))
    labels[:10] = 1
    Image.fromarray(labels).save("edited.png")
    edited = cli("segment", "a.png", "--pore", "blue", "--labels", "edited.png", "--json")
    assert edited.json["porosity"] == pytest.approx((labels == 1).mean())
    assert cli("segment", "a.png", "--pore", "blue", "--out", "one").status == 1


def test_a_volume_gets_an_overlay_and_a_stack_of_labels(cli, rock):
    grey = np.where(rock.pore, 60, 180) + np.random.default_rng(0).normal(0, 5, rock.shape)
    tifffile.imwrite("scan.tif", grey.astype(np.uint8))
    assert "threshold 1" in cli("segment", "scan.tif", "--pore", "black", "--out", "out").out
    np.testing.assert_array_equal(tifffile.imread("out/scan_labels.tif"), np.where(rock.pore, 1, 3))
    orange = np.abs(np.asarray(Image.open("out/scan_overlay.png"))[..., :3] - np.array([235, 164, 6])).max(-1) < 12
    assert orange.mean() > 0.003
