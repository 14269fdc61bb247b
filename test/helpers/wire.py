"""Messages as drivers send them, and bags of them."""

from functools import cache

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import get_types_from_msg

from gcvo_ros.geometry import se3
from gcvo_ros.recordings.bag import _types
from gcvo_ros.sensors.messages import DATATYPES

CODES = {kind: code for code, kind in DATATYPES.items()}

# point_step; intensity's type, offset and full scale; the time field; whether stamped at the end
DRIVERS = {
    "velodyne": (22, ("f4", 12, 255), ("time", "f4", 18, 1, False), True),
    "ouster": (48, ("f4", 16, 4000), ("t", "u4", 20, 1e9, False), False),
    "hesai": (26, ("f4", 12, 255), ("timestamp", "f8", 18, 1, True), False),
    "robosense": (26, ("u1", 12, 255), ("timestamp", "f8", 18, 1, True), True),
    "livox": (26, ("f4", 12, 150), ("timestamp", "f8", 18, 1e9, True), False),
    "sick": (24, ("f4", 12, 60000), ("ts", "f4", 20, 1, False), False),
    "autoware": (32, ("u1", 12, 255), ("time_stamp", "u4", 28, 1e9, False), False),
    "gazebo": (16, ("f4", 12, 1), None, False),
}

_store = cache(_types.__wrapped__)  # apart from the reader's, which must not learn Livox's types


