import json

import numpy as np
import pyproj
import pytest
import shapely
import torch

import torchpore as tp

LINES = [[[200.5, 300], [203, 304.25], [207, 305]], [[210, 301], [212.5, 308]], [[205, 310], [201, 312]]]
FRACPAQ = "200.5 300 203 304.25 207 305\n210 301 212.5 308\n205 310 201 312\n"


def by_vertex(pattern, between=""):
    return between.join("".join(pattern.format(i=i, x=x, y=y) for x, y in line) for i, line in enumerate(LINES, 1))


def collection(*geometries, **members):
    features = [{"type": "Feature", "properties": {}, "geometry": geometry} for geometry in geometries]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def strings(lines):
    return [{"type": "LineString", "coordinates": np.asarray(line).tolist()} for line in lines]


FORMS = {
    "fracpaq": FRACPAQ,
    "cr only, padded": FRACPAQ.replace(" ", "\t").replace("\n", "\t\t\r"),
    "decimal commas": FRACPAQ.replace(" ", ";").replace(".", ","),
    "z in rows": "".join(" ".join(f"{x} {y} {x / 100}" for x, y in line) + "\n" for line in LINES),
    "id in rows": "".join(f"{i} {row}\n" for i, row in enumerate(FRACPAQ.splitlines())),
    "wide": "x1,y1,x2,y2,x3,y3\n" + FRACPAQ.replace(" ", ","),
    "totals": "name,x1,y1,x2,y2,x3,y3\n"
    + "".join(f"f,{row}\n" for row in FRACPAQ.replace(" ", ",").split())
    + "Total,615.5,911,616.5,924.25\n",
    "vertices": "id,x,y\n" + by_vertex("{i},{x},{y}\n"),
    "vertices with z": "\ufeffZ;Northing;Easting;Trace ID\n" + by_vertex("9;{y};{x};t{i}\n"),
    "no headings": by_vertex("{i} {x} {y}\n"),
    "no headings, z": by_vertex("{i} {x} {y} 17.5\n"),
    "empty rows": by_vertex("{x} {y}\n", between="\n"),
    "empty rows, z": by_vertex("{x} {y} 3\n", between="\n"),
    "wkt": f'WKT,n\n"{shapely.LineString(LINES[0])}",a\n"{shapely.force_3d(shapely.MultiLineString(LINES[1:]))}",b\n',
    "geojson": collection(*strings(LINES)),
    "multi": collection({"type": "MultiLineString", "coordinates": [[[*p, 7] for p in line] for line in LINES]}),
    "a feature a line": "\n".join(map(json.dumps, strings(LINES))),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "map.txt").write_bytes(text.encode())
        return tp.read_traces(tmp_path / "map.txt", **options)

    return read


@pytest.mark.filterwarnings("ignore:.*taken for totals")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_traces(read, form):
    traces = read(FORMS[form])
    assert ([line.tolist() for line in traces], traces.unit) == (LINES, "map unit")


def test_six_numbers_are_told_apart_or_refused(read):
    assert read("100 500 0 103 504 0\n120 510 0 120 515 0\n").lengths.tolist() == [5, 5]
    assert read("100 500 103 504 103 505\n120 510 120 515 121 515\n").lengths.tolist() == [6, 6]
    with pytest.raises(tp.InputError, match="x y or x y z"):
        read("0.5 0 1 1 2 2\n")


def test_units(read):
    assert read("x1 (cm),y1 (cm),x2 (cm),y2 (cm)\n0,0,3,4\n").lengths.item() == pytest.approx(0.05)
    traces = read("0 0 3 4\n", spacing="2mm", window=[(0, 0), (10, 10)])
    assert (traces.lengths.item(), traces.area, traces.unit) == (pytest.approx(0.01), pytest.approx(4e-4), "m")


@pytest.mark.parametrize("crs", [None, "EPSG:4326", "EPSG:3857", "EPSG:2263"])
def test_degrees_feet_and_mercator_become_metres(read, crs, tmp_path):
    degrees = np.array([(-73.98, 40.75), (-73.97, 40.756)])
    azimuth, _, distance = pyproj.Geod(ellps="WGS84").inv(*degrees.ravel())
    line = np.transpose(pyproj.Transformer.from_crs(4326, crs or 4326, always_xy=True).transform(*degrees.T))
    traces = read(collection(*strings([line]), crs=crs and {"type": "name", "properties": {"name": crs}}))
    assert (traces.lengths.item(), traces.directions.item()) == pytest.approx((distance, azimuth), rel=2e-4)
    written = json.loads(tp.write_fractures(traces, tmp_path / "out.geojson").read_text())
    assert written["features"][0]["geometry"]["coordinates"] == pytest.approx(degrees, abs=1e-4)
    assert read("id,lat,lon\n1,40.75,-73.98\n1,40.756,-73.97\n").lengths.item() == pytest.approx(distance)


def test_local_geojson_is_not_taken_for_degrees(read):
    text = collection(*strings([[(0, 0), (3, 4)]]))
    with pytest.raises(tp.InputError, match="degrees or local"):
        read(text)
    assert read(text, crs="local").lengths.item() == read(text, spacing="1m").lengths.item() == 5


def test_pieces_are_joined_straight_through_a_junction(read):
    traces = read("0 0 1 0\n2 0.1 1 0\n1 0 1 3\n2 0.1 3 0.1\n", join=True)
    assert [line.tolist() for line in traces] == [[[0, 0], [1, 0], [2, 0.1], [3, 0.1]], [[1, 0], [1, 3]]]


