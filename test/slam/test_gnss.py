"""Fixes that are off for a while, and fixes where the LiDAR sees nothing."""

import dataclasses

import numpy as np
import pytest

from benchmarks.runs import AT_ORIGIN, follow, truth_of
from gcvo_ros import Localizer
from gcvo_ros.sim.gnss import Gnss
from gcvo_ros.sim.scenes import Route, Scene, street
from gcvo_ros.sim.vehicle import Drive
from gcvo_ros.sim.world import World
from gcvo_ros.slam.false_fixes import believed
from gcvo_ros.slam.graph import DRIVEN, FIX, Graph


@pytest.mark.parametrize(
    "false",
    [[], [(0, 20)], [(25, 48)], [(45, 60)], [(5, 6), (20, 30), (40, 41)], [(0, 9), (52, 60)]],
    ids=["none", "first", "in the middle", "last", "several", "at both ends"],
)
def test_the_side_of_a_step_that_has_fewer_fixes_is_switched_off(false):
    graph, rng = Graph.at(np.zeros(3)), np.random.default_rng(0)
    for k in range(1, 20):
        place = np.array([10.0 * k, 0, 0])
        graph = graph.extended(place).joined(k - 1, k, DRIVEN, np.eye(6), place)
    fixes = np.zeros(60, FIX)
    fixes["keyframe"], fixes["variances"] = np.arange(60) // 3, 0.1**2
    errors, true = rng.normal(0, 0.02, (60, 3)), np.ones(60, bool)
    errors[:, 1] += np.linspace(0, 1, 60)  # the LiDAR's drift
    for first, last in false:
        errors[first:last, 0], true[first:last] = 1.2, False
    assert believed(dataclasses.replace(graph, fixes=fixes), errors).tolist() == true.tolist()


def across_open_ground(seed, gnss):
    """From a street, over 100 m where only the ground is in reach."""
    world = World(street(Route((30, 0)), np.random.default_rng(seed)))
    scene = Scene(world, Route((170, 0)), 5.0, 32.0)
    drive = Drive(scene, seed, 16, 200, period=0.25, reach=25.0, wheel_noise=8.0, gnss=gnss)
    points = dataclasses.replace(drive, scene=dataclasses.replace(scene, seconds=6)).survey(0.2)
    localizer = Localizer(AT_ORIGIN, points)
    localizer.tiles.reference = Gnss().reference
    return follow(localizer, drive.readings(), truth_of(drive))


def test_on_a_georeferenced_map_fixes_carry_the_pose_over_open_ground():
    alone, aided = (across_open_ground(0, gnss) for gnss in (None, Gnss(5.0, (0.3, 0.3, 0.6))))
    assert aided.distances[:20].max() < 0.1  # they do not disturb what the LiDAR holds
    assert aided.distances.max() < 3 * 0.3 * 2**0.5 < alone.distances.max()
    assert not aided.wrong.any()
