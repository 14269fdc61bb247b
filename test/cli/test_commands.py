import csv
import json
import os
import signal

import numpy as np
import pytest
from helpers.scenes import off, save, still_pair, town
from helpers.wire import wire

from gcvo_ros import Localizer
from gcvo_ros.cli.main import SCENES
from gcvo_ros.cli.metrics import errors
from gcvo_ros.geometry import se3
from gcvo_ros.formats.trajectory import kitti_text, read_trajectory
from gcvo_ros.sim import scenes
from gcvo_ros.sim.vehicle import Drive


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return wire.bag(tmp_path_factory.mktemp("bags") / "a", wire.drive(town(2.0)[0]))


def rows(out):
    with (out / "scans.csv").open() as file:
        return list(csv.DictReader(file))


def test_the_demo_beats_the_wheels_and_offers_every_scene(tmp_path, gcvo):
    assert gcvo("demo", "--out", tmp_path)[0] == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["error"]["ate_m"] < summary["wheel_error"]["ate_m"] / 50
    assert summary["optimized_error"]["ate_m"] < summary["wheel_error"]["ate_m"] / 50
    assert tuple(scenes.SCENES) == SCENES


def test_a_run_writes_every_output_and_its_map_serves_the_next_and_is_kept(tmp_path, gcvo, bag):
    assert gcvo("run", bag, "--out", tmp_path)[0] == 0
    trajectory, table = read_trajectory(tmp_path / "trajectory.tum"), rows(tmp_path)
    before = (tmp_path / "map.pcd").read_bytes()
    assert trajectory.seconds.tolist() == [float(row["stamp"]) for row in table]
    assert off(trajectory.poses[-1], town(2.0)[2][-1]) < 0.1
    optimized = read_trajectory(tmp_path / "optimized.tum")
    assert optimized.seconds.tolist() == trajectory.seconds.tolist()
    assert off(optimized.poses[-1], town(2.0)[2][-1]) < 0.1
    covariance = np.reshape([float(table[-1][f"cov_{k}"]) for k in range(36)], (6, 6))
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert (tmp_path / "report.html").read_text().count("<img alt=") == 3
    again = "--map", tmp_path / "map.pcd", "--initial-pose", -1, 0, 0, 0.1, "--set", "mapping=true"
    assert gcvo("run", bag, "--out", tmp_path, *again)[0] == 0
    assert {row["state"] for row in rows(tmp_path)} == {"tracking"}
    assert (tmp_path / "map.pcd").read_bytes() == before
    assert (tmp_path / "map-extended.pcd").exists()


def test_two_recordings_make_one_map_and_both_are_checked_first(tmp_path, gcvo, bag):
    status, _, err = gcvo("run", bag, "gone.mcap", "--out", tmp_path / "out")
    assert status == 2 and "gone.mcap" in err and not (tmp_path / "out").exists()
    assert gcvo("run", bag, bag, "--out", tmp_path)[0] == 0
    assert [row["recording"] for row in rows(tmp_path)] == ["0"] * 20 + ["1"] * 20
    seconds, poses = read_trajectory(tmp_path / "optimized.tum")  # which sorts them by time
    assert len(poses) > 30 and seconds[-2] == seconds[-1] and off(poses[-2], poses[-1]) < 0.1


