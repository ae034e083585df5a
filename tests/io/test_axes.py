"""Channels, colour spaces, class probabilities and time are not depth."""

import json

import h5py
import nibabel
import nrrd
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms

import torchpore as tp

pytestmark = pytest.mark.filterwarnings("error::torchpore.core.errors.TorchporeWarning")
PORE = np.random.default_rng(0).random((6, 20, 30)) < 0.3
RGB = np.where(PORE[..., None], [60, 120, 210], [225, 220, 205]).astype("u1")


def ilastik(path, values, axes):
    with h5py.File(path, "w") as file:
        data = file.create_dataset("exported_data", data=values)
        data.attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in axes.lower()]})


def metaimage(path, values, axes):
    sitk = pytest.importorskip("SimpleITK")
    sitk.WriteImage(sitk.GetImageFromArray(values, isVector=True), str(path))


def before_rows(values, axes):
    return np.moveaxis(values, -1, -3), {"axes": axes[:-3] + "CYX"}


def imagej(path, values, axes, **options):
    values, metadata = before_rows(values, axes)
    tifffile.imwrite(path, values, imagej=True, metadata=metadata | {"mode": "composite"}, **options)


def ome(path, values, axes):
    values, metadata = before_rows(values, axes)
    names = {"Channel": {"Name": list("abcdef"[: values.shape[-3]])}}
    tifffile.imwrite(path, values, photometric="minisblack", metadata=metadata | names)