class Wire:
    def __init__(self, ros1=False):
        self.ros1, self.store = ros1, _store(ros1)

    def new(self, kind, /, **fields):
        return self.store.types[kind.replace("/", "/msg/")](**fields)

    def header(self, stamp_ns, frame):
        stamp = self.new("builtin_interfaces/Time", sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9)
        return self.new(
            "std_msgs/Header", stamp=stamp, frame_id=frame, **({"seq": 0} if self.ros1 else {})
        )

    def records(self, stamp_ns, records, frame="lidar", padding=0):
        """A PointCloud2 of height x width records, with `padding` bytes after each row."""
        records = np.atleast_2d(records)
        fields = [
            self.new(
                "sensor_msgs/PointField",
                name=name,
                offset=offset,
                datatype=CODES[kind.str[1:]],
                count=1,
            )
            for name, (kind, offset) in records.dtype.fields.items()
        ]
        rows = np.pad(records.view("u1").reshape(len(records), -1), ((0, 0), (0, padding)))
        return self.new(
            "sensor_msgs/PointCloud2", header=self.header(stamp_ns, frame), height=len(records),
            width=records.shape[1], fields=fields, point_step=records.itemsize, is_dense=False,
            is_bigendian=any(kind.byteorder == ">" for kind, _ in records.dtype.fields.values()),
            row_step=rows.shape[1], data=rows.ravel(),
        )  # fmt: skip

    def cloud(self, scan, driver="gazebo", frame="lidar"):
        step, (kind, offset, full), time, at_end = DRIVERS[driver]
        fields = [("x", "f4", 0), ("y", "f4", 4), ("z", "f4", 8), ("intensity", kind, offset)]
        names, formats, offsets = zip(*fields, *([time[:3]] if time else []), strict=True)
        records = np.zeros(
            len(scan.points),
            {"names": names, "formats": formats, "offsets": offsets, "itemsize": step},
        )
        records["x"], records["y"], records["z"] = scan.points[:, :3].T
        records["intensity"] = scan.points[:, 3].clip(0, 1) * full
        stamp = scan.stamp_ns + at_end * 10**8
        if time:
            name, _, _, per_second, absolute = time
            records[name] = (
                scan.times.astype(float) - 0.1 * at_end + absolute * stamp * 1e-9
            ) * per_second
        return self.records(stamp, records, frame)

    def livox(self, scan, package="livox_ros_driver2", frame="lidar"):
        point = "uint32 offset_time,float32 x,float32 y,float32 z,"
        point += "uint8 reflectivity,uint8 tag,uint8 line"
        whole = "std_msgs/Header header,uint64 timebase,uint32 point_num,"
        whole += "uint8 lidar_id,uint8[3] rsvd,CustomPoint[] points"
        if f"{package}/msg/CustomMsg" not in self.store.types:
            for name, text in (("Point", point), ("Msg", whole)):
                self.store.register(
                    get_types_from_msg(text.replace(",", "\n"), f"{package}/msg/Custom{name}")
                )
        kind = self.store.types[f"{package}/msg/CustomPoint"]
        rows = zip(scan.times.tolist(), scan.points.tolist(), strict=True)
        points = [
            kind(round(t * 1e9), x, y, z, int(abs(i) * 150), 16, 3) for t, (x, y, z, i) in rows
        ]
        return self.new(
            f"{package}/CustomMsg", header=self.header(scan.stamp_ns, frame), points=points,
            timebase=scan.stamp_ns, point_num=len(points), lidar_id=7, rsvd=np.zeros(3, "u1"),
        )  # fmt: skip

    def laser(self, stamp_ns, ranges, first, increment, time_increment=0.0):
        return self.new(
            "sensor_msgs/LaserScan", header=self.header(stamp_ns, "lidar"), angle_min=first,
            angle_max=first + increment * (len(ranges) - 1), angle_increment=increment,
            time_increment=time_increment, scan_time=0.1, range_min=0.1, range_max=30.0,
            ranges=np.array(ranges, "f4"), intensities=np.zeros(0, "f4"),
        )  # fmt: skip

    def _parts(self, T, kind):
        place = self.new(
            f"geometry_msgs/{kind}", **dict(zip("xyz", T[:3, 3].tolist(), strict=True))
        )
        return place, self.new(
            "geometry_msgs/Quaternion", **dict(zip("xyzw", se3.quaternion(T), strict=True))
        )

    def tf(self, stamp_ns, parent, child, T):
        place, turn = self._parts(T, "Vector3")
        body = self.new("geometry_msgs/Transform", translation=place, rotation=turn)
        link = self.new(
            "geometry_msgs/TransformStamped",
            header=self.header(stamp_ns, parent),
            child_frame_id=child,
            transform=body,
        )
        return self.new("tf2_msgs/TFMessage", transforms=[link])

    def odometry(self, stamp_ns, T, frames=("odom", "base_link")):
        (place, turn), zero = self._parts(T, "Point"), self._parts(np.eye(4), "Vector3")[0]
        pose, twist = (
            self.new("geometry_msgs/Pose", position=place, orientation=turn),
            self.new("geometry_msgs/Twist", linear=zero, angular=zero),
        )
        return self.new(
            "nav_msgs/Odometry",
            header=self.header(stamp_ns, frames[0]),
            child_frame_id=frames[1],
            pose=self.new("geometry_msgs/PoseWithCovariance", pose=pose, covariance=np.zeros(36)),
            twist=self.new(
                "geometry_msgs/TwistWithCovariance", twist=twist, covariance=np.zeros(36)
            ),
        )

    def imu(self, stamp_ns, turn=(0, 0, 0), force=(0, 0, 9.81), frame="imu"):
        turn, force = (
            self.new("geometry_msgs/Vector3", x=x, y=y, z=z) for x, y, z in (turn, force)
        )
        return self.new(
            "sensor_msgs/Imu", header=self.header(stamp_ns, frame),
            orientation=self._parts(np.eye(4), "Point")[1], orientation_covariance=-np.eye(9)[0],
            angular_velocity=turn, angular_velocity_covariance=np.zeros(9),
            linear_acceleration=force, linear_acceleration_covariance=np.zeros(9),
        )  # fmt: skip

    def fix(self, stamp_ns, latitude, longitude=8.0, status=0, variance=None, frame="gnss"):
        return self.new(
            "sensor_msgs/NavSatFix", header=self.header(stamp_ns, frame), latitude=latitude,
            status=self.new("sensor_msgs/NavSatStatus", status=status, service=1),
            longitude=longitude, altitude=100.0, position_covariance_type=2 if variance else 0,
            position_covariance=np.eye(3).ravel() * (variance or 7.0),
        )  # fmt: skip

    def drive(self, drive, driver="ouster", frames=("odom", "base_link")):
        """(time, topic, message) rows of a simulated drive."""
        readings = list(drive.readings())
        start = readings[0].scan.stamp_ns
        rows = [(start, "/tf_static", self.tf(start, frames[1], "lidar", drive.T_base_sensor))]
        for tick in range(round(drive.scene.seconds * 50) + 6):
            stamp, T = start + tick * 20_000_000, drive.odometry(tick / 50)
            rows += [
                (stamp, "/tf", self.tf(stamp, *frames, T)),
                (stamp, "/odom", self.odometry(stamp, T, frames)),
            ]
        rows += [
            (r.scan.stamp_ns + 105_000_000, "/points", self.cloud(r.scan, driver)) for r in readings
        ]
        return sorted(rows, key=lambda row: row[0])

    def bag(self, path, rows, storage="MCAP", compression=None):
        if self.ros1:
            writer, serialize = rosbag1.Writer(path), self.store.serialize_ros1
        else:
            writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
            serialize = self.store.serialize_cdr
        if compression and self.ros1:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
        elif compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
        with writer:
            topics = {}
            for time, topic, message in rows:
                if topic not in topics:
                    topics[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=self.store
                    )
                writer.write(topics[topic], time, serialize(message, message.__msgtype__))
        return path


wire = Wire()