def test_on_the_wrong_map_a_run_exits_1_says_so_and_still_writes(tmp_path, gcvo, bag):
    status, _, err = gcvo(
        "run", bag, "--out", tmp_path, "--map", save(tmp_path / "m.pcd", town(2.0, seed=4)[3])
    )
    assert status == 1
    assert "never localized" in err
    assert [row["state"] for row in rows(tmp_path)] == ["searching"] * 20
    assert (tmp_path / "trajectory.tum").read_text() == ""


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--map", "gone.pcd"], "gone.pcd"),
        (["--config", "gone.yaml"], "gone.yaml"),
        (["--set", "metod=icp"], "did you mean method"),
        (["--set", "planar"], "NAME=VALUE"),
        (["--initial-pose", "nan", 0, 0, 0], "initial_pose"),
        (["--reference", __file__], "values on each line"),
        (["--out", __file__], "exists"),
        (["--set", "save_path=a.docx"], "a.docx"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_writes_nothing(tmp_path, gcvo, bag, more, cause):
    status, _, err = gcvo("run", bag, "--out", tmp_path / "out", *more)
    assert (status, err.count("\n")) == (2, 1)
    assert cause in err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("setting", ["save_path", "pose_path"])
def test_a_path_that_cannot_be_written_costs_no_result(tmp_path, gcvo, bag, setting):
    status, _, err = gcvo("run", bag, "--out", tmp_path, "--set", f"{setting}={__file__}/a.pcd")
    assert status == 2
    assert "a.pcd" in err
    assert ("map.pcd instead" in err) == (setting == "save_path")
    assert {"map.pcd", "summary.json", "report.html"} <= {path.name for path in tmp_path.iterdir()}


def test_ctrl_c_keeps_the_results_so_far(tmp_path, gcvo, bag, monkeypatch):
    step, last = Localizer.step, town(2.0)[1][6].scan.stamp_ns

    def interrupted(self, points, stamp_ns, *more, **named):
        if stamp_ns == last:
            os.kill(os.getpid(), signal.SIGINT)
        return step(self, points, stamp_ns, *more, **named)

    monkeypatch.setattr(Localizer, "step", interrupted)
    assert gcvo("run", bag, "--out", tmp_path)[0] == 130
    assert len(rows(tmp_path)) == 7
    assert (tmp_path / "map.pcd").exists()


def test_names_stay_text_in_the_report_and_the_table(tmp_path, gcvo):
    topic = '/<script>,"=1+1"'
    named = [
        (t, topic if name == "/points" else name, m)
        for t, name, m in wire.drive(Drive.through("town", seconds=0.3))
    ]
    bag = wire.bag(tmp_path / "<b>$x^$", named)
    assert gcvo("run", bag, "--out", tmp_path, "--set", "map_frame=<script>")[0] == 0
    page = (tmp_path / "report.html").read_text()
    page = page[: page.index("Drag to turn")] + page[page.index("<h2>Occupancy grid") :]
    assert "<script>" not in page
    assert "<b>" not in page
    assert [row["topic"] for row in rows(tmp_path)] == [topic] * 3


def test_a_kitti_folder_gives_poses_and_errors_in_its_cameras_frame(tmp_path, gcvo):
    drive = Drive.through("town", seconds=1, distorted=False)
    camera = se3.from_euler(0, 0.1, -0.3, np.pi / 2, -np.pi / 2)
    (tmp_path / "00/velodyne").mkdir(parents=True)
    frames = [drive.frame(k / 10) for k in range(10)]
    for k, frame in enumerate(frames):
        frame.points.tofile(tmp_path / f"00/velodyne/{k:06}.bin")
    poses = np.array(
        [frame.T_map_base @ drive.T_base_sensor @ se3.inverse(camera) for frame in frames]
    )
    (tmp_path / "00.txt").write_text(kitti_text(poses := se3.inverse(poses[0]) @ poses))
    (tmp_path / "00/times.txt").write_text("".join(f"{k / 10:e}\n" for k in range(10)))
    (tmp_path / "00/calib.txt").write_text(
        "P0: " + kitti_text([np.eye(4)]) + "Tr: " + kitti_text([camera])
    )
    assert (
        gcvo("run", tmp_path / "00", "--out", tmp_path, "--reference", tmp_path / "00.txt")[0] == 0
    )
    assert off(read_trajectory(tmp_path / "trajectory.kitti").poses[-1], poses[-1]) < 0.05
    assert json.loads((tmp_path / "summary.json").read_text())["error"]["ate_m"] < 0.05


def test_align_prints_json_and_exits_1_when_it_cannot(tmp_path, gcvo):
    source, target, T = still_pair()
    files = save(tmp_path / "s.ply", source), save(tmp_path / "t.pcd", target)
    for guess, converged in ((T, True), (se3.from_euler(900, 0, 0, 0), False)):
        np.savetxt(tmp_path / "guess.txt", guess)
        status, out, _ = gcvo(
            "align", *files, "--initial", tmp_path / "guess.txt", "--json", "--method", "ndt"
        )
        result = json.loads(out)
        assert (status, result["converged"]) == (int(not converged), converged)
        assert (off(np.array(result["T_target_source"]), T) < 0.05) == converged


def test_absolute_and_relative_errors_are_evos_and_the_drift_is_kittis():
    from evo.core import metrics
    from evo.core.trajectory import PosePath3D

    truth = Drive.through("town").truth(np.arange(300) / 10)
    drift = np.random.default_rng(0).normal(0, 0.02, (300, 6)).cumsum(axis=0)
    poses = truth @ [se3.exp(twist) for twist in drift]
    ours = errors(poses, truth)
    theirs, reference = PosePath3D(poses_se3=[*poses]), PosePath3D(poses_se3=[*truth])
    part, angle = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    for name, metric in (
        ("ate_m", metrics.APE(part)),
        ("rpe_m", metrics.RPE(part)),
        ("rpe_deg", metrics.RPE(angle)),
        ("ate_aligned_m", metrics.APE(part)),
    ):
        if "aligned" in name:
            theirs.align(reference)
        metric.process_data((reference, theirs))
        assert ours[name] == pytest.approx(metric.get_statistic(metrics.StatisticsType.rmse))
    line = [
        np.array([se3.from_euler(scale * x, 0, 0, 0) for x in np.arange(0, 300, 0.1)])
        for scale in (1.02, 1)
    ]
    assert errors(*line)["kitti_drift_percent"] == pytest.approx(2, abs=0.005)
