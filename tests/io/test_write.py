import numpy as np
import pytest
import tifffile
import torch

import torchpore as tp

pytestmark = pytest.mark.filterwarnings("error::torchpore.core.errors.TorchporeWarning")
FIELD = np.random.default_rng(0).random((3, 5, 4)).astype(np.float32)
MEDIA = {
    "volume": tp.Medium(FIELD < 0.3, spacing=(5.345e-6, 1e-6, 2.6e-6), periodic=True),
    "no spacing": tp.Medium(FIELD < 0.3),
    "all solid": tp.Medium(FIELD < 0),
    "masked": tp.Medium(FIELD < 0.3, spacing="1mm", valid=FIELD < 0.8),
    "soft": tp.Medium(FIELD, spacing="3nm", valid=FIELD < 0.8),
    "section": tp.Medium(FIELD[0] < 0.3, spacing=("2um", "3um"), valid=FIELD[0] < 0.8, normal=1),
}
CASES = [(name, suffix) for name in MEDIA for suffix in ("tif", "vti", "npz", "mhd", "raw")] + [("section", "png")]


@pytest.mark.parametrize(("name", "suffix"), CASES)
def test_what_we_write_reads_back(tmp_path, name, suffix):
    medium = MEDIA[name]
    back = tp.read(tp.write(medium, tmp_path / f"a b.{suffix}"))
    assert back.pore.equal(medium.pore)
    assert back.valid.equal(medium.valid)
    assert (back.spacing, back.periodic, back.normal) == (medium.spacing, medium.periodic, medium.normal)


@pytest.mark.parametrize("suffix", ["tif", "vti", "npz", "mhd", "npy"])
def test_a_field_keeps_its_values(tmp_path, suffix):
    path = tp.write(torch.tensor(FIELD - 0.5, requires_grad=True), tmp_path / f"a.{suffix}", spacing="1um")
    np.testing.assert_array_equal(tp.read_image(path), FIELD - 0.5)
    np.testing.assert_array_equal(tp.read(path, pore="white", threshold=0).pore, FIELD > 0.5)


def test_a_crop_is_no_longer_periodic(tmp_path):
    assert not tp.read(tp.write(MEDIA["volume"], tmp_path / "a.npz"), crop="1:").periodic


def test_other_programs_find_the_spacing(tmp_path):
    with tifffile.TiffFile(tp.write(MEDIA["volume"], tmp_path / "a.tif")) as file:
        assert (file.imagej_metadata["spacing"], file.imagej_metadata["unit"]) == (pytest.approx(5.345), "um")
        assert file.pages[0].resolution == pytest.approx((1 / 2.6, 1))
        np.testing.assert_array_equal(file.asarray(), (FIELD < 0.3) * 255)
    from vtkmodules.util.numpy_support import vtk_to_numpy

    reader = pytest.importorskip("vtkmodules.vtkIOImage").vtkMetaImageReader()
    reader.SetFileName(str(tp.write(MEDIA["volume"], tmp_path / "a.mhd")))
    reader.Update()
    assert reader.GetOutput().GetSpacing() == pytest.approx((2.6e-3, 1e-3, 5.345e-3))
    np.testing.assert_array_equal(
        vtk_to_numpy(reader.GetOutput().GetPointData().GetScalars()), (FIELD < 0.3).ravel() * 255
    )


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "Raw"])
@pytest.mark.parametrize("compressor", ["None", "ZLib"])
def test_vti_that_vtk_rewrote(tmp_path, mode, compressor):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    reader, writer = xml.vtkXMLImageDataReader(), xml.vtkXMLImageDataWriter()
    reader.SetFileName(
        str(tp.write(MEDIA["volume"], tmp_path / "a.vti", fields={"p": FIELD, "u": np.stack([FIELD] * 3)}))
    )
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(tmp_path / "b.vti"))
    getattr(writer, f"SetDataModeTo{mode.replace('Raw', 'Appended')}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetEncodeAppendedData(mode != "Raw")
    writer.Write()
    assert tp.read(tmp_path / "b.vti").pore.equal(MEDIA["volume"].pore)
    np.testing.assert_allclose(tp.read_image(tmp_path / "b.vti", key="p"), FIELD, rtol=1e-5)


def test_nothing_is_replaced_unasked_or_left_half_written(tmp_path):
    (tmp_path / "a.raw").write_text("mine")
    with pytest.raises(tp.OutputExistsError):
        tp.write(MEDIA["volume"], tmp_path / "a.mhd")
    for name, message in {"a.png": "one hard section", "a.tiffs": "Did you mean '.tiff'"}.items():
        with pytest.raises(tp.InputError, match=message):
            tp.write(MEDIA["volume"], tmp_path / name)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.raw", "mine")]
    assert tp.read(tp.write(MEDIA["volume"], tmp_path / "a.mhd", overwrite=True)).shape == (3, 5, 4)


@pytest.mark.parametrize("suffix", ["tif", "vti", "npz", "mhd", "png", "npy"])
@pytest.mark.parametrize("soft", [False, True])
def test_the_microporous_phase_is_kept(tmp_path, suffix, soft):
    pore = FIELD[0] * (FIELD[0] < 0.5) if soft and suffix != "png" else FIELD[0] < 0.3
    medium = tp.Medium(pore, valid=FIELD[0] < 0.9, micro=FIELD[1] < 0.5)
    back = tp.read(tp.write(medium, tmp_path / f"a.{suffix}"), crop="1:")
    assert back.pore.equal(medium.pore[1:])
    assert back.micro.equal(medium.micro[1:])
    assert back.valid.equal(medium.valid[1:])
