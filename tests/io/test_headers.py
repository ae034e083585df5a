"""Every spelling that a header's specification allows gives the same voxels, of the same size."""

import bz2
import gzip
import itertools
import zlib

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image

import torchpore as tp

pytestmark = pytest.mark.filterwarnings("error::torchpore.core.errors.TorchporeWarning")
PORE = np.random.default_rng(0).random((6, 8, 10)) < 0.3
GREY = PORE * np.uint8(200)
DATA, TEXT = GREY.tobytes(), " ".join(map(str, GREY.ravel())).encode()
SPACING = (5e-6, 2e-6, 1e-6)


def check(path, spacing=None, pore=PORE, **options):
    medium = tp.read(path, pore=200, mask=False, **options)
    np.testing.assert_array_equal(medium.pore, pore)
    assert medium.spacing == (spacing and pytest.approx(spacing, rel=1e-6, abs=0))


@pytest.fixture
def folder(tmp_path):
    """The data, also as slices and as two slabs."""
    (tmp_path / "the data µ.raw").write_bytes(b"one\ntwo\nabc" + DATA)
    for index, layer in enumerate(GREY):
        layer.tofile(tmp_path / f"s{index + 1:02}.raw")
        layer.tofile(tmp_path / f"r{12 - 2 * index}.raw")
    GREY[:3].tofile(tmp_path / "a.raw")
    GREY[3:].tofile(tmp_path / "b.raw")
    return tmp_path


def nrrd(folder, fields, data=DATA):
    plain = {"type": "uchar", "dimension": 3, "sizes": "10 8 6", "encoding": "raw"}
    lines = [f"{name}: {value}" for name, value in plain.items() if f"{name}: " not in fields.lower()]
    (folder / "a.nrrd").write_bytes("\n".join(["NRRD0005", *lines, fields, "", ""]).encode() + data)
    return folder / "a.nrrd"


