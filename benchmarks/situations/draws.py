"""A function for each kind of trouble, which draws a site, a robot, a route and a map for it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from gcvo_ros.geometry.compiled import Array
from gcvo_ros.sim import scenes
from gcvo_ros.sim import sites as indoors
from gcvo_ros.sim.gnss import Gnss
from gcvo_ros.sim.imu import Imu
from gcvo_ros.sim.motion import Sway
from gcvo_ros.sim.scenes import Rng, Scene
from gcvo_ros.sim.vehicle import EPOCH_NS, Drive

from . import sites
from .recorder import Faults
from .robots import (
    ALL_AROUND, DEPTH_CAMERA, LASERS, MID_360, SHORT_LASER, SPINNING, driven, one_of, roaming,
)  # fmt: skip
from .scenario import Scenario
from .surveys import exact, flawed

_BUILDINGS = indoors.office, indoors.warehouse, indoors.car_park, indoors.aisles
_HOVERING = Sway((0.1, 0.1, 0.1, 0.05, 0.04, 0.04), (0.2, 0.3, 0.25, 0.1, 0.4, 0.5), carried=True)


def _room(rng: Rng, change: float = 0.0) -> Scene:
    return one_of(rng, indoors.office, indoors.warehouse)(rng, change)


def _in_town(rng: Rng, seconds: float, **changes: object) -> Drive:
    scene = replace(scenes.town(rng), speed=8.0)
    return roaming(rng, scene, SPINNING | {"columns": 450}, seconds, **changes)


def _span(
    rng: Rng, first: tuple[float, float], lasting: tuple[float, float]
) -> tuple[float, float]:
    return (begin := rng.uniform(*first)), begin + rng.uniform(*lasting)


def _turns(axis: str, angles: Array) -> Array:
    poses = np.tile(np.eye(4), (len(angles), 1, 1))
    poses[:, :3, :3] = Rotation.from_euler(axis, angles[:, None]).as_matrix()
    return poses


def depth_camera(rng: Rng) -> Scenario:
    return Scenario(roaming(rng, indoors.office(rng, 0.0), DEPTH_CAMERA, 20), exact(rng))


def coarse_map(rng: Rng) -> Scenario:
    return Scenario(_in_town(rng, 2.5), exact(rng, rng.uniform(0.7, 1.0)), given=False)


def old_corridor(rng: Rng) -> Scenario:
    drive = roaming(rng, sites.door_corridor(rng, 70), LASERS[-1], 36, period=0.2)
    survey = replace(exact(rng, 0.1), wander=rng.uniform(0.03, 0.06), blur=0.03)
    return Scenario(drive, survey, given=False)


def emptied_car_park(rng: Rng) -> Scenario:
    scene = indoors.car_park(rng, rng.uniform(0.7, 1.0), every=int(rng.integers(2, 5)))
    sensor = one_of(rng, SPINNING, ALL_AROUND[1])
    return Scenario(roaming(rng, scene, sensor, 10, period=0.2), exact(rng))


def _among_people(rng: Rng, people: int) -> Drive:
    drive = roaming(rng, indoors.office(rng, 0.0, clear=2.3), one_of(rng, *ALL_AROUND), 20)
    return replace(drive, scene=indoors.accompanied(drive.scene, rng, people))


def dense_crowd(rng: Rng) -> Scenario:
    return Scenario(_among_people(rng, int(rng.integers(25, 36))), exact(rng))


def crowd(rng: Rng) -> Scenario:
    return Scenario(_among_people(rng, int(rng.integers(10, 18))))


def lorries(rng: Rng) -> Scenario:
    imu = one_of(rng, Imu(), None)
    return Scenario(driven(rng, sites.between_lorries(rng), SPINNING, 13, imu=imu))


def long_gap(rng: Rng) -> Scenario:
    sensor = one_of(rng, MID_360, *ALL_AROUND)
    drive = roaming(rng, sites.door_corridor(rng), sensor, 28, period=0.2)
    return Scenario(drive, faults=Faults(gap=_span(rng, (5, 8), (8, 15))))


def few_returns(rng: Rng) -> Scenario:
    faults = Faults(
        wheels="none", gap=_span(rng, (5, 9), (2, 3.5)), blinded=_span(rng, (15, 19), (1, 4)),
        false_returns=rng.uniform(0.02, 0.1),
    )  # fmt: skip
    return Scenario(roaming(rng, sites.lawn(rng), ALL_AROUND[0], 25), faults=faults)


def _with_an_imu(rng: Rng, pitch: float = 0.0, **faults: object) -> Scenario:
    """From rest; with wheels half the time, unless `faults` says."""
    imu = Imu(rate=100.0, mount=(*rng.uniform(-0.2, 0.2, 3), rng.uniform(-3, 3), pitch, 0.0))
    drive = roaming(rng, _room(rng), one_of(rng, SPINNING, MID_360), 7, imu=imu)
    drive = replace(drive, scene=replace(drive.scene, stops=((0.0, rng.uniform(1, 2.5)),)))
    return Scenario(drive, faults=Faults(**{"wheels": one_of(rng, "sound", "none")} | faults))


def turned_points(rng: Rng) -> Scenario:
    return _with_an_imu(rng, math.radians(rng.uniform(15, 45)), imu_tilt_in_tf=False)


def imu_on_uptime(rng: Rng) -> Scenario:
    return _with_an_imu(rng, imu_clock=rng.uniform(20, 5000) - EPOCH_NS * 1e-9)


start_at_rest = partial(_with_an_imu, wheels="none")
imu_without_gravity = partial(_with_an_imu, gravity=False)
gyro_in_degrees = partial(_with_an_imu, gyro_unit=math.radians(1))


def sparse_flight(rng: Rng) -> Scenario:
    sensor = {"pattern": "wide", "beams": 4, "columns": 1500, "tilt": (math.pi / 2, 0.0)}
    scene = sites.village_from_above(rng)
    drive = driven(rng, scene, sensor, 5, sway=_HOVERING, imu=Imu(rate=100.0), reach=150.0)
    return Scenario(drive, faults=Faults(wheels="none"))


def false_fix(rng: Rng) -> Scenario:
    jump = *_span(rng, (5, 12), (7, 10)), rng.uniform(1, 2)
    gnss = Gnss(5.0, (0.02, 0.02, 0.04), jumps=(jump,), yaw=rng.uniform(-3, 3))
    return Scenario(_in_town(rng, 26, gnss=gnss, period=0.2, columns=250))


def cloud_and_ring(rng: Rng) -> Scenario:
    return Scenario(_in_town(rng, 3), exact(rng), faults=Faults(ring=True))


def clockwise_laser(rng: Rng) -> Scenario:
    scene = replace(indoors.office(rng, 0.0), speed=1.5)
    drive = roaming(rng, scene, one_of(rng, *ALL_AROUND), 32)
    return Scenario(drive, exact(rng), faults=Faults(reversed_beams=True))


def turret(rng: Rng) -> Scenario:
    rate = rng.uniform(0.4, 1.2) * one_of(rng, 1, -1)
    return Scenario(_in_town(rng, 3, swivel=lambda t: _turns("z", rate * t)), exact(rng))


def nodding_laser(rng: Rng) -> Scenario:
    when, pitch = rng.uniform(3, 8), math.radians(rng.uniform(8, 16))

    def nod(seconds: Array) -> Array:
        return _turns("y", pitch * np.sin(np.pi * np.clip(seconds - when, 0, 1)) ** 2)

    drive = roaming(rng, _room(rng), one_of(rng, *ALL_AROUND), 12, swivel=nod)
    return Scenario(drive, exact(rng))


def parked_no_wheels(rng: Rng) -> Scenario:
    """The LiDAR is high up in a corridor, and so sees little of the floor."""
    sensor = MID_360 | {"columns": 800} if rng.random() < 0.5 else SPINNING | {"columns": 200}
    scene = replace(sites.door_corridor(rng), speed=0.0, height=rng.uniform(1.2, 1.8))
    drive = driven(rng, scene, sensor, 8, start=rng.uniform(0, 5))
    return Scenario(drive, faults=Faults(wheels="none"))


def sparse_corridor(rng: Rng) -> Scenario:
    tilt = math.radians(rng.uniform(10, 30)), 0.0
    drive = roaming(rng, sites.yard_and_corridor(rng), MID_360, 24, period=0.2, tilt=tilt, start=0)
    return Scenario(drive, faults=Faults(wheels="none"))


def frozen_odometry(rng: Rng) -> Scenario:
    scene = replace(sites.door_corridor(rng, 50, bare=rng.uniform(10, 30)), speed=2.0)
    drive = roaming(rng, scene, ALL_AROUND[0], 20, start=0.1)
    return Scenario(drive, exact(rng), faults=Faults(wheels="frozen"))


def far_face(rng: Rng) -> Scenario:
    scene = replace(sites.dead_end(rng), speed=2.0)
    return Scenario(driven(rng, scene, ALL_AROUND[0], round(scene.seconds / 2)), exact(rng))


def twin_wing(rng: Rng) -> Scenario:
    drive = roaming(rng, indoors.twin_wings(rng, 0.0), ALL_AROUND[0], 24, period=0.2, start=0.1)
    return Scenario(drive, exact(rng))


def restocked(rng: Rng) -> Scenario:
    scene = indoors.warehouse(rng, rng.uniform(0.4, 0.6))
    return Scenario(roaming(rng, scene, one_of(rng, *LASERS), 10), exact(rng))


def skewed_stamps(rng: Rng) -> Scenario:
    scene, late = replace(indoors.office(rng, 0.0), speed=1.5), one_of(rng, 0.2, -0.1)
    return Scenario(roaming(rng, scene, one_of(rng, *LASERS), 32, stamp_error=late), exact(rng))


def _on_a_changed_site(rng: Rng, wrong_map: bool = False) -> Scenario:
    """Any building, with up to 70 % of its movable things changed, on a map with any flaws."""
    building = one_of(rng, *_BUILDINGS)
    far = building in (indoors.car_park, indoors.aisles)
    sensor = one_of(rng, SPINNING, *LASERS, *(() if far else (SHORT_LASER,)))
    drive = roaming(rng, building(rng, rng.uniform(0, 0.7)), sensor, 16, period=0.2)
    other = replace(drive, scene=building(rng, 0.0)) if wrong_map else None
    return Scenario(drive, flawed(rng, drive), given=not wrong_map, mapped=other)


given_pose = _on_a_changed_site
wrong_map = partial(_on_a_changed_site, wrong_map=True)


def no_pose(rng: Rng) -> Scenario:
    return replace(_on_a_changed_site(rng), given=False)


def _carried(rng: Rng, drive: Drive) -> Drive:
    return replace(drive, kidnap=(int(rng.integers(10, 25)), rng.uniform(8, 30)))


def carried(rng: Rng) -> Scenario:
    scenario = _on_a_changed_site(rng)
    return replace(scenario, drive=_carried(rng, scenario.drive))


def mixed(rng: Rng) -> Scenario:
    """Each trouble comes by itself, on about one robot in seven."""
    scenario = _on_a_changed_site(rng, wrong_map=rng.random() < 0.05)
    drive, has = scenario.drive, iter(rng.random(9) < 0.15)
    if next(has):
        people = int(rng.integers(5, 25))
        drive = replace(drive, scene=indoors.accompanied(drive.scene, rng, people))
    if next(has):
        drive = replace(drive, stamp_error=rng.uniform(-0.05, 0.1))
    if next(has):
        drive = replace(drive, spin=_span(rng, (3, 12), (0.3, 1)))
    if next(has):
        drive = replace(drive, imu=Imu(rate=100.0))
    faults = Faults(
        wheels="none" if next(has) else "sound",
        gap=_span(rng, (3, 9), (1, 4)) if next(has) else (0.0, 0.0),
        false_returns=rng.uniform(0.01, 0.1) * next(has),
        reversed_beams=bool(next(has) and drive.laser),
    )
    start = rng.random()
    if scenario.mapped:
        return replace(scenario, drive=drive, faults=faults)
    if start < 0.2:
        return Scenario(drive, faults=faults)
    drive = _carried(rng, drive) if next(has) and not drive.imu else drive
    return replace(scenario, drive=drive, faults=faults, given=start < 0.6)
