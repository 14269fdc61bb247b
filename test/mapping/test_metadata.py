"""The georeference and the pose graph in saved maps."""

import dataclasses
import json
import re

import laspy
import numpy as np
import pyproj
import pytest
from laspy.vlrs.known import GeoKeyDirectoryVlr, GeoKeyEntryStruct, WktCoordinateSystemVlr
from laspy.vlrs.vlrlist import VLRList

from gcvo_ros.geometry import se3
from gcvo_ros.geometry.geodesy import Georeference
from gcvo_ros.formats.point_files import read_points
from gcvo_ros.mapping.storage import load_map, map_chunks, save_map, saved_graph

RNG = np.random.default_rng(0)
POINTS = RNG.uniform(-50, 50, (2000, 4))
GRAPH = {"keyframes": RNG.normal(size=(1000, 7)).tolist()}  # more than 64 kB of header
SYDNEY = -33.85, 151.2
FOOT = 1200 / 3937  # m: the US survey foot
REFERENCE = dataclasses.replace(
    Georeference.around(*SYDNEY), T_crs_map=se3.from_euler(0, 0, 40, np.radians(60))
)


def saved(path, points=POINTS):
    snapshot = dataclasses.replace(load_map(points).snapshot(), reference=REFERENCE)
    save_map(snapshot, path, GRAPH)
    return snapshot.points()


def surveyed(path, crs, place, extended=False):
    las = laspy.LasData(laspy.LasHeader(version="1.4", point_format=6))
    las.header.offsets = place
    las.xyz = POINTS[:, :3] + place
    if extended:
        las.evlrs = VLRList([WktCoordinateSystemVlr(pyproj.CRS(crs).to_wkt("WKT1_GDAL"))])
    else:
        las.header.add_crs(pyproj.CRS(crs))
    las.write(path)
    return path


def test_conversions_keep_the_reference_the_graph_and_the_order_of_points(tmp_path, gcvo):
    border = 3200 - 1 / 3 + np.linspace(-1e-4, 1e-4, len(POINTS))  # which float32 rounds across
    points = saved(tmp_path / "a.pcd", np.vstack([POINTS, np.c_[border, POINTS[:, 1:]]]))
    assert gcvo("map", "tile", tmp_path / "a.pcd", tmp_path / "b")[0] == 0
    assert gcvo("map", "export", tmp_path / "b", tmp_path / "c.pcd")[0] == 0
    for path in (tmp_path / name for name in ("a.pcd", "b", "c.pcd")):
        reference = load_map(path).reference
        assert reference.crs == REFERENCE.crs and saved_graph(path) == GRAPH
        np.testing.assert_array_equal(reference.T_crs_map, REFERENCE.T_crs_map)
        np.testing.assert_allclose(np.vstack([*map_chunks(path)]), points, rtol=0, atol=5e-4)
    header = (tmp_path / "a.pcd").read_bytes().partition(b"DATA binary")[0]
    assert max(map(len, header.splitlines())) < 1023


def test_a_graph_is_not_carried_over_to_points_in_another_order(tmp_path, gcvo):
    saved(path := tmp_path / "a.pcd")
    header, mark, data = path.read_bytes().partition(b"DATA binary\n")
    path.write_bytes(header + mark + np.frombuffer(data, "V16")[::-1].tobytes())
    assert gcvo("map", "tile", path, tmp_path / "b")[0] == 0
    assert saved_graph(tmp_path / "b") is None and load_map(tmp_path / "b").reference


@pytest.mark.parametrize("name", ["m.pcd", "tiles/gcvo_map.json"])
def test_damage_to_the_reference_and_the_graph_costs_no_point(tmp_path, caplog, name):
    saved(tmp_path / name.partition("/")[0])
    path = tmp_path / name
    damaged = re.sub(rb'((?:reference |graph |"graph": ")eJ)...', rb"\1AAA", path.read_bytes())
    path.write_bytes(damaged.replace(b"tmerc", b"tmerk"))
    tiles = load_map(path)
    assert (len(tiles), tiles.reference, saved_graph(path)) == (len(POINTS), None, None)
    assert "its georeference cannot" in caplog.text and "its pose graph cannot" in caplog.text


def test_info_shows_the_origin_and_the_keyframes(tmp_path, gcvo):
    saved(tmp_path / "m.pcd")
    facts = json.loads(gcvo("map", "info", tmp_path / "m.pcd", "--json")[1])
    place = [facts["reference"][name] for name in ("latitude", "longitude", "height", "heading")]
    assert place == pytest.approx([*SYDNEY, 40, 30], abs=1e-5)
    assert (facts["keyframes"], facts["reference"]["utm_zone"]) == (1000, "56S")
    assert "latitude -33.8500000" in gcvo("map", "info", tmp_path / "m.pcd")[1]


