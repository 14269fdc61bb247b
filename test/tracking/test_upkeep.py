import threading
import time

import numpy as np
import pytest
from helpers.scenes import town

from gcvo_ros import Config, InputError, Localizer
from gcvo_ros.mapping.surfel_map import SurfelMap
from gcvo_ros.upkeep import Upkeep


def mapped(readings, threads, pause):
    localizer, results = Localizer(Config(threads=threads)), []
    for reading in readings:
        results.append(reading.apply(localizer))
        time.sleep(pause)
    return [r.T_map_base for r in results], [r.covariance for r in results], len(localizer.tiles)


@pytest.mark.parametrize("pause", [0.0, 0.003, 0.03])
def test_poses_and_map_do_not_depend_on_which_thread_keeps_up(pause):
    readings = town()[1][:25]
    np.testing.assert_equal(mapped(readings, 2, pause), mapped(readings, 1, 0.0))


def test_after_a_pause_the_job_is_done_once_with_no_further_call():
    upkeep, done, threads = Upkeep(), threading.Event(), []
    upkeep.begin(lambda: None, beside=True)
    time.sleep(0.01)
    upkeep.check()
    upkeep.begin(lambda: (threads.append(threading.current_thread()), done.set()), beside=True)
    assert done.wait(60)
    upkeep.check()
    assert len(threads) == 1
    assert threads[0] is not threading.current_thread()


def test_a_fault_in_the_upkeep_is_raised_once_and_the_map_can_be_saved(tmp_path, monkeypatch):
    def fail(*_):
        raise InputError("a tile is missing")

    readings, localizer = town()[1], Localizer()
    for reading in readings[:10]:
        reading.apply(localizer)
    localizer.upkeep.finish()
    with monkeypatch.context() as patch:
        patch.setattr(SurfelMap, "prepare", fail)
        assert readings[10].apply(localizer).state == "tracking"
        localizer.save_map(tmp_path / "map.pcd")
    assert len(Localizer(map=tmp_path / "map.pcd").tiles) == len(localizer.tiles) > 0
    with pytest.raises(InputError, match="tile is missing"):
        readings[11].apply(localizer)
    assert readings[12].apply(localizer).state == "tracking"