@pytest.mark.parametrize(
    ("fields", "data"),
    [
        ("type: unsigned long long int\nendian: big", GREY.astype(">u8").tobytes()),
        ("Type: Signed Short Int\nEndian: LITTLE", GREY.astype("<i2").tobytes()),
        ("type:=label\nsizes:=1\n# a: comment\ncontent: a: b\nblock size: 4", DATA + b"\n"),
        ("encoding: ASCII", TEXT),
        ("encoding: hex", DATA.hex("\n", 35).encode()),
        ("encoding: bz2", bz2.compress(DATA)),
        ("encoding: gz\nbyte skip: 4\nline skip: 1", b"line\n" + gzip.compress(b"abcd" + DATA)),
        ("encoding: gzip\nbyteskip: -1", gzip.compress(b"abcd" + DATA[:99]) + gzip.compress(DATA[99:])),
        ("data file: the data µ.raw\nlineskip: 2\nbyte skip: 3", b""),
        ("datafile: ./the data µ.raw\nbyte skip: -1", b""),
        ("data file: s%02d.raw 1 6 1", b""),
        ("data file: r%d.raw 12 2 -2 2", b""),
        ("data file: LIST 3\na.raw\nb.raw", b""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_nrrd_data(folder, fields, data):
    check(nrrd(folder, fields, data))


@pytest.mark.parametrize(
    "fields",
    [
        'spacings: 1000 0.002 -5\nunits: "nm" "mm" "µm"',
        'space directions: (0, 1, 0) (0.002,0,0) (0,0,-5000)\nspace units: "mm" "microns" "nanometers"',
        'spacedirections: (0.6,0.8,0) (-1.6,1.2,0) (0,0,5)\nspaceunits: "micrometer" "um" "um"',
        'axis mins: 0 0 0\naxis maxs: 10 14 30\ncenters: cell node cell\nunits: "um" "um" "um"',
    ],
)
def test_nrrd_units_by_axis(tmp_path, fields):
    check(nrrd(tmp_path, fields), SPACING)


def mhd(folder, fields, data=DATA):
    fields += "" if "ElementDataFile" in fields else "\nElementDataFile = LOCAL"
    (folder / "a.mhd").write_bytes(f"NDims = 3\nDimSize = 10 8 6\nElementType = MET_UCHAR\n{fields}\n".encode() + data)
    return folder / "a.mhd"


@pytest.mark.parametrize(
    ("fields", "data"),
    [
        ("BinaryData = False", TEXT),
        ("BinaryData = False", DATA),
        ("ElementType = MET_USHORT_ARRAY\nBinaryDataByteOrderMSB = 1", GREY.astype(">u2").tobytes()),
        ("ElementType : MET_FLOAT # four bytes\nElementByteOrderMSB=true", GREY.astype(">f4").tobytes()),
        ("CompressedData = T", zlib.compress(DATA)),
        ("HeaderSize = -1", b"junk" + DATA),
        ("HeaderSize = 11\nElementDataFile = the data µ.raw", b""),
        ("ElementDataFile = s%02d.raw 1 6 1", b""),
        ("ElementDataFile = LIST 2D\n" + "\n".join(f"s0{index}.raw" for index in range(1, 7)), b""),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_metaimage_data(folder, fields, data):
    check(mhd(folder, fields, data))


@pytest.mark.parametrize(
    "fields",
    [
        "ElementSize = 1 2 5\nUnit = 1e-6",
        "ElementSpacing = 0,001 0,002 0,005\nDistanceUnits = mm",
        "ElementSpacing = 1, 2, 5\nElementSize = 9 9 9\nDistanceUnits = um",
    ],
)
def test_metaimage_units(tmp_path, fields):
    check(mhd(tmp_path, fields), SPACING)


def test_too_few_data_files_or_numbers_are_refused(folder):
    with pytest.raises(tp.InputError, match="5 data files"):
        check(mhd(folder, "ElementDataFile = s%02d.raw 1 5 1", b""))
    with pytest.raises(tp.InputError, match="announces 480 numbers"):
        check(nrrd(folder, "encoding: text", TEXT[:300]))


def tiff(folder, values=GREY, **options):
    tifffile.imwrite(folder / "a.tif", values, **options)
    return folder / "a.tif"


@pytest.mark.parametrize(
    ("resolution", "metadata", "spacing"),
    [
        ((1e-3, 500), {"unit": "nm", "yunit": "mm", "zunit": "\\u00B5m", "spacing": -5}, SPACING),
        ((1, 0.5), {"unit": "micrometer", "spacing": 5}, SPACING),
        ((1e-4, 0.5e-4), {"unit": "\\u00C5", "zunit": "um"}, (1e-6, 2e-6, 1e-6)),
        ((25400, 12700), {"unit": "inches", "spacing": 5 / 25400}, SPACING),
        ((0.01, 0.01), {"unit": "um", "spacing": 100}, (1e-4,) * 3),
        ((1, 1), {"unit": "pixel", "spacing": 5}, None),
        ((110, 110), {"unit": "inch"}, None),
        ((28.346, 28.346), {"unit": "cm"}, None),
        ((300 / 25400, 300 / 25400), {"unit": "micron"}, None),
    ],
)
def test_imagej_units(tmp_path, resolution, metadata, spacing):
    check(tiff(tmp_path, imagej=True, resolution=resolution, metadata={"axes": "ZYX"} | metadata), spacing)


@pytest.mark.parametrize(("count", "unit"), [(28, 3), (38, 3), (118, 3), (472.44, 3), (11.811, 4), (72 / 25400, 5)])
def test_screen_resolutions_in_any_unit(tmp_path, count, unit):
    check(tiff(tmp_path, GREY[0], resolution=(count, count), resolutionunit=unit), None, PORE[0])


def test_a_screen_resolution_that_another_program_converted(tmp_path):
    check(mhd(tmp_path, "ElementSpacing = 0.352778 0.352778 1"))


def test_an_unknown_unit_is_said(tmp_path):
    with pytest.warns(tp.TorchporeWarning, match="'furlong'"):
        check(nrrd(tmp_path, 'spacings: 1 2 5\nunits: "furlong" "furlong" "furlong"'))


def test_each_ome_image_has_its_own_size(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        file.write(GREY, metadata={"axes": "ZYX", "PhysicalSizeX": 1, "PhysicalSizeY": 2, "PhysicalSizeZ": 5})
        units = {"PhysicalSizeXUnit": "nm", "PhysicalSizeYUnit": "Å"}
        file.write(GREY[0], metadata={"axes": "YX", "PhysicalSizeX": 7, "PhysicalSizeY": 90} | units)
    with pytest.warns(tp.TorchporeWarning, match="2 separate images"):
        check(tmp_path / "a.ome.tif", SPACING)
    check(tmp_path / "a.ome.tif", (9e-9, 7e-9), PORE[0], key="image=1")


def test_an_ome_stack_in_a_file_for_each_slice(tmp_path):
    planes = "".join(
        f'<TiffData FirstZ="{z}"><UUID FileName="z{z}.ome.tif">urn:{z}</UUID></TiffData>' for z in range(6)
    )
    pixels = 'DimensionOrder="XYZCT" Type="uint8" SizeX="10" SizeY="8" SizeZ="6" SizeC="1" SizeT="1"'
    pixels += ' PhysicalSizeX="1" PhysicalSizeY="2" PhysicalSizeZ="5"'
    for z, layer in enumerate(GREY):
        xml = f'<?xml version="1.0"?><OME UUID="urn:{z}"><Image><Pixels {pixels}>{planes}</Pixels></Image></OME>'
        tifffile.imwrite(tmp_path / f"z{z}.ome.tif", layer, description=xml, metadata=None)
    check(tmp_path, SPACING)
    (tmp_path / "z5.ome.tif").unlink()
    with pytest.raises(tp.InputError, match="6 slices and holds 5"):
        check(tmp_path)


def test_fei_tags_give_the_pixel_and_the_strip(tmp_path):
    text = "[Scan]\r\nPixelWidth=2.5e-007\r\nPixelHeight=3e-007\r\n[Image]\r\nResolutionX=10\r\nResolutionY=6\r\n"
    path = tiff(tmp_path, GREY[0], metadata=None, extratags=[(34682, "s", 0, text, True)], resolution=(96, 96))
    medium = tp.read(path, pore=200, mask=False)
    assert medium.spacing == (3e-7, 2.5e-7)
    assert medium.valid.sum(1).tolist() == [10] * 6 + [0] * 2


@pytest.mark.parametrize(
    "text",
    [
        "AP_PIXEL_SIZE\r\nPixel Size = 500.0 nm\r\nAP_IMAGE_PIXEL_SIZE\r\nImage Pixel Size = 250.0 nm\r\n",
        "AP_PIXEL_SIZE\r\nPixel Size = 500.0 nm\r\n",
        "AP_WIDTH\r\nWidth = 0.512 mm\r\n",
        "0\r\n0\r\n0\r\n5e-007\r\n",
    ],
)
def test_zeiss_tags_give_the_pixel_of_the_stored_picture(tmp_path, text):
    wide = np.resize(GREY, (8, 2048))
    check(tiff(tmp_path, wide, metadata=None, extratags=[(34118, "s", 0, text, True)]), (2.5e-7,) * 2, wide > 0)


def test_a_real_zeiss_file(data):
    medium = tp.read(data / "images" / "field" / "zeiss.tif", pore="black", threshold=50, mask=False)
    assert medium.spacing == (2.615e-6,) * 2  # as its 200 µm bar, 76 pixels long, confirms


def test_a_header_that_another_program_changed_beats_our_note(tmp_path):
    rock = tp.Medium(PORE, spacing="2um", periodic=True)
    header = tp.write(rock, tmp_path / "a.mhd")
    header.write_text(header.read_text().replace("0.002 0.002 0.002", "0.001 0.002 0.005"))
    assert (tp.read(header).spacing, tp.read(header).periodic) == (SPACING, True)
    header.write_text(header.read_text().replace("10 8 6", "10 8 3"))
    (PORE[:3] * np.uint8(255)).tofile(tmp_path / "a.raw")
    assert not tp.read(header).periodic
    with tifffile.TiffFile(tp.write(rock, tmp_path / "a.tif"), mode="r+b") as file:
        file.pages[0].tags["XResolution"].overwrite((1, 4))
    assert tp.read(tmp_path / "a.tif").spacing == (2e-6, 2e-6, 4e-6)
    grid = tp.write(tp.Medium(PORE, spacing="0.2mm"), tmp_path / "a.vti")
    grid.write_text(grid.read_text().replace('Spacing="0.0002', 'Spacing="0.0004'))
    with pytest.warns(tp.TorchporeWarning, match="another program"):
        assert tp.read(grid).spacing == (4e-4, 2e-4, 2e-4)
    from PIL.PngImagePlugin import PngInfo

    with Image.open(tp.write(tp.Medium(PORE[0]), tmp_path / "a.png")) as picture:
        (notes := PngInfo()).add_text("torchpore", picture.info["torchpore"])
        picture.save(tmp_path / "b.png", pnginfo=notes, dpi=(2540, 2540))
    assert tp.read(tmp_path / "b.png").spacing == pytest.approx((1e-5, 1e-5))


def test_nifti_units_and_scaling(tmp_path):
    image = nibabel.Nifti2Image((PORE * np.int16(50) + 50).T, np.diag([1, 2, 5, 1]))
    image.header.set_xyzt_units("micron")
    image.header.set_slope_inter(4, -200)
    nibabel.save(image, tmp_path / "a.nii.gz")
    check(tmp_path / "a.nii.gz", SPACING)


def run_lengths(data):
    runs = b"".join(bytes([len(list(run)), value]) for value, run in itertools.groupby(data[100:]))
    return bytes([128 + 100]) + data[:100] + runs


@pytest.mark.parametrize(
    ("style", "kind", "coding", "data"),
    [
        ("AmiraMesh BINARY-LITTLE-ENDIAN 2.1", "ushort", "", GREY.astype("<u2").tobytes()),
        ("AmiraMesh 3D BINARY 2.0", "float", "", GREY.astype(">f4").tobytes()),
        ("AmiraMesh 3D ASCII 2.0", "byte", "", TEXT),
        ("Avizo BINARY-LITTLE-ENDIAN 3.0", "byte", "HxZip", zlib.compress(DATA)),
        ("Avizo BINARY-LITTLE-ENDIAN 3.0", "byte", "HxByteRLE", run_lengths(DATA)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_amira(tmp_path, style, kind, coding, data):
    header = (
        f'# {style}\n\ndefine Lattice 10 8 6\n\nParameters {{\n  Units {{\n    Coordinates "µm"\n  }}\n'
        '  BoundingBox 1 10 -7 7 0 2.5e+01,\n  CoordType "uniform"\n}\n\n'
        f"Lattice {{ {kind} Labels }} @1{f'({coding},{len(data)})' * bool(coding)}\n\n# Data section follows\n@1\n"
    )
    (tmp_path / "a.am").write_bytes(header.encode() + data + b"\n")
    check(tmp_path / "a.am", SPACING)
    (tmp_path / "cut.am").write_bytes(header.encode() + data[:-20])
    with pytest.raises(tp.InputError, match=r"cut short|announces"):
        check(tmp_path / "cut.am")


def dicom(path, values, series=1, **tags):
    file = pydicom.Dataset()
    file.SOPClassUID, file.SeriesInstanceUID, file.SeriesNumber = pydicom.uid.CTImageStorage, f"1.2.{series}", series
    file.set_pixel_data(values, "MONOCHROME2", 8 * values.itemsize)
    file.update({"PixelSpacing": [0.002, 0.001]} | tags)
    file.save_as(path, enforce_file_format=True)


def test_a_dicom_series_is_ordered_by_position_and_scaled_slice_by_slice(tmp_path):
    for index, name in enumerate(["IM3", "IM1", "x.dcm", "1.2.840.7", "IM10", "IM2"]):
        place = {"ImageOrientationPatient": [0, 1, 0, 0, 0, 1], "ImagePositionPatient": [round(0.005 * index, 3), 3, 3]}
        scale = {
            "RescaleSlope": 2,
            "RescaleIntercept": -2 * index,
            "SliceThickness": 0.009,
            "InstanceNumber": 9 - index,
        }
        dicom(tmp_path / name, GREY[index] // 2 + index, **place, **scale)
    check(tmp_path, SPACING)
    check(sorted(tmp_path.iterdir()), SPACING)
    dicom(tmp_path / "scout", GREY[0], series=2)
    with pytest.raises(tp.InputError, match=r"key=.*1, 2"):
        check(tmp_path)
    (tmp_path / "x.dcm").unlink()
    with pytest.warns(tp.TorchporeWarning, match="missing between IM1 and 1.2.840.7"):
        check(tmp_path, SPACING, np.delete(PORE, 2, 0), key="1")
    for kept in (400, -20):
        (tmp_path / "IM2").write_bytes((tmp_path / "IM3").read_bytes()[:kept])
        with pytest.raises(tp.InputError, match="IM2"):
            check(tmp_path / "IM2")


@pytest.mark.parametrize("compressor", ["JPEG", "JPEG2000"])
def test_compressed_dicom_with_negative_values(tmp_path, compressor):
    sitk = pytest.importorskip("SimpleITK")
    values = GREY.astype("i2") * 10 - 1000
    sitk.WriteImage(sitk.GetImageFromArray(values[0]), str(tmp_path / "a.dcm"), True, compressor=compressor)
    assert pydicom.dcmread(tmp_path / "a.dcm").file_meta.TransferSyntaxUID.is_compressed
    np.testing.assert_array_equal(tp.read_image(tmp_path / "a.dcm"), values[0])


def test_a_dicom_file_of_many_frames(tmp_path):
    dicom(tmp_path / "a.dcm", GREY, SpacingBetweenSlices=0.005)
    check(tmp_path / "a.dcm", SPACING)
