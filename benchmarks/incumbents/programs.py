"""Each program as a process, with the parameters that its package ships."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_prefix, get_package_share_directory
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import OccupancyGrid
from std_srvs.srv import Empty

from gcvo_ros.formats.files import read_yaml
from gcvo_ros.formats.nav2 import Grid, write_nav2
from gcvo_ros.formats.settings import file_settings
from gcvo_ros.geometry.compiled import Array
from gcvo_ros.ros import messages
from gcvo_ros.ros.subscriptions import LATCHED

from ..harness import Harness
from ..runs import ROOT

_HINT = [0.5**2, 0.5**2, 0, 0, 0, 0.26**2]  # the variances that RViz gives a 2D Pose Estimate
_TAKING_IN = 2.0  # s, for a map or a pose that nothing acknowledges


class Program(Harness):
    """It answers each scan with map->odom, post-dated by `lead_ns`."""

    domains = range(70, 100)
    pose_topic = "amcl_pose"
    dropping = "dropp"  # in its log, if it has left out a scan

    def __init__(self, folder: Path, parameters: Mapping[str, Any], lead: str) -> None:
        """`lead` names the parameter that gives that time."""
        file = folder / "parameters.yaml"
        file.write_text(yaml.safe_dump({"/**": {"ros__parameters": dict(parameters)}}))
        self.lead_ns = round(parameters[lead] * 1e9)
        super().__init__("--params-file", str(file))

    def prepare(self) -> None:
        """Return when it would take a scan."""
        raise NotImplementedError

    def set_pose(self, T: Array) -> None:
        hint = PoseWithCovarianceStamped(header=messages.header(0, "map"))
        hint.pose.pose, hint.pose.covariance[::7] = messages.pose(T), _HINT
        publisher = self.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
        self.until(publisher.get_subscription_count)
        self.pause(_TAKING_IN / 2)
        publisher.publish(hint)
        self.pause(_TAKING_IN / 2)

    def search(self) -> None:
        self.call(Empty, "/reinitialize_global_localization")

    def _activate(self, node: str) -> None:
        for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
            done = self.call(ChangeState, f"/{node}/change_state", transition=Transition(id=step))
            assert done.success, self.log


class Gcvo(Program):
    """As nav2.launch.py and slam.launch.py start it, but with no memory of its last pose."""

    def __init__(self, folder: Path, grid: Grid | None) -> None:
        parameters = file_settings(ROOT / "config/nav2.yaml") | {"amcl": True, "pose_path": ""}
        if grid:
            write_nav2(folder / "map.yaml", grid)
            parameters["map_path"] = str(folder / "map.yaml")
        super().__init__(folder, parameters, "transform_tolerance")

    def prepare(self) -> None:
        self.until(lambda: "waiting for scans" in self.log)


class Amcl(Program):
    """The probe stands for the map server, whose cost is therefore not counted."""

    def __init__(self, folder: Path, grid: Grid, **changes: Any) -> None:
        self.executable, self._grid = _executable("nav2_amcl", "amcl"), grid
        parameters = _shipped("nav2_bringup", "params/nav2_params.yaml", "amcl")
        parameters |= {"base_frame_id": "base_link", "use_sim_time": False} | changes
        super().__init__(folder, parameters, "transform_tolerance")

    def prepare(self) -> None:
        self._activate("amcl")
        publisher = self.node.create_publisher(OccupancyGrid, "map", LATCHED)
        publisher.publish(messages.occupancy_grid(messages.header(0, "map"), self._grid))
        self.until(lambda: "Received a" in self.log)
        self.pause(_TAKING_IN)


class SlamToolbox(Program):
    """The asynchronous node, which takes a scan only when it is done with the one before."""

    pose_topic = "pose"

    def __init__(self, folder: Path, grid: None) -> None:
        self.executable = _executable("slam_toolbox", "async_slam_toolbox_node")
        file = "config/mapper_params_online_async.yaml"
        parameters = _shipped("slam_toolbox", file, "slam_toolbox") | {"base_frame": "base_link"}
        parameters["scan_queue_size"] = 10  # as AMCL's; in a fast replay, TF can come a little late
        super().__init__(folder, parameters, "transform_timeout")

    def prepare(self) -> None:
        self._activate("slam_toolbox")


_KINDS: dict[str, Any] = {"gcvo_ros": Gcvo, "AMCL": Amcl, "slam_toolbox": SlamToolbox}


@contextmanager
def started(name: str, grid: Grid | None, **changes: Any) -> Iterator[Program]:
    """It localizes on `grid`, or else makes a map."""
    with (
        tempfile.TemporaryDirectory() as folder,
        _KINDS[name](Path(folder), grid, **changes) as program,
    ):
        program.prepare()
        yield program


def _executable(package: str, name: str) -> Path:
    return Path(get_package_prefix(package), "lib", package, name)


def _shipped(package: str, file: str, node: str) -> dict[str, Any]:
    return read_yaml(Path(get_package_share_directory(package), file))[node]["ros__parameters"]
