import json
from pathlib import Path

import numpy as np
import pytest

import torchpore as tp


def test_fractal_of_an_image(cli):
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)
    np.save("carpet.npy", np.kron(np.kron(ring, ring), np.kron(ring, ring)))
    words = ("fractal", "carpet.npy", "--pore", 1, "--spacing", "1mm", "--measure", "box", "surface", "--sizes")
    result = cli(*words, "1mm", "3mm", "9mm", "--out", "out", "--json")
    assert result.json["box"]["value"] == pytest.approx(1.893, abs=1e-3)
    assert json.loads(Path("out/result.json").read_text()) == result.json
    assert len(Path("out/curves.csv").read_text().splitlines()) == 7
    assert "exists" in cli(*words, "1mm", "3mm", "9mm", "--out", "out").err
    assert "needs a unit" in cli(*words, 1, 3, 9).err


def test_fractal_of_points_and_traces(cli, data):
    np.savetxt("points.csv", tp.point_process(3000, (1, 1), seed=0).points, delimiter=",", header="x,y", comments="")
    assert cli("fractal", "points.csv", "--points", "--json").json["mass"]["value"] == pytest.approx(2, abs=0.06)
    path = data / "fractures" / "KB7_traces.geojson"
    result = cli("fractal", path, "--measure", "information", "--json")
    assert result.json["information"]["value"] == tp.information_dimension(tp.read_traces(path)).value
    assert "does not apply" in cli("fractal", path, "--pore", "black").err


def test_fractures_from_a_map(cli, data):
    path = data / "fractures" / "KB7_traces.geojson"
    result = cli("fractures", path, "--dip", 90, "--depth", "2m", "--voxel", "20cm", "--out", "site", "--json")
    assert result.json["traces"]["count"] == 240
    assert result.json["fit"]["intensity"] == pytest.approx(result.json["traces"]["intensity"], rel=0.02)
    network = json.loads(Path("site/network.geojson").read_text())
    assert len(network["features"]) == result.json["network"]["count"]
    assert network["crs"]["properties"]["name"] == "urn:ogc:def:crs:EPSG::3067"
    assert tp.read("site/volume.tif", pore="white").shape == (143, 220, 10)
    assert len(list(Path("site").iterdir())) == 8
    assert "fit" not in cli("fractures", path, "--no-fit", "--json").json


def test_fractures_from_parameters(cli):
    words = ("fractures", "--box", "9m", "9m", "9m", "--diameter", "2m", "1m", "--fisher", 80, 120, 30)
    assert cli(*words, "--count", 70, "--json").json["network"]["count"] == 70
    assert "one of --count" in cli(*words).err
    assert "--dip needs a trace map" in cli(*words, "--count", 70, "--dip", 90).err
