"""The comparison with the peers, on a recording of the user's."""

import numpy as np
import pytest

from benchmarks import peers
from gcvo_ros import Config, InputError
from gcvo_ros.formats.trajectory import kitti_text
from gcvo_ros.sensors.messages import Scan
from gcvo_ros.sim.vehicle import Drive


def test_a_folder_of_scans_is_compared_with_its_reference(tmp_path):
    drive = Drive.through("town", beams=16, columns=512, speed=5, start=60, distorted=False)
    frames, reference = [drive.frame(k / 10) for k in range(8)], tmp_path / "poses.txt"
    (folder := tmp_path / "scans").mkdir()
    for k, frame in enumerate(frames):
        frame.points.tofile(folder / f"{k}.bin")
    poses = np.array([frame.T_map_base @ drive.T_base_sensor for frame in frames])
    reference.write_text(kitti_text(poses))
    trial = peers.recording(folder, reference, Config())
    figures = peers.compare(trial, {"small_gicp": peers.PEERS["small_gicp"]}, rounds=1)
    assert list(figures) == ["gcvo_ros", "small_gicp 0.5 m", "small_gicp 0.25 m"]
    assert figures["gcvo_ros"]["aligned_cm"] < 5
    reference.write_text(kitti_text(poses[:2]))
    with pytest.raises(InputError, match="no three poses"):
        peers.recording(folder, reference, Config())


@pytest.mark.parametrize(("count", "read"), [(120_000, 17_142), (33_000, 33_000)])
def test_the_peers_can_be_given_as_few_points_as_we_read(count, read):
    numbers = np.arange(1, count + 1, dtype="f4")
    scan = peers.as_few_as_we_read(Scan(0, "lidar", np.outer(numbers, np.ones(3)), numbers))
    assert len(np.unique(scan.times)) == read
    np.testing.assert_array_equal(scan.points[:, 0], scan.times)
