"""Mapping runs that close loops, lose their way, and go on another day."""

import dataclasses
from concurrent.futures import Future
from functools import cache

import numpy as np
import pytest
from scipy.spatial import KDTree

from benchmarks import mapping
from benchmarks.data import recorded
from benchmarks.runs import follow
from gcvo_ros import Config, InputError, Localizer
from gcvo_ros.geometry import se3
from gcvo_ros.mapping.storage import load_map, saved_graph
from gcvo_ros.sim import loops
from gcvo_ros.sim.gnss import Gnss
from gcvo_ros.sim.vehicle import Drive


def corridor(laps=1.25, back=0.0, seed=0, **changes):
    scene = loops.corridor_loop(np.random.default_rng(seed), laps, back)
    scene = dataclasses.replace(scene, speed=2.0, seconds=scene.seconds * scene.speed / 2)
    return Drive(scene, seed, 1, 360, period=0.3, laser=True, **changes)


@cache
def ring():
    drive = corridor(gnss=Gnss(outages=((30, 50),), jumps=((70, 76, 40.0),)))
    return drive, list(drive.readings()), drive.truth_at_stamps()


def without_fixes(readings):
    return [dataclasses.replace(reading, fixes=()) for reading in readings]


def started(truth, *arguments, **named):
    localizer = Localizer(*arguments, **named)
    localizer.set_pose(truth[0])
    return localizer


def off(poses, truth):
    return np.linalg.norm((poses - truth)[:, :3, 3], axis=1)


@cache
def closed_ring():
    _, readings, truth = ring()
    return mapping.mapped(without_fixes(readings), truth, started(truth))


