from pathlib import Path

import numpy as np
import pytest

import torchpore as tp


@pytest.fixture
def duct(cli):
    volume = np.full((12, 10, 10), 255, np.uint8)
    volume[:, 1:9, 1:9] = 0
    np.save("duct.npy", volume)
    return "network", "duct.npy", "--pore", "0"


def test_a_duct_conducts_along_one_axis(cli, duct):
    result = cli(*duct, "--spacing", "2um", "--json", "--out", "duct.vtp").json
    assert result["axes"][0]["permeability_m2"] == pytest.approx(0.035144 * 8**4 / 100 * 4e-12, rel=0.03, abs=0)
    assert result["axes"][1]["formation_factor"] is None
    assert result["formation_factor"] == pytest.approx(3 / 0.64, rel=1e-3)
    assert "pressure_0" in Path("duct.vtp").read_text()
    assert "--overwrite" in cli(*duct, "--out", "duct.vtp").err


def test_voxel_units_and_a_saved_network(cli, duct):
    first = cli(*duct, "--method", "skeleton", "--axis", "0", "--json", "--out", "duct.tp").json
    assert first["permeability_m2"] is None
    assert first["permeability_voxel2"] == pytest.approx(float(tp.permeability(tp.load("duct.tp")).value))
    assert "sealed" in cli("network", "duct.tp").out
    assert "--pore does not apply" in cli("network", "duct.tp", "--pore", "0").err
    assert "--spacing" in cli(*duct, "--out", "duct.dat").err


def test_statoil_files_are_read(cli, data):
    out = cli("network", data / "networks" / "Berea_node1.dat", "--moran").out
    assert all(text in out for text in ("6,298", "12,545", "1111 mD", "Moran's I"))
