"""A family and a quantity from outside the package, each in one file, through the public names alone."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import torchpore as tp
from torchpore.cli.main import main
from torchpore.inference.families import FAMILIES
from torchpore.measurements import QUANTITIES

pytestmark = pytest.mark.filterwarnings("ignore::torchpore.TorchporeWarning")

FAMILY = """
import math

import torch
import torchpore as tp


class Blobs(tp.Model):
    family = "blobs"

    def __init__(self, *, porosity, spacing=None, width=1.0):
        super().__init__(porosity=porosity, spacing=spacing)
        self.log_width = torch.nn.Parameter(torch.tensor(math.log(width)))

    def forward(self, shape, steps, seed):
        noise = torch.randn(shape, generator=torch.Generator().manual_seed(seed))
        waves = torch.meshgrid(*map(torch.fft.fftfreq, shape, steps), indexing="ij")
        blur = torch.exp(-2 * math.pi**2 * sum(wave**2 for wave in waves) * (2 * self.log_width).exp())
        return torch.fft.ifftn(torch.fft.fftn(noise) * blur).real


@tp.register_family
class BlobFamily(tp.Family):
    model, label = Blobs, "blurred noise"
    permeability_error = 0.5
"""
QUANTITY = """
import torchpore as tp


def first_row(medium):
    return medium.pore[0, 0].sum() * medium.steps[-1]


tp.register_quantity(tp.Quantity("first_row", "pore in the first row", first_row, "{length}", "harmonic"))
"""


@pytest.fixture
def outside(tmp_path, monkeypatch):
    """Run the text of a file, and forget what it registered afterwards."""
    monkeypatch.chdir(tmp_path)
    yield lambda text: Path("mine.py").write_text(text) and runpy.run_path("mine.py")
    FAMILIES.pop("blobs", None)
    QUANTITIES.pop("first_row", None)


def test_a_model_of_ones_own_is_fitted_saved_and_predicted_with(outside):
    truth = outside(FAMILY)["Blobs"](porosity=0.4, spacing="2um", width=2.0)
    sections = [truth.sample((200, 200), seed=seed) for seed in range(3)]
    fitted = tp.fit(sections, model="blobs", seed=0)
    assert fitted.log_width.exp().item() == pytest.approx(2, rel=0.05)

    loaded = tp.load(tp.save(fitted, "blobs.tp"))
    result = tp.predict(sections, model=loaded, shape=(24, 24, 24), realisations=2, seed=0)
    assert (result.model.log_width, result.porosity) == (fitted.log_width, fitted.porosity)
    assert result.permeability.errors["model"] >= 0.5
    assert any("blurred noise" in warning for warning in result.warnings)
    with pytest.raises(tp.InputError, match="cannot be steered"):
        FAMILIES["blobs"]().steering(fitted)


def test_a_file_does_not_import_the_class_that_it_names(outside):
    tp.save(outside(FAMILY)["Blobs"](porosity=0.4), "blobs.tp")
    code = "import torchpore as tp; tp.load('blobs.tp')"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert "'Blobs', which this version does not know: import the module" in error


def test_a_quantity_of_ones_own_is_measured_and_reported(outside):
    outside(QUANTITY)
    rock = tp.Medium(np.broadcast_to(np.arange(6) < 3, (6, 6, 6)), "2um")
    found = tp.measure(rock, only=["porosity"], also=["first_row"])
    assert (found["porosity"], found["first_row_m"]) == (0.5, pytest.approx(6e-6))
    assert "<th>pore in the first row</th><td>6e-06 m</td>" in tp.write_report(found, "a.html").read_text("utf-8")
    assert tp.load(tp.save(found, "found.tp")).values == found.values


def test_a_quantity_of_ones_own_is_predicted_and_averaged_by_its_rule(outside):
    outside(QUANTITY)
    model = tp.GaussianModel(porosity=0.6, spacing="2um", extent=12)
    tp.save(model, "model.tp")
    tp.write(model.sample((90, 90), seed=0), "a.tif")
    command = "predict a.tif --model model.tp --shape 20 --realisations 2 --also first-row --out out"
    assert main(command.split()) == 0
    result = json.loads(Path("out/result.json").read_text())
    first = result["realisation"]["first_row_m"]
    assert first == pytest.approx(2e-6 * int(tp.read("out/volume.tif").pore[0, 0].sum()))
    second = 1 / (2 / result["first_row_m"] - 1 / first)
    assert result["first_row_m_spread"] == pytest.approx(np.std([first, second], ddof=1), rel=1e-4)
    assert result["first_row_m_spread"] > 0
    assert "pore in the first row</th>" in Path("out/report.html").read_text("utf-8")

    done = tp.run({"task": "generate", "samples": "model.tp", "shape": 20, "only": "first_row", "seeds": 3}, out="runs")
    each = np.array([row["first_row_m"] for row in done.rows])
    [mean] = [row["mean"] for row in done.summary if row["quantity"] == "first_row_m"]
    assert mean == pytest.approx(1 / np.mean(1 / each))
    assert mean < 0.999 * each.mean()
    assert b"first_row_m/mean" in b"".join(log.read_bytes() for log in Path("runs/tensorboard").rglob("events*"))