def test_a_loop_is_closed_and_the_covariance_shrinks_on_coming_home():
    result = closed_ring()
    assert set(result.run.states) == {"tracking"}
    assert result.closures
    assert np.percentile(mapping.revisit_errors(*result.compared), 90) < 0.05
    variances = result.run.covariances[:, 0, 0] + result.run.covariances[:, 1, 1]
    assert variances[len(variances) * 4 // 5 + 20] < variances.max() / 9
    assert result.run.coverage(se3.PLANE) > 0.9


def test_the_optimized_poses_agree_with_the_map():
    result, (_, readings, _) = closed_ring(), ring()
    tree = KDTree(result.localizer.tiles.snapshot().points()[:, :3])
    for T, reading in list(zip(result.poses, readings, strict=True))[::20]:
        first = reading.scan.points[reading.scan.times < 0.01, :3]
        assert np.median(tree.query(se3.transform(T @ reading.T_base_sensor, first))[0]) < 0.06


class Late:
    """An executor whose jobs end so many scans after they were given."""

    def __init__(self, scans):
        self.scans, self.count, self.jobs = scans, 0, []

    def submit(self, job):
        self.jobs.append((self.count + self.scans, future := Future(), job))
        return future

    def pacing(self, readings):
        for self.count, reading in enumerate(readings):
            self.run(until=self.count)
            yield reading
        self.run(until=np.inf)

    def run(self, until):
        while self.jobs and self.jobs[0][0] <= until:
            _, future, job = self.jobs.pop(0)
            future.set_result(job())


@pytest.mark.parametrize("scans", [10, 60])
def test_tracking_goes_on_while_a_closure_takes_its_time_and_later_laps_add_no_keyframe(scans):
    drive, executor = corridor(laps=2.0), Late(scans)
    truth = drive.truth_at_stamps()
    localizer = started(truth, executor=executor)
    result = mapping.mapped(executor.pacing(drive.readings()), truth, localizer)
    assert set(result.run.states) == {"tracking"}
    assert result.closures
    assert np.percentile(mapping.revisit_errors(*result.compared), 90) < 0.05
    keyframes = [each.anchor.keyframe for each in result.run.results]
    assert max(keyframes) == max(keyframes[: len(keyframes) * 4 // 5])


def later(readings, seconds):
    for reading in readings:
        stamp_ns = reading.scan.stamp_ns + seconds * 10**9
        yield dataclasses.replace(
            reading, scan=dataclasses.replace(reading.scan, stamp_ns=stamp_ns)
        )


@pytest.mark.parametrize("seed", [0, 10, 13])
def test_another_recording_is_joined_to_the_first_and_not_where_it_is_only_built_alike(seed):
    drive = corridor(laps=0.5, back=0.5, seed=seed)
    readings, truth = list(drive.readings()), drive.truth_at_stamps()
    first, second = slice(0, 110), slice(len(readings) - 150, len(readings) - 40)
    localizer = started(truth)
    follow(localizer, readings[first], truth)
    localizer.next_recording()
    result = mapping.mapped(later(readings[second], 1000), truth[second], localizer)
    assert (result.run.states[0], result.run.states[-1]) == ("coasting", "tracking")
    assert result.run.distances[result.run.states == "tracking"].max() < 0.2
    assert off(*result.compared).max() < 0.3


def test_a_vehicle_that_is_carried_maps_on_and_joins_the_pieces():
    drive = Drive.through(
        "office", 3, beams=1, columns=360, laser=True, period=0.3, kidnap=(40, 19)
    )
    truth = drive.truth_at_stamps()
    result = mapping.mapped(drive.readings(), truth, started(truth))
    assert (result.lost, result.run.states[-1]) == (0, "tracking")
    assert result.run.distances[result.run.states == "tracking"].max() < 0.15
    assert np.percentile(off(*result.compared), 95) < 0.15


@pytest.mark.parametrize(("wheels", "state"), [(True, "tracking"), (False, "coasting")])
def test_after_a_long_gap_a_piece_is_tracking_only_if_the_wheels_have_placed_it(wheels, state):
    drive = Drive.through("town", 5, seconds=21, speed=3.0, beams=16, columns=300)
    truth, localizer = drive.truth_at_stamps(), started(drive.truth_at_stamps())
    for scan in [*range(20), *range(140, 170)]:
        reading = drive.reading(scan * drive.period)
        if scan == 140 and not wheels:
            reading = dataclasses.replace(reading, T_odom_base=None, odometry=(), velocity=None)
        result = reading.apply(localizer)
        assert result.state != "tracking" or se3.distance(result.T_map_base, truth[scan]) < 3
    assert (result.state, localizer.pieces()) == (state, 2)


@pytest.mark.parametrize("name", ["map.pcd", "tiles"])
def test_a_saved_map_is_extended_and_closed_against_on_another_day(name, tmp_path):
    (_, readings, truth), path = ring(), tmp_path / name
    readings, localizer = without_fixes(readings), started(truth)
    follow(localizer, readings[:200], truth)
    localizer.save_map(path)
    keyframes = len(saved_graph(path)["keyframes"])
    localizer = started(truth[170:], Config(mapping=True), path)
    result = mapping.mapped(readings[170:], truth[170:], localizer)
    localizer.save_map(path)
    assert result.closures
    assert off(*result.compared)[-60:].max() < 0.1
    assert 1.4 * keyframes < len(saved_graph(path)["keyframes"]) < 1.8 * keyframes


def test_a_foreign_map_stays_as_it_is_while_a_loop_from_it_is_closed(tmp_path):
    drive, readings, truth = ring()
    survey = drive.survey()
    survey = survey[survey[:, 1] < 5]
    Localizer(map=survey).save_map(tmp_path / "tiles")
    localizer = started(truth, Config(mapping=True), tmp_path / "tiles")
    result = mapping.mapped(without_fixes(readings), truth, localizer)
    for _ in range(2):
        localizer.save_map(tmp_path / "tiles")
    points = load_map(tmp_path / "tiles").snapshot().points()
    assert result.closures
    assert off(*result.compared)[-60:].max() < 0.05
    assert np.mean(KDTree(points[:, :3]).query(survey[:, :3])[0] < 1e-3) > 0.9
    assert points[:, 1].max() > 30


def test_fixes_georeference_the_map_and_then_tell_places_apart(tmp_path):
    drive, readings, truth = ring()
    result = mapping.mapped(readings, truth, started(truth))
    result.localizer.save_map(tmp_path / "map.pcd")
    own, true = load_map(tmp_path / "map.pcd").reference, drive.gnss.reference
    places = own.in_crs(result.poses[:, :3, 3], true.crs) - (true.T_crs_map @ truth)[:, :3, 3]
    assert np.linalg.norm(places[:, :2], axis=1).max() < 2
    assert off(*result.compared).max() < 0.5

    points = load_map(tmp_path / "map.pcd").snapshot().points()
    twins = np.vstack([points, points + np.eye(points.shape[1])[0] * 256])
    for given, state in ((readings, "tracking"), (without_fixes(readings), "searching")):
        localizer = Localizer(map=twins)
        localizer.tiles.reference = own
        run = follow(localizer, given[45:70], truth[45:70])
        assert run.states[-1] == state
        assert state == "searching" or run.distances[-1] < 0.5


def test_fixes_that_say_nothing_do_no_harm_and_malformed_ones_are_refused():
    (_, readings, truth), plain = ring(), closed_ring().run
    localizer = started(truth)
    for reading, expected in zip(without_fixes(readings[:30]), plain.results, strict=False):
        localizer.add_fix(reading.scan.stamp_ns, np.nan, np.nan)
        localizer.add_fix(reading.scan.stamp_ns, 0.0, 0.0, 0.0, np.zeros((3, 3)))
        np.testing.assert_array_equal(reading.apply(localizer).T_map_base, expected.T_map_base)
    for arguments in (("north", 11.0), (48.0, 11.0, 0.0, np.eye(2))):
        with pytest.raises(InputError, match="fix"):
            localizer.add_fix(0, *arguments)


def test_beams_that_point_too_high_do_not_bend_a_figure_of_eight():
    assert mapping.of_figure_eight(400, wheels=False, seed=0)["aligned_cm"] < 10


def test_the_loops_of_mit_killian_are_closed(data):
    readings, truth = recorded("mit-killian")
    result = mapping.mapped(readings[:800], truth)
    assert result.lost == 0
    assert mapping.revisits(result)["agree"] > 90
