import pytest
import torch

import torchpore as tp


def test_the_published_packing(data):
    packing = tp.read_packing(data / "packings" / "packing.xyzd", unit="mm")
    assert (len(packing), packing.periodic) == (10_000, True)
    assert packing.box == pytest.approx((20.0823593086113e-3,) * 3)
    assert packing.porosity == pytest.approx(0.3551, abs=1e-4)


@pytest.mark.parametrize("suffix", [".xyzd", ".csv"])
@pytest.mark.parametrize("periodic", [True, False])
def test_a_packing_comes_back_unchanged(tmp_path, suffix, periodic):
    values = torch.rand(5, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0)) * 1e-3
    packing = tp.Packing(values[:, :3], values[:, 3], (1e-3, 2e-3, 3e-5), periodic)
    back = tp.read_packing(tp.write_packing(packing, tmp_path / f"beads{suffix}"))
    assert (back.box, back.periodic, back.unit) == (packing.box, periodic, "m")
    assert torch.equal(back.centres, packing.centres)
    assert torch.equal(back.diameters, packing.diameters)
    with pytest.raises(tp.OutputExistsError):
        tp.write_packing(packing, tmp_path / f"beads{suffix}")


def test_a_spreadsheet_of_radii(tmp_path):
    (tmp_path / "beads.csv").write_text("X (mm);Y (mm);Z (mm);Radius (mm)\n1,5;1,5;1,5;0,5\n2,5;1,5;1,5;0,5\n")
    packing = tp.read_packing(tmp_path / "beads.csv")
    assert packing.diameters.tolist() == pytest.approx([1e-3, 1e-3])
    assert packing.box == pytest.approx((2e-3, 1e-3, 1e-3))


def test_a_truncated_file_is_refused(tmp_path):
    (tmp_path / "cut.xyzd").write_bytes(bytes(63))
    with pytest.raises(tp.InputError, match="63 bytes"):
        tp.read_packing(tmp_path / "cut.xyzd")