def test_a_laz_is_in_utm_and_loads_with_its_crs(tmp_path):
    points = saved(path := tmp_path / "m.laz")
    las = laspy.read(path)
    assert las.header.parse_crs().to_epsg() == 32756
    east, north, up = (points[:, :3] @ REFERENCE.T_crs_map[:3, :3].T).T
    start = (np.full(len(east), degrees) for degrees in SYDNEY[::-1])
    azimuth, distance = np.degrees(np.arctan2(east, north)), np.hypot(east, north)
    degrees = pyproj.Geod(ellps="WGS84").fwd(*start, azimuth, distance)[:2]
    expected = pyproj.Proj("+proj=utm +zone=56 +south +datum=WGS84")(*degrees)
    np.testing.assert_allclose(las.xyz, np.column_stack([*expected, up + 40]), rtol=0, atol=2e-3)
    reference = load_map(path).reference
    assert reference.crs == "EPSG:32756" and (reference.T_crs_map == np.eye(4)).all()


@pytest.mark.parametrize("extended", [False, True])
def test_a_survey_in_a_compound_utm_keeps_its_datum_and_zone(tmp_path, gcvo, extended):
    path = surveyed(tmp_path / "a.las", "EPSG:25832+7837", [8e5, 5.8e6, 30], extended)  # in zone 33
    assert gcvo("map", "export", path, tmp_path / "b.laz")[0] == 0
    facts = json.loads(gcvo("map", "info", tmp_path / "b.laz", "--json")[1])
    assert [facts["reference"][k] for k in ("crs", "of")] == ["EPSG:25832", "centre"]
    assert facts["bounds"]["min"] == pytest.approx(laspy.read(path).xyz.min(axis=0), abs=2e-3)


@pytest.mark.parametrize(
    ("crs", "height"),
    [("EPSG:2903", FOOT), ("EPSG:26913+6360", FOOT), ("EPSG:4326", 1), ("EPSG:3857", 1)],
    ids=["feet", "heights in feet", "degrees", "Web Mercator"],
)
def test_a_survey_that_is_not_in_true_metres_is_converted(tmp_path, crs, height):
    utm, horizontal = POINTS[:, :3] + [3.5e5, 3.9e6, 0], crs.partition("+")[0]
    places = pyproj.Transformer.from_crs(26913, horizontal, always_xy=True).transform(*utm.T[:2])
    header = laspy.LasHeader(version="1.4", point_format=6)
    header.add_crs(pyproj.CRS(crs))
    header.offsets = np.array([places[0][0], places[1][0], 0])
    header.scales = np.array([1e-9, 1e-9, 1e-3] if crs == "EPSG:4326" else [1e-3] * 3)
    las = laspy.LasData(header)
    las.xyz = np.column_stack([*places, utm[:, 2] / height])
    las.write(tmp_path / "a.las")
    np.testing.assert_allclose(read_points(tmp_path / "a.las")[:, :3], utm, rtol=0, atol=0.01)
    assert load_map(tmp_path / "a.las").reference.crs in ("EPSG:32613", "EPSG:26913")


@pytest.mark.parametrize(("unit", "metres"), [(9001, 1.0), (9002, 0.3048)])
def test_with_user_defined_keys_the_units_are_converted_and_the_rest_is_named(
    tmp_path, caplog, unit, metres
):
    las, keys = laspy.LasData(laspy.LasHeader(version="1.2")), GeoKeyDirectoryVlr()
    entries = (1024, 1), (2048, 4269), (3072, 32767), (3076, unit)
    keys.geo_keys = [GeoKeyEntryStruct(key, 0, 1, value) for key, value in entries]
    keys.geo_keys_header.number_of_keys = len(entries)
    las.header.vlrs.append(keys)
    las.xyz = POINTS[:, :3] / metres
    las.write(tmp_path / "a.las")
    np.testing.assert_allclose(read_points(tmp_path / "a.las")[:, :3], POINTS[:, :3], atol=0.01)
    assert load_map(tmp_path / "a.las").reference is None
    assert "user-defined" in caplog.text
    assert "degree" not in caplog.text


def test_withheld_and_noise_points_are_left_out(tmp_path):
    las = laspy.LasData(laspy.LasHeader(version="1.4", point_format=6))
    las.xyz = np.arange(15.0).reshape(5, 3)
    las.classification, las.withheld = [2, 7, 18, 6, 1], [0, 0, 0, 1, 0]
    las.write(tmp_path / "a.las")
    assert read_points(tmp_path / "a.las")[:, 0].tolist() == [0, 12]


def test_an_export_has_first_returns_and_colours_of_16_bits(tmp_path):
    save_map(
        load_map(np.array([[0, 0, 0, 255, 1, 40], [1, 1, 1, 3, 0, 9]])).snapshot(),
        tmp_path / "a.las",
    )
    las = laspy.read(tmp_path / "a.las")
    assert [*las.return_number, *las.number_of_returns] == [1] * 4
    assert [las.red[0], las.green[0], las.blue[0]] == [255 * 256, 256, 40 * 256]


def test_a_folder_of_surveys_has_a_reference_only_if_they_agree(tmp_path):
    for name in ("1.las", "2.las"):
        surveyed(tmp_path / name, "EPSG:32617", [3e5, 4.6e6, 0])
    assert load_map(tmp_path).reference.crs == "EPSG:32617"
    surveyed(tmp_path / "3.las", "EPSG:32618", [3e5, 4.6e6, 0])
    assert load_map(tmp_path).reference is None
