"""What Nav2 expects of AMCL and of the map server, under their names."""

import logging
import time
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import OccupancyGrid
from std_srvs.srv import Empty

from ..config import Config
from ..errors import InputError
from ..formats.files import existing
from ..formats.nav2 import Grid, nav2_yaml, read_nav2
from .health import Health
from .lifecycle import ManagedNode
from .map_publisher import MapPublisher
from .outputs import Outputs
from .pipeline import Pipeline
from .services import Command, set_initial_pose
from .subscriptions import LATCHED

try:
    from nav2_msgs.srv import SetInitialPose
except ImportError:  # no Nav2
    SetInitialPose = None

_POSE_OVERDUE = 30.0  # s: half the time that the costmaps wait for map->base_link


def grid_without_yaw(config: Config) -> Grid | None:
    """A Nav2 map whose origin has a yaw, without it; None for any other map.

    AMCL and the costmaps ignore that yaw, so goals and masks are in a frame without it.
    """
    path = nav2_yaml(existing(config.map_path)) if config.map_path else None
    if not (path and (grid := read_nav2(path)).yaw):
        return None
    logging.getLogger(__name__).info("%s: ignoring the yaw of its origin, as Nav2 does", path)
    return grid._replace(yaw=0.0)


class Amcl:
    def __init__(
        self, node: ManagedNode, command: Command, outputs: Outputs, maps: MapPublisher,
        health: Health,
    ) -> None:  # fmt: skip
        self._node, self._command, self._health = node, command, health
        self._localized = False
        outputs.poses.append(node.create_publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED))
        maps.whole_grids.append(node.create_publisher(OccupancyGrid, "map", LATCHED))
        node.create_service(Empty, "reinitialize_global_localization", self._relocalize)
        node.create_service(Empty, "request_nomotion_update", lambda _, response: response)
        if node.get_name() != "amcl":
            node.create_service(GetState, "amcl/get_state", self._get_state)
        if SetInitialPose:
            node.create_service(SetInitialPose, "set_initial_pose", self._set_initial_pose)

    def check_deadline(self, activated: float) -> None:
        """Warn while there is still time to give the costmaps a pose."""
        result, problems = self._health.result, self._health.problems
        self._localized |= result is not None and result.T_map_base is not None
        if self._localized:
            problems.solved("nav2 deadline")
        elif time.monotonic() > activated + _POSE_OVERDUE:
            text = (
                "no pose yet, and Nav2's costmaps fail after 60 s without one. Give a pose, or "
                "raise their initial_transform_timeout. Humble's wait for ever"
            )
            problems.report("nav2 deadline", text)

    def _get_state(self, _: Any, response: GetState.Response) -> GetState.Response:
        response.current_state = self._node.lifecycle_state
        return response

    def _relocalize(self, _: Any, response: Empty.Response) -> Empty.Response:
        def report(job: Any) -> None:
            if error := job.exception():
                self._health.failed(InputError(f"global localization is refused: {error}"))

        self._command(Pipeline.relocalize).add_done_callback(report)
        return response

    def _set_initial_pose(self, request: Any, response: Any) -> Any:
        set_initial_pose(self._command, self._health, request.pose)
        return response
