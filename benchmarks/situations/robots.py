"""Draw a robot: its sensor, the mount, its wheels, and how it drives through a scene."""

import math
from dataclasses import replace
from typing import Any

from gcvo_ros.sim.scenes import Rng, Scene
from gcvo_ros.sim.vehicle import Drive

Sensor = dict[str, Any]  # fields of a Drive


def _laser(columns: int, degrees: float, reach: float, noise: float) -> Sensor:
    view = math.radians(degrees) if degrees < 360 else None
    return {
        "beams": 1, "laser": True, "columns": columns, "view": view, "reach": reach, "noise": noise,
    }  # fmt: skip


ALL_AROUND = _laser(360, 360, 12, 0.02), _laser(720, 360, 25, 0.015)
LASERS = *ALL_AROUND, _laser(540, 270, 30, 0.01), _laser(180, 180, 30, 0.015)
SHORT_LASER = _laser(512, 240, 5.6, 0.01)
DEPTH_CAMERA = _laser(320, 58, 6, 0.02)
SPINNING: Sensor = {"beams": 16, "columns": 360}
MID_360: Sensor = {"pattern": "mid360", "beams": 4, "columns": 1200, "reach": 40.0}


def one_of(rng: Rng, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def driven(rng: Rng, scene: Scene, sensor: Sensor, seconds: float, **changes: Any) -> Drive:
    """Along the scene's route as it is."""
    facing = rng.uniform(-0.1, 0.1) if sensor.get("view") else rng.uniform(-math.pi, math.pi)
    drawn = {
        "mount": (rng.uniform(0, 0.5), rng.uniform(-0.1, 0.1), facing),
        "wheel_scale": rng.uniform(0.97, 1.03), "wheel_yaw_bias": rng.uniform(-0.005, 0.005),
        "wheel_noise": rng.uniform(1, 3),
    }  # fmt: skip
    scene = replace(scene, seconds=seconds)
    return Drive(scene, int(rng.integers(2**31)), **drawn | sensor | changes)


def roaming(rng: Rng, scene: Scene, sensor: Sensor, seconds: float, **changes: Any) -> Drive:
    """From anywhere on the route, weaving, at a speed of its own, and half the time from rest."""
    route, speed = scene.route, scene.speed * rng.uniform(0.6, 1.2)
    closes = math.hypot(*route.beside(route.length - 0.01, 0.0)[:2]) < 0.5
    room = route.length if closes else max(route.length - 6 - speed * seconds, 0.0)
    stops = ((0.0, rng.uniform(0.5, 1.5)),) if rng.random() < 0.5 and speed < 4 else ()
    route = route.weaving(rng.uniform(0, 0.35), rng.uniform(6, 12) * max(speed, 1.0))
    scene = replace(scene, route=route, speed=speed, stops=stops)
    return driven(rng, scene, sensor, seconds, **{"start": rng.uniform(0, room)} | changes)
