"""`gcvo_sim`: drive a simulated vehicle past the localizer, and print how well it did."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..sim.imu import Imu
from ..sim.scenes import SCENES
from ..sim.vehicle import Drive
from .process import run_node

_PATIENCE = 600.0  # s; the localizer may have to compile first


def _drive(node: Any, spin: Callable[[float], bool]) -> int:
    from rcl_interfaces.msg import ParameterDescriptor

    from .vehicle import Vehicle

    scene, seconds, rate = (
        node.declare_parameter(name, default, ParameterDescriptor(dynamic_typing=True)).value
        for name, default in (("scene", "town"), ("seconds", 15.0), ("rate", 1.0))
    )
    if scene not in SCENES:
        raise InputError(f"scene is {scene!r}; use one of {', '.join(SCENES)}")
    if not all(isinstance(value, int | float) and 0 < value < 1e5 for value in (seconds, rate)):
        raise InputError("seconds and rate must be numbers above 0")
    vehicle = Vehicle(node, Drive.through(scene, seconds=seconds, imu=Imu()))
    vehicle.drive.frame(0)  # compiles

    def wait(seconds: float, until: Callable[[], bool] = lambda: False) -> bool:
        end = time.monotonic() + seconds
        while (running := spin(min(max(end - time.monotonic(), 0), 0.05))) and not until():
            if time.monotonic() > end:
                break
        return running

    def heard() -> bool:
        return all(publisher.get_subscription_count() for publisher in vehicle.publishers)

    if not (wait(_PATIENCE, heard) and wait(1.0)):
        return 0
    vehicle.start_ns, start, period = time.time_ns(), time.monotonic(), vehicle.drive.period / rate
    while vehicle.sent < len(vehicle.drive):
        if not wait(start + (vehicle.sent + 1) * period - time.monotonic()):
            break
        vehicle.advance()
    wait(3.0, lambda: len(vehicle.errors) >= vehicle.sent)
    print(f"simulated {scene}: {len(vehicle.errors)} of {vehicle.sent} scans answered", flush=True)
    if vehicle.errors:
        errors = np.column_stack([vehicle.errors, vehicle.relative_errors])
        wheels, absolute, corrected = np.sqrt(np.mean(np.square(errors), axis=0))
        print(f"error, wheels alone  {wheels:7.3f} m RMS")
        print(f"error, corrected     {corrected:7.3f} m RMS, from the first pose on")
        print(f"with the map's tilt  {absolute:7.3f} m RMS; the IMU levels a new map")
    return 0 if vehicle.errors or not vehicle.sent else 1


def main() -> int:
    return run_node("gcvo_sim", _drive)
