import contextlib
import dataclasses
import sqlite3
from functools import cache

import numpy as np
import pytest
from helpers.point_files import damaged
from helpers.wire import Wire, wire
from mcap.reader import make_reader
from mcap.writer import Writer

from gcvo_ros import Config, InputError
from gcvo_ros.cli.run import open_recording
from gcvo_ros.geometry import se3
from gcvo_ros.sim.vehicle import Drive

KINDS = [
    (False, "MCAP", None),
    (False, "SQLITE3", None),
    (True, "", None),
    (True, "", "BZ2"),
    (True, "", "LZ4"),
]
KINDS += [(False, "SQLITE3", "FILE"), (False, "SQLITE3", "MESSAGE"), (False, "MCAP", "STORAGE")]


@cache
def drive():
    return Drive.through("town", seconds=2, columns=256)


def without(rows, *topics):
    return [row for row in rows if row[1] not in topics]


def write(folder, ros1, storage, compression):
    path = Wire(ros1).bag(
        folder / ("a.bag" if ros1 else "a"), Wire(ros1).drive(drive()), storage, compression
    )
    return path if ros1 else next(file for file in path.iterdir() if file.name != "metadata.yaml")


def read(path, **settings):
    return list(open_recording(path, Config(**settings)).readings)


def assert_whole(readings, count=20):
    assert len(readings) == count
    for found, true in zip(readings, drive().readings(), strict=False):
        assert found.scan.stamp_ns == true.scan.stamp_ns
        np.testing.assert_array_equal(found.scan.points[:, :3], true.scan.points[:, :3])
        np.testing.assert_allclose(found.T_odom_base, true.T_odom_base, atol=1e-9)
        np.testing.assert_allclose(found.T_base_sensor, true.T_base_sensor, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_every_storage_reads_as_a_file_and_as_a_folder_with_no_metadata(tmp_path, kind):
    file = write(tmp_path, *kind)
    (file.parent / "metadata.yaml").unlink(missing_ok=True)
    assert_whole(read(file))
    assert_whole(read(file.parent))


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_bag_that_was_cut_off_gives_what_is_there_and_one_warning(tmp_path, caplog, kind):
    file = write(tmp_path, *kind)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    readings = read(file)
    assert 6 <= len(readings) < 20
    assert_whole(readings[:-1], len(readings) - 1)
    assert caplog.text.count("cut off") == 1


@pytest.mark.parametrize("kind", KINDS[:3], ids=str)
def test_a_damaged_bag_gives_scans_or_an_input_error(tmp_path, kind):
    content = (file := write(tmp_path, *kind)).read_bytes()
    for seed in range(12):
        start = 4000 * (seed % 2)
        file.write_bytes(content[:start] + damaged(content[start:], seed))
        with contextlib.suppress(InputError):
            assert len(read(file)) <= 20


def test_a_split_bag_is_read_in_numerical_order_past_unknown_types(tmp_path):
    rows = wire.drive(drive())
    rows.insert(5, (rows[5][0], "/chatter", wire.new("std_msgs/String", data="hello")))
    (tmp_path / "split").mkdir()
    for number, part in ((2, rows[:100]), (10, rows[100:])):
        next(wire.bag(tmp_path / f"p{number}", part).glob("*.mcap")).rename(
            tmp_path / f"split/a_{number}.mcap"
        )
    assert_whole(read(tmp_path / "split"))


@pytest.mark.parametrize("missing", ["/tf", "/odom"])
@pytest.mark.parametrize("frames", [("odom", "base_link"), ("/r1/odom", "/r1/base_footprint")])
def test_either_source_of_odometry_is_enough_and_frames_are_found(tmp_path, missing, frames):
    assert_whole(
        read(wire.bag(tmp_path / "a", without(wire.drive(drive(), frames=frames), missing)))
    )


def test_with_no_static_tf_the_error_says_how_to_give_the_mount(tmp_path):
    path = wire.bag(tmp_path / "a", without(wire.drive(drive()), "/tf_static"))
    with pytest.raises(InputError, match=r"nothing has come on /tf_static.*--set mount="):
        read(path)
    assert_whole(read(path, mount=(0.5, 0, 1.8, 0)))


def test_a_bag_of_scans_alone_runs_in_the_sensors_frame(tmp_path):
    readings = read(
        wire.bag(tmp_path / "a", without(wire.drive(drive()), "/tf_static", "/tf", "/odom"))
    )
    assert [(r.T_odom_base, r.T_base_sensor.trace()) for r in readings] == [(None, 4)] * 20


def test_no_cloud_or_a_choice_of_clouds_is_an_error_that_lists_the_topics(tmp_path):
    rows = wire.drive(drive())
    with pytest.raises(InputError, match=r"no PointCloud2.*/odom"):
        read(wire.bag(tmp_path / "none", without(rows, "/points")))
    path = wire.bag(
        tmp_path / "two", rows + [(t, "/filtered", m) for t, topic, m in rows if topic == "/points"]
    )
    with pytest.raises(InputError, match=r"/filtered, /points.*scan_topics"):
        read(path)
    assert_whole(read(path, scan_topics=["points"]))


def test_two_lidars_each_get_their_own_mount_and_clock_offset(tmp_path):
    rows, mount = wire.drive(drive()), se3.from_euler(-1, 0, 1, 3)
    rows.append((rows[0][0], "/tf_static", wire.tf(0, "base_link", "rear", mount)))
    for scan in (reading.scan for reading in drive().readings()):
        ahead = dataclasses.replace(scan, stamp_ns=scan.stamp_ns + 37 * 10**9)
        rows.append((scan.stamp_ns + 106_000_000, "/rear", wire.cloud(ahead, "hesai", "rear")))
    path = wire.bag(tmp_path / "a", sorted(rows, key=lambda row: row[0]))
    readings = read(path, scan_topics=["points", "rear"], time_offsets=[0, -37])
    assert_whole(readings[::2])
    for front, rear in zip(readings[::2], readings[1::2], strict=True):
        np.testing.assert_allclose(
            [rear.T_base_sensor, rear.T_odom_base], [mount, front.T_odom_base], atol=1e-9
        )


def test_scan_folders_sort_by_number_and_an_unreadable_scan_costs_only_itself(tmp_path, caplog):
    for number in (1, 2, 10):
        np.full((5, 4), number, "f4").tofile(tmp_path / f"scan_{number}.bin")
    (tmp_path / "scan_3.bin").write_bytes(b"cut")
    assert [r.scan.points[:1, 0].tolist() for r in read(tmp_path)] == [[1], [2], [], [10]]
    assert "scan_3.bin" in caplog.text


@pytest.mark.parametrize(
    ("imus", "settings", "chosen"),
    [
        ({"/a": "livox_frame", "/imu": "x"}, {}, "/imu"),
        ({"/a": "base_link", "/b": "lidar"}, {}, "/b"),
        ({"/a": "x", "/b": "base_link"}, {}, "/b"),
        ({"/a": "x", "/imu": "gyroscope"}, {}, "/a"),
        ({"/a": "x", "/imu": "x"}, {"imu_topic": "a"}, "/a"),
        ({"/imu": "x"}, {"imu_topic": False}, None),
    ],
)
def test_the_imu_is_found_chosen_or_turned_off(tmp_path, imus, settings, chosen):
    rows = wire.drive(drive())
    for number, (topic, frame) in enumerate(imus.items()):
        for stamp in [time for time, name, _ in rows if name == "/odom"]:
            rows.append((stamp, topic, message := wire.imu(stamp, (number, 0, 0), frame=frame)))
            message.linear_acceleration_covariance[0] = -(frame == "gyroscope")
    readings = read(wire.bag(tmp_path / "a", sorted(rows, key=lambda row: row[0])), **settings)
    assert_whole(readings)
    used = [[*imus][int(sample.angular_velocity[0])] for r in readings for sample in r.imu]
    assert used == [chosen] * (101 if chosen else 0)


@pytest.mark.parametrize("ros1", [False, True])
def test_gnss_is_found_chosen_or_turned_off(tmp_path, ros1):
    source = Wire(ros1)
    rows = source.drive(drive())[:30]
    stamp, statuses = rows[0][0], {"/a": 0, "/fix": -1, "/gps/fix": 2}
    fixes = [(stamp, name, source.fix(stamp, 50.0 + k, status=k)) for name, k in statuses.items()]
    path = source.bag(tmp_path / ("a.bag" if ros1 else "a"), fixes + rows)
    for topic, latitudes in (("", [52]), ("a", [50]), (False, [])):
        assert [f.latitude for r in read(path, fix_topic=topic) for f in r.fixes] == latitudes


@pytest.mark.parametrize(
    ("package", "storage"),
    [("livox_ros_driver", ""), ("livox_ros_driver2", "MCAP"), ("livox_interfaces", "SQLITE3")],
)
def test_livox_custom_messages_are_read_also_from_a_bag_with_no_definitions(
    tmp_path, package, storage
):
    source = Wire(ros1=not storage)
    rows = without(source.drive(drive()), "/points")
    for scan in (drive().reading(second).scan for second in (0, 0.1)):
        rows.append((scan.stamp_ns + 10**8, "/livox/lidar", source.livox(scan, package)))
    path = source.bag(
        tmp_path / ("a" if storage else "a.bag"), sorted(rows, key=lambda row: row[0]), storage
    )
    if storage == "SQLITE3":  # as Humble records it
        with contextlib.closing(sqlite3.connect(next(path.glob("*.db3")))) as base:
            base.execute("DROP TABLE message_definitions")
    assert_whole(read(path), 2)


@pytest.mark.parametrize("cloud", ["/points", "/velodyne_points"])
def test_a_laser_scan_beside_a_cloud_is_used_only_when_both_are_listed(tmp_path, cloud):
    rows = []
    for time, topic, message in wire.drive(drive()):
        rows.append((time, topic.replace("/points", cloud), message))
        if topic == "/points":
            rows.append((time, "/scan", wire.laser(time - 105_000_000, [2, 3], 0, 0.1)))
    path = wire.bag(tmp_path / "a", rows)
    assert_whole(read(path))
    assert [r.topic for r in read(path, scan_topics=[cloud, "scan"])] == [cloud, "/scan"] * 20


@pytest.mark.parametrize("option", ["repeat_channels", "repeat_schemas"])
def test_an_mcap_whose_summary_does_not_repeat_its_records_gives_every_scan(tmp_path, option):
    whole = next(wire.bag(tmp_path / "a", wire.drive(drive(), "velodyne")).glob("*.mcap"))
    with whole.open("rb") as source, (tmp_path / "b.mcap").open("wb") as target:
        (writer := Writer(target, **{option: False})).start("ros2")
        channels = {}
        for schema, channel, message in make_reader(source).iter_messages():
            if channel.id not in channels:
                kind = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[channel.id] = writer.register_channel(channel.topic, "cdr", kind)
            writer.add_message(channels[channel.id], message.log_time, message.data, 0)
        writer.finish()
    assert len(list(open_recording(tmp_path / "b.mcap", Config()).readings)) == len(drive())