def test_what_is_left_out_is_named(read):
    with pytest.warns(tp.TorchporeWarning, match="1 Point, 1 empty feature"):
        assert len(read(collection(*strings(LINES), {"type": "Point", "coordinates": [1, 2]}, None))) == 3
    with pytest.warns(tp.TorchporeWarning, match="1 of 4 traces"):
        assert len(read(FRACPAQ + "5 5 5 5\n")) == 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (FRACPAQ + "1 2 3 4 5\n", "line 4: 5 numbers"),
        (FRACPAQ + "1 2 x 4\n", "line 4"),
        ("x,y\n1,2\n3,4\n", "id column"),
        ("a,b,c\n1,2,3\n1,4,5\n", "name them"),
        ('{"type": "Feature", ', "not valid JSON"),
        ('{"type": "LineString", "coordinates": [1, 2]}', "not valid GeoJSON"),
        ('{"type": "Polygon", "coordinates": []}', "only 1 Polygon"),
        (collection(*strings(LINES), crs={"properties": {"name": "EPSG:4326"}}), "outside WGS 84"),
        (collection(*strings(LINES), crs={"properties": {"name": "mine"}}), "unknown reference system"),
    ],
)
def test_bad_files(read, text, message):
    with pytest.raises(tp.InputError, match=message):
        read(text)


def test_real_maps(data):
    assert [len(tp.read_traces(data / "fractures" / f"fracpaq_{n}.txt")) for n in (69, 102)] == [698, 471]
    path = data / "fractures" / "KB7_traces.geojson"
    traces, peer = tp.read_traces(path), shapely.get_parts(shapely.from_geojson(path.read_text()))
    assert (len(traces), traces.unit, traces.crs) == (240, "m", "EPSG:3067")
    assert traces.lengths.numpy() == pytest.approx(shapely.length(peer))
    assert traces.centres.numpy() == pytest.approx(shapely.get_coordinates(shapely.centroid(peer)), abs=1e-6)


@pytest.mark.parametrize("suffix", [".geojson", ".csv", ".txt"])
def test_traces_come_back(tmp_path, suffix):
    traces = tp.fracture_network((9, 9, 2), count=30, sizes=3, seed=0).section(2)
    path = tp.write_fractures(traces, tmp_path / f"cut{suffix}")
    again = tp.read_traces(path)
    assert torch.equal(again.vertices, traces.vertices)
    assert (again.unit == "m", again.area == 81) == (suffix != ".txt", suffix == ".geojson")
    with pytest.raises(tp.OutputExistsError):
        tp.write_fractures(traces, path)


def test_other_programs_read_the_network(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
    from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

    network = tp.fracture_network((9, 9, 9), count=20, sizes=tp.LogNormal(3, 1), seed=0)
    polygons = shapely.get_parts(shapely.from_geojson(tp.write_fractures(network, tmp_path / "n.geojson").read_text()))
    assert shapely.area(polygons) == pytest.approx((network.areas * network.normals[:, 2]).numpy())
    assert shapely.is_ccw(shapely.get_exterior_ring(polygons)).all()
    table = np.loadtxt(tp.write_fractures(network, tmp_path / "n.csv"), delimiter=",", skiprows=1)
    assert table[:, 3] == pytest.approx(network.diameters.numpy())
    for item, name in ((network, "area"), (network.section(2), "length")):
        reader, sizes = vtkXMLPolyDataReader(), vtkCellSizeFilter()
        reader.SetFileName(str(tp.write_fractures(item, tmp_path / f"{name}.vtp")))
        sizes.SetInputConnection(reader.GetOutputPort())
        sizes.Update()
        stored, measured = (vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray(key)) for key in (name, name.title()))
        assert len(stored) == len(item) > 0
        assert stored == pytest.approx(measured)


IN_RADIANS = (
    'GEOGCS["radians",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],PRIMEM["Greenwich",0],'
    'UNIT["radian",1]]'
)


@pytest.mark.parametrize(
    ("crs", "place"),
    [
        ("EPSG:4807", (2.3, 48.8)),  # grads from Paris
        ("EPSG:27572", (2.3, 46.8)),  # projected from those
        ("EPSG:4805", (14.0, 47.5)),  # degrees from Ferro
        ("EPSG:5513", (15.0, 49.8)),  # x to the south and y to the west
        (IN_RADIANS, (2.3, 48.8)),
    ],
)
def test_other_angles_meridians_and_axes(read, crs, place):
    degrees = np.array([place, pyproj.Geod(ellps="WGS84").fwd(*place, 30, 100)[:2]])
    line = np.transpose(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees.T))
    traces = read(collection(*strings([np.radians(degrees) if crs == IN_RADIANS else line])), crs=crs)
    assert (traces.lengths.item(), traces.directions.item()) == pytest.approx((100, 30), abs=0.1)


@pytest.mark.parametrize(("unit", "per_degree"), [("grad", 1 / 0.9), ("rad", np.pi / 180), ("°E", 1)])
def test_a_table_states_its_angular_unit(read, unit, per_degree):
    ends = np.array([(2.3, 48.8), pyproj.Geod(ellps="WGS84").fwd(2.3, 48.8, 30, 100)[:2]]) * per_degree
    traces = read(f"id,lon ({unit}),lat ({unit})\n" + "".join(f"1,{x},{y}\n" for x, y in ends))
    assert (traces.lengths.item(), traces.directions.item()) == pytest.approx((100, 30), abs=0.01)
