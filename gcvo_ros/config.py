"""The only list of settings. ROS parameters, `--set`, the sample YAML and the docs come from it."""

import dataclasses
import difflib
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .errors import InputError

METHODS = ("gcvo", "gcvo1", "cvo", "icp", "gicp", "vgicp", "ndt")
MAX_COORDINATE = 1e8  # m; the Earth's circumference is 4e7
MAX_POINTS = 10_000_000  # in one scan; a dense LiDAR has 500,000
JUMP_NS = 1_500_000_000  # a jump in time; stamps of real logs step back by 0.9 s with no loop


@dataclass(frozen=True)
class Setting:
    """What a setting means and may be. A `live` one can change while the node runs."""

    text: str
    kind: type  # of the value, or of each item if `many`
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[Any, ...] = ()  # allowed values, or allowed lengths if `many`
    many: bool = False
    live: bool = False


def _setting(default: Any, text: str, kind: type | None = None, **more: Any) -> Any:
    about = Setting(text, kind or type(default), many=isinstance(default, tuple), **more)
    return dataclasses.field(default=default, metadata={"about": about})


def _pose(text: str) -> Any:
    limits = (-MAX_COORDINATE, MAX_COORDINATE)
    return _setting((), text, float, unit="m, rad", limits=limits, choices=(0, 4, 6))


@dataclass(frozen=True)
class Config:
    """Every setting, checked. `Config(method="icp")`; docs/settings.md lists them."""

    map_frame: str = _setting("map", "The frame of the map.")
    odom_frame: str = _setting("odom", "The frame of the wheel odometry.")
    base_frame: str = _setting("base_link", "The vehicle's frame.")
    map_path: str = _setting("", "A map to localize on. Empty: make one while driving.", live=True)
    initial_pose: tuple[float, ...] = _pose(
        "The start on the map, as x y z yaw [pitch roll]. Empty: search the map."
    )
    mapping: bool | None = _setting(
        None, "Update the map. Unset or auto: only when no map is loaded.", bool, live=True
    )
    method: str = _setting("gcvo", "The registration method.", choices=METHODS, live=True)
    planar: bool = _setting(False, "Solve for x, y and yaw only. A 2D laser always is.", live=True)
    voxel_size: float = _setting(
        0.0, "The size of a surfel. 0: follow the depth of the scene.", unit="m", limits=(0, 8)
    )
    min_range: float = _setting(
        0.0, "Nearer returns are dropped. 0: two voxels.", unit="m", limits=(0, 100), live=True
    )
    max_range: float = _setting(
        0.0, "Farther returns are dropped. 0: 100 m, or 100 voxels if that is more.", unit="m",
        limits=(0, 500), live=True,
    )  # fmt: skip
    threads: int = _setting(0, "Threads to use. 0: one for each core.", limits=(0, 256), live=True)

    scan_topics: tuple[str, ...] = _setting(
        (), "The topics of all LiDARs. Empty: points and scan, or the only one found.", str
    )
    time_offsets: tuple[float, ...] = _setting(
        (), "Added to the stamps of each of scan_topics.", float, unit="s", limits=(-1e10, 1e10)
    )
    odom_topic: str = _setting("", "The Odometry topic. Empty: odom, or the one that is found.")
    imu_topic: str = _setting(
        "", "The Imu topic. Empty: imu, or the one that is found. off: use no IMU."
    )
    fix_topic: str = _setting(
        "", "The NavSatFix topic. Empty: fix, or the one that is found. off: use no GNSS."
    )
    wheels: bool = _setting(True, "Use wheel odometry. False: predict from the scans alone.")
    mount: tuple[float, ...] = _pose(
        "The LiDAR on the base, as x y z yaw [pitch roll]. Empty: ask TF."
    )
    point_time: str = _setting(
        "auto", "The points' time field, as NAME or NAME:s|ms|us|ns; or auto, or off.", live=True
    )
    beam_order: str = _setting(
        "auto", "The order in time of a LaserScan's beams. auto: learnt from the first turns.",
        choices=("auto", "forward", "reversed"), live=True,
    )  # fmt: skip
    reliability: str = _setting(
        "auto", "QoS of the scan subscriptions. auto: the publisher's.",
        choices=("auto", "reliable", "best_effort"),
    )  # fmt: skip
    tf_broadcast: bool = _setting(True, "Publish map->odom on /tf.", live=True)
    odom_broadcast: bool = _setting(
        False, "Publish odom->base_link and odom, for a robot that has none. It turns wheels off."
    )
    transform_tolerance: float = _setting(
        0.3, "How far map->odom is post-dated.", unit="s", limits=(0, 10), live=True
    )
    save_path: str = _setting(
        "", "Where the node saves the map. Empty: a new file in the working folder.", live=True
    )
    save_on_exit: bool = _setting(False, "Save the map when the node stops.", live=True)
    save_period: float = _setting(
        0.0, "Save the map this often. 0: never.", unit="s", limits=(0, 1e6), live=True
    )
    pose_path: str = _setting("", "A file that keeps the last pose, tried first at the next start.")

    kernel: str = _setting(
        "surfel", "G-CVO's kernels. point: the paper's.", choices=("surfel", "point"), live=True
    )
    normalize: bool = _setting(
        True, "Give each scan point equal pull in G-CVO. False: the paper's sum.", live=True
    )
    connection: bool = _setting(True, "Use the connection term in G-CVO's step.", live=True)
    appearance: bool = _setting(True, "Use intensity, colour or other features.", live=True)
    rejection: str = _setting(
        "median", "How ICP rejects pairs.", choices=("median", "ransac"), live=True
    )
    target: str = _setting(
        "map", "What a scan is aligned to. frame: the scan before it.", choices=("map", "frame")
    )
    thinning: str = _setting(
        "voxel", "How a scan is thinned. random draws as many points as voxel would keep.",
        choices=("voxel", "random"), live=True,
    )  # fmt: skip

    def __post_init__(self) -> None:
        for name, about in SETTINGS.items():
            object.__setattr__(self, name, _checked(name, about, getattr(self, name)))
        if 0 < self.max_range <= self.min_range:
            raise InputError(f"min_range {self.min_range} is not below max_range {self.max_range}")
        if 0 < self.voxel_size < 0.01:
            raise InputError(f"voxel_size is {self.voxel_size}; use 0, or 0.01 m and more")
        if len(self.time_offsets) not in (0, len(self.scan_topics)):
            raise InputError("time_offsets needs one value for each of scan_topics")
        if len({topic.lstrip("/") for topic in self.scan_topics} - {""}) < len(self.scan_topics):
            raise InputError("scan_topics names a topic twice, or has an empty name")
        if self.point_time.partition(":")[2] not in ("", "s", "ms", "us", "ns"):
            raise InputError(f"point_time is {self.point_time!r}; the unit is s, ms, us or ns")
        object.__setattr__(self, "wheels", self.wheels and not self.odom_broadcast)
        if self.target == "frame" and self.map_path:
            raise InputError("target: frame uses no map, but map_path is set")
        for name in ("map_frame", "odom_frame", "base_frame"):
            object.__setattr__(self, name, getattr(self, name).lstrip("/"))
        if len({self.map_frame, self.odom_frame, self.base_frame} - {""}) < 3:
            raise InputError("map_frame, odom_frame and base_frame must be three different names")

    def updated(self, values: Mapping[str, Any]) -> "Config":
        """A copy with `values`; a misspelt name is refused with the nearest right one."""
        for name in values:
            if name not in SETTINGS:
                close = difflib.get_close_matches(str(name).lower(), SETTINGS, 1)
                hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(SETTINGS)}"
                raise InputError(f"unknown setting {name!r}: {hint}")
        return dataclasses.replace(self, **values)


