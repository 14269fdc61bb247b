"""Services and `initialpose`. Each hands its work to another thread and awaits the answer."""

from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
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
from .health import Health
from .pipeline import Pipeline

Command = Callable[[Callable[[Pipeline], Future[Any]]], Future[Any]]  # starts one on the pipeline


def serve(node: Node, command: Command, health: Health) -> None:
    for job in (Pipeline.save_map, Pipeline.relocalize, Pipeline.reset):
        _serve_trigger(node, f"~/{job.__name__}", partial(command, job))
    _serve_set_mapping(node)
    on_pose = partial(set_initial_pose, command, health)
    node.create_subscription(PoseWithCovarianceStamped, "initialpose", on_pose, 5)


def set_initial_pose(command: Command, health: Health, message: PoseWithCovarianceStamped) -> None:
    def report(error: BaseException | None) -> None:
        if error:
            health.failed(InputError(f"initialpose is ignored: {error}"))

    try:
        T = matrix(pose_of(message.pose.pose.position, message.pose.pose.orientation))
    except InputError as error:
        report(error)
        return
    frame, covariance = (
        frame_of(message.header.frame_id),
        np.reshape(message.pose.covariance, (6, 6)),
    )
    job = command(lambda pipeline: pipeline.set_pose(frame, T, covariance))
    job.add_done_callback(lambda _: report(job.exception()))


def _serve_trigger(node: Node, name: str, start: Callable[[], Future[Any]]) -> None:
    async def answer(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        finished: task.Future[bool] = task.Future(executor=node.executor)
        job = start()
        job.add_done_callback(lambda _: finished.set_result(True))
        await finished
        response.success = job.exception() is None
        response.message = str(job.exception() or job.result() or "done")
        return response

    node.create_service(Trigger, name, answer, callback_group=ReentrantCallbackGroup())


def _serve_set_mapping(node: Node) -> None:
    def answer(request: SetBool.Request, response: SetBool.Response) -> SetBool.Response:
        (outcome,) = node.set_parameters([Parameter("mapping", value=bool(request.data))])
        response.success = outcome.successful
        response.message = outcome.reason or f"mapping is {'on' if request.data else 'off'}"
        return response

    node.create_service(SetBool, "~/set_mapping", answer)
