"""The filter alone, with poses drawn about the truth in place of scans."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, trapezoid

from gcvo_ros.estimation.clocks import Clocks
from gcvo_ros.estimation import state as layout
from gcvo_ros.estimation.epoch import Clock, Epoch, ImuSamples, Interval
from gcvo_ros.estimation.filter import Filter
from gcvo_ros.estimation.imu import Imu
from gcvo_ros.estimation.preintegration import (
    POSITION,
    VELOCITY,
    G,
    exposure,
    integrate,
    longest_gap,
)
from gcvo_ros.estimation.kalman import PoseMeasurement, propagate
from gcvo_ros.estimation.smooth import ACCELERATION, TwistStatistics, Smooth
from gcvo_ros.estimation.state import CLOCKS, MOTION, POSE, State
from gcvo_ros.estimation.streams import ImuStream, OdometryStream
from gcvo_ros.estimation.wheels import Wheels
from gcvo_ros.geometry import se3
from gcvo_ros.geometry.trajectories import Trajectory, deskewed, screws
from gcvo_ros.sim import imu as simulated

SIZE = CLOCKS + 2
MOUNT = (0.4, -0.2, 0.9, 2.0, 0.3, 3.0)


def weaving(seconds, shift=0.0):
    """A vehicle that speeds up, slows down, weaves and rocks."""
    t = np.asarray(seconds) + shift
    parts = 4 * t + np.sin(t), 2 * np.sin(0.8 * t), 0.1 * np.sin(2 * t), 0.5 * np.cos(0.8 * t)
    angles = 0.05 * np.sin(3 * t), 0.05 * np.cos(2.3 * t)
    return np.array([se3.from_euler(*row) for row in zip(*parts, *angles, strict=True)])


def imu_stream(imu, duration, rng):
    stream = ImuStream()
    stream.mount = imu.T_base_imu
    for second, row in zip(*imu.record(weaving, duration, rng), strict=True):
        stream.add(round(second * 1e9), row)
    return stream


@pytest.fixture(scope="module")
def epochs():
    imu = imu_stream(simulated.Imu(1000, MOUNT).ideal(), 1.5, np.random.default_rng(0))
    wheels, seconds = OdometryStream(), np.arange(0, 1.5, 0.002)
    for second, T in zip(seconds, weaving(seconds), strict=True):
        wheels.add(round(second * 1e9), T)

    def epoch(second):
        stamp, T = round(second * 1e9), weaving([second])[0]
        odometry = wheels.around(stamp, T, None)
        return Epoch(stamp, "", 0.05, (0.0, 0.2), T, odometry, False, imu.around(stamp))

    return epoch(0.7), epoch(0.8)


def start_of(epoch):
    before, T, after = weaving(epoch.stamp_ns * 1e-9 + epoch.middle + np.array([-1e-4, 0, 1e-4]))
    x = np.zeros(SIZE)
    x[layout.TWIST], x[layout.GRAVITY] = se3.log(se3.inverse(before) @ after) / 2e-4, (0, 0, -G)
    return State(T, x, np.zeros((SIZE, SIZE)))


MODELS = {
    "smooth": lambda interval: Smooth(interval, TwistStatistics()),
    "wheels": lambda interval: Wheels(interval, planar=False),
    "imu": Imu,
}


def moved(name, epochs, state, offsets=(0.0, 0.0)):
    clocks = tuple(Clock(offset, CLOCKS + k) for k, offset in enumerate(offsets))
    return MODELS[name](Interval(*epochs, clocks)).transition(state, np.full(6, 1e-6))


def apart(a, b):
    return np.r_[se3.difference(a.T, b.T), (a.x - b.x)[layout.TWIST]]


@pytest.mark.parametrize("name", MODELS)
def test_jacobians_agree_with_finite_differences(epochs, name):
    start = start_of(epochs[0])
    start.x[layout.WHEELS], start.x[12:18] = (
        (0.02, -0.01, 0.003, 0.005),
        (0.01, 0, -0.01, 0.1, -0.1, 0),
    )
    F, step = moved(name, epochs, start).F, 1e-5
    for k in range(layout.DRIFT.start):
        ends = (moved(name, epochs, start.plus(s * step * np.eye(SIZE)[k])) for s in (1, -1))
        np.testing.assert_allclose(F[MOTION, k], apart(*ends) / (2 * step), atol=1e-3, err_msg=k)


@pytest.mark.parametrize("name", MODELS)
def test_jacobians_by_the_clocks_agree_with_reading_the_sensor_later(epochs, name):
    start = start_of(epochs[0])
    F, rows = moved(name, epochs, start).F, slice(0, 12 if name == "imu" else 6)
    for k, step in enumerate(np.eye(2) * 2e-3):
        slope = apart(*(moved(name, epochs, start, s * step) for s in (1, -1))) / 4e-3
        np.testing.assert_allclose(F[rows, CLOCKS + k], slope[rows], atol=0.03)


@pytest.mark.parametrize("name", ["wheels", "imu"])
def test_an_ideal_sensor_predicts_the_true_pose_and_path(epochs, name):
    model = MODELS[name](Interval(*epochs, (Clock(0.0, CLOCKS),) * 2))
    start, truth = start_of(epochs[0]), start_of(epochs[1])
    state = propagate(start, model.transition(start, np.ones(6)))
    np.testing.assert_allclose(state.T, truth.T, atol=1e-4)
    seconds = np.linspace(-0.05, 0.05, 5)
    np.testing.assert_allclose(
        state.T @ model.path(state, seconds), weaving(0.85 + seconds), atol=1e-4
    )


SIGMA = np.repeat([0.01, 0.001], 3)


def normalized_errors(filter, steps, rng):
    """The squared Mahalanobis errors of the pose and the velocity, after each of the steps."""
    for epoch, T, twist in steps:
        prediction = filter.predict(epoch, planar=False)
        scan = PoseMeasurement(se3.nudged(T, rng.normal(0, SIGMA)), np.diag(SIGMA**-2))
        filter.accept(prediction, prediction.update(scan), scan)
        state = filter.state
        errors = se3.difference(state.T, T), (state.twist - twist)[:3]
        blocks = state.P[POSE, POSE], state.P[layout.LINEAR, layout.LINEAR]
        yield [e @ np.linalg.solve(P, e) / len(e) for e, P in zip(errors, blocks, strict=True)]


def random_walk(rng):
    T, twist = np.eye(4), np.array([5.0, 0, 0, 0, 0, 0])
    for k in range(40):
        yield Epoch(k * 10**8), T, twist
        for _ in range(10):
            twist = twist + rng.normal(0, np.sqrt(ACCELERATION * 0.01))
            T = T @ se3.exp(twist * 0.01)


def noisy_wheels(rng):
    T, odometry, stream = np.eye(4), np.eye(4), OdometryStream()
    scale, sigma = 1 + rng.normal(0, 0.03), np.array([0.01, 0.01, 0.02, 0.005, 0.005, 0.003])
    for k in range(40):
        twist = np.array([5.0 + np.sin(k / 5), 0, 0, 0, 0, 0])
        odometry = odometry @ se3.exp(twist * 0.1 * scale)
        step = twist * 0.1 + rng.normal(0, sigma * np.sqrt(twist[0] * 0.1))
        T, around = T @ se3.exp(step), stream.around(k * 10**8, odometry, None)
        yield Epoch(k * 10**8, T_odom_base=odometry, odometry=around), T, step / 0.1


def mems(rng):
    imu = simulated.Imu(100, MOUNT, noise=(4e-4, 1e-2), bias=(0.02, 0.15))
    stream = imu_stream(imu, 4.2, rng)
    for k in range(1, 41):
        truth = start_of(epoch := Epoch(k * 10**8))
        yield epoch._replace(imu=stream.around(k * 10**8)), truth.T, truth.twist


@pytest.mark.parametrize("world", [random_walk, noisy_wheels, mems])
def test_over_many_seeded_runs_the_covariance_is_that_of_the_errors(world):
    runs = []
    for seed in range(12):
        steps = list(world(rng := np.random.default_rng(seed)))
        runs += list(normalized_errors(Filter(steps[0][1], np.eye(6) * 0.01), steps, rng))[10:]
    pose, velocity = np.mean(runs, axis=0)
    assert 0.7 < pose < 1.3
    assert velocity < 1.3  # a sensor's twist also allows for what changes within a sweep


def test_a_trajectory_is_exact_on_a_screw_and_goes_on_beyond_its_ends():
    twist, seconds = np.array([3, 0.2, -1, 0.3, -0.5, 1.0]), np.array([0.9, -0.3, 0.0, 0.31, 1.4])
    knots = np.array([0.0, 0.01, 0.4, 0.99, 1.0])
    expected = [se3.exp(twist * second) for second in seconds]
    np.testing.assert_allclose(screws(twist, seconds), expected, atol=1e-12)
    np.testing.assert_allclose(
        Trajectory(knots, screws(twist, knots)).at(seconds), expected, atol=1e-9
    )


@pytest.mark.parametrize("way", [1, -1])
def test_preintegration_matches_its_plain_form_in_both_directions(way):
    rng, known = np.random.default_rng(0), np.array([0.0, 0.1, 0.2, 0.5, 0.6])
    imu = ImuSamples(known, rng.normal(0, 3, (5, 6)), rng.uniform(size=(5, 2)), np.zeros(3), None)
    seconds, biases = np.array([0.03, 0.1, 0.2, 0.5, 0.6, 0.62])[::way].copy(), rng.normal(size=6)
    values = np.transpose([np.interp(seconds, known, column) for column in imu.values.T]) - biases
    R, steps = [np.eye(3)], np.diff(seconds)
    for turn in (values[1:, :3] + values[:-1, :3]) * steps[:, None] / 2:
        R.append(R[-1] @ se3.exp(np.r_[0, 0, 0, turn])[:3, :3])
    forces = np.einsum("kab,kb->ka", R, values[:, 3:])
    velocity = cumulative_trapezoid(forces, seconds, axis=0, initial=0)
    part = integrate(imu, seconds, biases)
    np.testing.assert_allclose(part.R, R, atol=1e-9)
    np.testing.assert_allclose(part.vectors[:, VELOCITY], velocity, atol=1e-9)
    position = trapezoid(velocity, seconds, axis=0)
    np.testing.assert_allclose(part.vectors[-1, POSITION], position, atol=1e-9)
    assert longest_gap(known, seconds) == pytest.approx(0.3)
    gaps, found = np.array([0.1, 0.1, 0.3, 0.1, 3 * 0.02])[::way], exposure(imu, part)
    assert found.gaps == pytest.approx(gaps**2 @ abs(steps))
    assert found.turning == pytest.approx(np.square(values[1:, :3]).sum(axis=1) @ abs(steps))


def test_deskewing_along_a_path_matches_that_at_a_constant_twist():
    rng = np.random.default_rng(0)
    points, seconds, knots = (
        rng.normal(0, 10, (50, 4)),
        rng.uniform(0, 0.1, 50),
        np.linspace(0, 0.1, 17),
    )
    twist = np.array([9, 1, 0, 0.2, 0, 1.0])
    straight = deskewed(points, seconds, Trajectory(knots, screws(twist, knots)))
    np.testing.assert_allclose(straight, se3.deskew(points, seconds, twist), atol=3e-4)


@pytest.mark.parametrize(("back", "applied"), [(0, 0.05), (300, 0.0), (-1, 0.0), (-90, 0.05)])
def test_no_offset_is_applied_that_is_smaller_than_the_stamps_step_back_or_bunch_up(back, applied):
    clocks = Clocks()
    state = clocks.including(Filter(np.eye(4), np.eye(6)).state, "wheels", "")
    state = state.reset(slice(len(state.x) - 1, None), np.array([[1e-6]]), 0.05)
    for milliseconds in (900, 1100, 1100 - back):
        clocks.note("", milliseconds * 10**6)
    clocks.relinearized(state, "wheels", "", 0.1)
    assert clocks.of("wheels", "").offset == applied
