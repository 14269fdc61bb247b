import dataclasses

import numpy as np
import pytest
from helpers.wire import DRIVERS, Wire, wire

from gcvo_ros import InputError
from gcvo_ros.recordings.bag import Bag
from gcvo_ros.sensors.livox import custom_message
from gcvo_ros.sensors.messages import Scan, decode
from gcvo_ros.sensors.point_times import interpret

STAMP = 1_700_000_000 * 10**9
SWEEP = np.linspace(0, 0.1, 50)
SCAN = Scan(STAMP, "lidar", np.random.default_rng(0).uniform(0, 1, (50, 4)).astype("f4"), SWEEP)


@pytest.mark.parametrize("driver", [name for name in DRIVERS if name != "gazebo"])
def test_each_drivers_point_times_are_the_true_ones(driver):
    scan = decode(wire.cloud(SCAN, driver))
    np.testing.assert_array_equal(scan.points[:, :3], SCAN.points[:, :3])
    np.testing.assert_allclose((scan.stamp_ns - STAMP) * 1e-9 + scan.times, SWEEP, atol=1e-6)


@pytest.mark.parametrize(
    "values",
    [
        SWEEP * 1e3,
        SWEEP * 1e6,
        (SWEEP + 1.7e9) * 1e6,
        SWEEP + 4321.5,
        np.r_[0, SWEEP[1:] + 1.7e9],
        np.r_[np.nan, SWEEP[1:]],
    ],
    ids=["ms", "us", "epoch us", "own clock", "a miss at zero", "a miss as NaN"],
)
def test_unit_and_origin_follow_from_the_values(values):
    np.testing.assert_allclose(interpret(values, STAMP).seconds[1:], SWEEP[1:], atol=1e-6)


@pytest.mark.parametrize(
    "values", [0 * SWEEP, SWEEP * np.nan, SWEEP * 1e13, (SWEEP + 1.7e9).astype("f4")]
)
def test_a_bad_time_field_gives_no_times(values):
    assert interpret(values, STAMP).seconds is None


def test_point_time_overrides_the_guess():
    cloud = wire.cloud(SCAN, "sick")
    assert decode(cloud, "off").times is None
    assert decode(cloud, "ts:ms").times.max() == pytest.approx(1e-4)
    assert "no field" in decode(cloud, "nothing").timing


@pytest.mark.parametrize("seed", range(60))
def test_any_types_offsets_padding_and_byte_order_decode(seed):
    rng = np.random.default_rng(seed)
    names, order = (
        rng.permutation(["x", "y", "z", "intensity", "ring"]).tolist(),
        rng.choice(["<", ">"]),
    )
    kinds = [
        order + kind for kind in rng.choice(["i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"], 5)
    ]
    ends = np.cumsum([int(kind[2]) + rng.integers(4) for kind in kinds]).tolist()
    offsets = [end - int(kind[2]) for end, kind in zip(ends, kinds, strict=True)]
    dtype = {
        "names": names,
        "formats": kinds,
        "offsets": offsets,
        "itemsize": ends[-1] + int(rng.integers(5)),
    }
    records = np.zeros(rng.integers(1, 7, 2), dtype)
    for name in names:
        records[name] = rng.integers(0, 127, records.shape)
    expected = np.column_stack([records[name].ravel() for name in ("x", "y", "z", "intensity")])
    np.testing.assert_array_equal(
        decode(wire.records(STAMP, records, padding=int(rng.integers(9)))).points, expected
    )


def test_a_row_step_of_zero_and_a_leading_slash_do_no_harm():
    scan = decode(
        dataclasses.replace(wire.cloud(SCAN, frame="/lidar"), row_step=0, height=5, width=10)
    )
    np.testing.assert_array_equal(scan.points, SCAN.points)
    assert scan.frame == "lidar"


def test_packed_colour_becomes_three_channels():
    records = np.zeros(1, [(name, "f4") for name in ("x", "y", "z", "rgb")])
    records["rgb"] = np.array([0x102030], "u4").view("f4")
    assert decode(wire.records(0, records)).points.tolist() == [[0, 0, 0, 16, 32, 48]]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"width": 51}, "cannot hold"),
        ({"width": 2**32 - 1, "height": 2**32 - 1}, "limit"),
        ({"fields": []}, "x, y and z"),
        ({"point_step": 0}, "cannot hold"),
        ({"point_step": 8}, "x, y and z"),
    ],
)
def test_a_malformed_cloud_is_refused_with_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        decode(dataclasses.replace(wire.cloud(SCAN), **changes))


def test_a_laser_scan_loses_its_misses_and_gains_times():
    scan = decode(wire.laser(STAMP, [2, np.inf, 3, np.nan, 0, 30], 0, np.pi / 4, 0.01))
    np.testing.assert_allclose(scan.points, [[2, 0, 0], [0, 3, 0]], atol=1e-6)
    np.testing.assert_allclose(scan.times, [0, 0.02])


def test_the_real_drivers_files_decode(data):
    raw = (data / "drivers/hesai_style_pointcloud2.cdr").read_bytes()
    messages = [wire.store.deserialize_cdr(raw, "sensor_msgs/msg/PointCloud2")]
    for name, topic in (
        ("ouster_ros1_encoding.mcap", "/os1_cloud_node/points"),
        ("sick_ros1.bag", "/sick_lms_1xx/scan"),
    ):
        messages.append(next(Bag(data / "drivers" / name).messages([topic]))[1])
    for message in messages:
        scan = decode(message)
        assert 0.2 < np.nanpercentile(np.linalg.norm(scan.points[:, :3], axis=1), 90) < 100
        assert 0.01 < np.ptp(scan.times) < 0.11


@pytest.mark.parametrize("frame", ["", "abc", "lidar", "livox_frame"])
@pytest.mark.parametrize("form", ["objects", "ros1", "cdr", "big-endian cdr"])
def test_a_livox_custom_message_decodes_from_objects_and_from_bytes(form, frame):
    source = Wire(form == "ros1")
    message = source.livox(SCAN, frame=frame)
    if form != "objects":
        more = {} if source.ros1 else {"little_endian": form == "cdr"}
        serialize = source.store.serialize_ros1 if source.ros1 else source.store.serialize_cdr
        data = bytes(serialize(message, message.__msgtype__, **more))
        message = custom_message(data, source.ros1)
        for length in (0, 9, 30, len(data) - 20):
            with pytest.raises(InputError, match="cut short"):
                custom_message(data[:length], source.ros1)
    scan = decode(message)
    assert (scan.stamp_ns, scan.frame) == (STAMP, frame)
    np.testing.assert_allclose(scan.points / [1, 1, 1, 150], SCAN.points, atol=1 / 150)
    np.testing.assert_array_equal(scan.points[:, :3], SCAN.points[:, :3])
    np.testing.assert_allclose(scan.times, SWEEP, atol=1e-7)


@pytest.mark.parametrize("driver", ["hesai", "robosense", "livox", "custom"])
def test_a_header_of_zero_is_replaced_by_the_points_absolute_time(driver):
    message = wire.livox(SCAN) if driver == "custom" else wire.cloud(SCAN, driver)
    message.header = wire.header(0, "lidar")
    for setting in ("auto", "off"):
        assert decode(message, setting).stamp_ns == pytest.approx(STAMP, abs=1000, rel=0)
    np.testing.assert_allclose(decode(message).times, SWEEP, atol=1e-6)
