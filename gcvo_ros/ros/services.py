"""Services and `initialpose`. Each hands its work to another thread and awaits the answer."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy import task
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import SetBool, Trigger

from ..errors import InputError
from ..sensors.messages import frame_of, pose_of
from ..sensors.transforms import matrix
from ..localizer import Localizer
from .health import Health
from .worker import Worker


def serve_trigger(node: Node, name: str, start: Callable[[], Future[Any]]) -> None:
    async def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        finished: task.Future[bool] = task.Future(executor=node.executor)
        job = start()
        job.add_done_callback(lambda _: finished.set_result(True))
        await finished
        response.success = job.exception() is None
        response.message = str(job.exception() or job.result() or "done")
        return response

    node.create_service(Trigger, name, answer, callback_group=ReentrantCallbackGroup())


def serve_set_mapping(node: Node) -> None:
    def answer(request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        (outcome,) = node.set_parameters([Parameter("mapping", value=bool(request.data))])
        response.success = outcome.successful
        response.message = outcome.reason or f"mapping is {'on' if request.data else 'off'}"
        return response

    node.create_service(SetBool, "~/set_mapping", answer)


def serve_initial_pose(node: Node, localizer: Localizer, worker: Worker, health: Health) -> None:
    def place(message: PoseWithCovarianceStamped) -> None:
        frame, wanted = frame_of(message.header.frame_id), localizer.config.map_frame
        try:
            if frame not in ("", wanted):
                raise InputError(f"it is in frame {frame!r}; set RViz's fixed frame to {wanted!r}")
            T = matrix(pose_of(message.pose.pose.position, message.pose.pose.orientation))
            localizer.set_pose(T, np.reshape(message.pose.covariance, (6, 6)))
        except InputError as error:
            raise InputError(f"initialpose is ignored: {error}") from error
        logging.getLogger(__name__).info("looking around (%.2f, %.2f)", *T[:2, 3])

    def on_pose(message: PoseWithCovarianceStamped) -> None:
        worker.call(lambda: health.guarded(place)(message))

    node.create_subscription(PoseWithCovarianceStamped, "initialpose", on_pose, 5)