SETTINGS: dict[str, Setting] = {f.name: f.metadata["about"] for f in dataclasses.fields(Config)}
# What a setting may be beside a name.
_KEYWORDS = {"point_time": ("auto", "off"), "imu_topic": ("off",), "fix_topic": ("off",)}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def _checked(name: str, about: Setting, value: Any) -> Any:
    if getattr(Config, name) is None and (value is None or str(value).lower() == "auto"):
        return None
    if not about.many:
        value = _scalar(name, about, value)
        if not about.choices:
            return value
        if (choice := value.strip().lower()) not in about.choices:
            raise InputError(f"{name} is {value!r}; use one of {', '.join(about.choices)}")
        return choice
    if isinstance(value, str) and (about.kind is str or not value):  # ROS has no empty list
        value = [value] if value else []
    if isinstance(value, str | Mapping) or not hasattr(value, "__len__"):
        raise InputError(f"{name} is {value!r}; it must be a list, such as [a, b]")
    if about.choices and len(value) not in about.choices:
        raise InputError(f"{name} has {len(value)} values; give x y z yaw, or x y z yaw pitch roll")
    return tuple(_scalar(name, about, item) for item in value)


def _scalar(name: str, about: Setting, value: Any) -> Any:
    if (word := "off" if value is False else str(value).lower()) in _KEYWORDS.get(name, ()):
        return word  # YAML reads a bare `off` as false
    if about.kind in (str, bool) and isinstance(value, about.kind):
        return value
    if about.limits and isinstance(value, numbers.Real | str) and not isinstance(value, bool):
        try:
            number = float(value)  # YAML reads 1e2 as text
        except (ValueError, OverflowError):
            number = math.nan
        if number < about.limits[0] or number > about.limits[1]:
            low, high = about.limits
            raise InputError(f"{name} is {value}; it must be from {low:g} to {high:g} {about.unit}")
        if number.is_integer() or (about.kind is float and math.isfinite(number)):
            return about.kind(number)
    raise InputError(f"{name} is {value!r}; it must be {_KINDS[about.kind]}")