WRITERS = {
    "a.h5": ilastik,
    "first.h5": lambda path, values, axes: ilastik(path, np.moveaxis(values, -1, 0), "C" + axes[:-1]),
    "a.tif": imagej,
    "zlib.tif": lambda path, values, axes: imagej(path, values, axes, compression="zlib"),
    "a.ome.tif": ome,
    "samples.tif": lambda path, values, axes: tifffile.imwrite(
        path, values, photometric="minisblack", planarconfig="contig", metadata=None
    ),
    "a.mha": metaimage,
    "itk.nrrd": metaimage,
    "a.nii": metaimage,
    "last.nrrd": lambda path, values, axes: nrrd.write(
        str(path), np.moveaxis(values, -1, 0), {"kinds": ["domain"] * len(axes[1:]) + ["list"]}, index_order="C"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(("part", "axes"), [(0, "YXC"), (slice(None), "ZYXC")])
def test_three_channels_are_colour(tmp_path, name, part, axes):
    WRITERS[name](tmp_path / name, RGB[part], axes)
    np.testing.assert_array_equal(tp.read_image(tmp_path / name, crop="1:,2:"), RGB[part][1:, 2:])
    np.testing.assert_array_equal(tp.read_image(tmp_path / name, key="channel=2"), RGB[part][..., 2])


@pytest.mark.parametrize("name", [*WRITERS, "a.npy"])
@pytest.mark.parametrize(("part", "axes", "classes"), [(0, "YXC", 2), (0, "YXC", 3), (0, "YXC", 5), (..., "ZYXC", 4)])
def test_class_probabilities_need_a_pick(tmp_path, name, part, axes, classes):
    chance = np.where(PORE[part], 0.9, 0.1)
    values = np.stack([(1 - chance) / (classes - 1)] * (classes - 1) + [chance], -1).astype("f4")
    WRITERS.get(name, lambda path, values, _: np.save(path, values))(tmp_path / name, values, axes)
    with pytest.raises(tp.InputError, match=f"{classes} class probabilities.*key='channel=0'"):
        tp.read(tmp_path / name, pore="white", threshold=0.5)
    medium = tp.read(tmp_path / name, pore="white", threshold=0.5, key=f"channel={classes - 1}")
    np.testing.assert_array_equal(medium.pore, PORE[part])


def test_a_pick_goes_with_a_name_and_must_exist(tmp_path):
    ilastik(tmp_path / "a.h5", np.dstack([PORE[0], ~PORE[0]]) * np.uint8(255), "YXC")
    np.testing.assert_array_equal(tp.read(tmp_path / "a.h5", pore=255, key="exported_data,channel=0").pore, PORE[0])
    for key, message in {"channel=2": "from 0 to 1", "channel=0,time=1": "no times"}.items():
        with pytest.raises(tp.InputError, match=message):
            tp.read(tmp_path / "a.h5", pore=255, key=key)


def test_time_is_not_depth(tmp_path):
    times = np.stack([PORE, ~PORE]) * np.uint8(255)
    tifffile.imwrite(tmp_path / "a.tif", times, imagej=True, metadata={"axes": "TZYX"})
    nibabel.save(nibabel.Nifti1Image(times.T, np.eye(4)), tmp_path / "a.nii")
    for name in ("a.tif", "a.nii"):
        with pytest.raises(tp.InputError, match="2 times"):
            tp.read(tmp_path / name, pore=0)
        np.testing.assert_array_equal(tp.read(tmp_path / name, pore=0, key="time=1").pore, PORE)
    tifffile.imwrite(tmp_path / "b.tif", times[1], imagej=True, metadata={"axes": "TYX"})
    with pytest.warns(tp.TorchporeWarning, match="frames in time"):
        assert tp.read(tmp_path / "b.tif", pore=0).shape == PORE.shape
    assert tp.read(tmp_path / "b.tif", pore=0, key="time=depth").shape == PORE.shape


def test_what_tifffile_writes_when_it_is_not_told_the_axes(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", PORE * np.uint8(255), imagej=True)
    with pytest.warns(tp.TorchporeWarning, match="calls its 6 slices channels"):
        np.testing.assert_array_equal(tp.read(tmp_path / "a.tif", pore=255).pore, PORE)
    tifffile.imwrite(tmp_path / "rgb.ome.tif", RGB)
    with pytest.warns(tp.TorchporeWarning, match="calls its 6 slices channels"):
        np.testing.assert_array_equal(tp.read_image(tmp_path / "rgb.ome.tif"), RGB)
    planar = {"photometric": "rgb", "planarconfig": "separate"}
    for count in (3, 4):
        tifffile.imwrite(tmp_path / "b.tif", PORE[:count] * np.uint8(255), **planar)
        np.testing.assert_array_equal(tp.read(tmp_path / "b.tif", pore=255).pore, PORE[:count])
    tifffile.imwrite(tmp_path / "c.tif", np.moveaxis(RGB[0], -1, 0), **planar)
    with pytest.warns(tp.TorchporeWarning, match="taken as colours"):
        np.testing.assert_array_equal(tp.read_image(tmp_path / "c.tif"), RGB[0])
    assert tp.read_image(tmp_path / "c.tif", key="channel=depth").shape == (3, 20, 30)


@pytest.mark.parametrize("mode", ["LAB", "CMYK", "YCbCr", "RGBX"])
def test_other_colour_spaces_become_rgb(tmp_path, mode):
    picture = Image.fromarray(RGB[0])
    profiles = map(ImageCms.createProfile, ("sRGB", "LAB"))
    picture = ImageCms.profileToProfile(picture, *profiles, outputMode=mode) if mode == "LAB" else picture.convert(mode)
    picture.save(tmp_path / "a.tif")
    np.testing.assert_allclose(tp.read_image(tmp_path / "a.tif").astype(int), RGB[0], atol=3)  # 8 bits of Lab


def test_a_colour_space_that_is_not_converted_is_named(tmp_path):
    nrrd.write(str(tmp_path / "a.nrrd"), RGB[0], {"kinds": ["HSV-color", "domain", "domain"]}, index_order="C")
    tifffile.imwrite(tmp_path / "a.tif", RGB[0, ..., 0], photometric="cfa", metadata=None)
    for name, message in {"a.nrrd": "3 channels", "a.tif": "colour space CFA"}.items():
        with pytest.raises(tp.InputError, match=message):
            tp.read(tmp_path / name, pore="black")
